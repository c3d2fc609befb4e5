"""WebSocket, and the web's TLS under it."""

import random
import ssl

import pytest
from hypothesis import given
from hypothesis import strategies as st
from websockets.frames import Frame, Opcode

from p2pident._connection.address import parse_address
from p2pident._protocols.web_tls import WebTlsLayer
from p2pident._protocols.websocket import MAX_MESSAGE_SIZE, WebSocketLayer
from p2pident.errors import (
    HandshakeError,
    InvalidArgument,
    InvalidCertificate,
    LimitExceeded,
    MalformedMessage,
)
from tests.transports.support import feed, shake_hands, web_contexts


def client():
    return WebSocketLayer.client("node.test", 80, secure=False)


def open_server():
    return shake_hands(client(), WebSocketLayer.server())[1]


def frame(opcode, data, fin=True):
    return Frame(opcode, data, fin).serialize(mask=True)


@pytest.mark.parametrize(
    ("host", "port", "secure", "header"),
    [
        ("node.test", 443, True, "node.test"),
        ("node.test", 443, False, "node.test:443"),
        ("fe80::1%lo", 4001, False, "[fe80::1]:4001"),
        ("bücher.test", 80, False, "xn--bcher-kva.test"),
    ],
)
def test_the_host_header(host, port, secure, header):
    request = WebSocketLayer.client(host, port, secure=secure).data_to_send()
    assert f"\r\nHost: {header}\r\n".encode() in request


def test_fragments_are_one_stream_and_a_ping_between_them_is_answered():
    server = open_server()
    wire = frame(Opcode.BINARY, b"a", False) + frame(Opcode.PING, b"p") + frame(Opcode.CONT, b"b")
    assert feed(server, wire) == b"ab"
    assert server.data_to_send() == b"\x8a\x01p"


@pytest.mark.parametrize("step", [1001, 70_000])
def test_a_message_of_any_size_is_passed_on_as_it_comes(step):
    server, data = open_server(), random.Random(1).randbytes(4 * MAX_MESSAGE_SIZE + 3)
    wire = frame(Opcode.BINARY, data)
    first = feed(server, wire[:5000])
    assert len(first) > 4900
    assert first + feed(server, wire[5000:], step=step) == data


@given(st.lists(st.binary(max_size=300), min_size=1, max_size=5), st.integers(1, 200))
def test_fragments_and_pings_in_any_split(parts, step):
    wire = b"".join(
        frame(Opcode.CONT if index else Opcode.BINARY, part, False) + frame(Opcode.PING, part[:9])
        for index, part in enumerate(parts)
    )
    assert feed(open_server(), wire, step=step) == b"".join(parts)


@pytest.mark.parametrize(
    "wire",
    [
        b"\x82\x01x",  # not masked
        b"\xc2\x81\0\0\0\0x",  # a reserved bit
        b"\x80\x81\0\0\0\0x",  # it continues nothing
        b"\x83\x81\0\0\0\0x",  # an unknown kind
        b"\x89\xff" + (2**40).to_bytes(8) + bytes(4),  # a ping that we would have to hold
    ],
)
def test_a_frame_that_breaks_a_rule_gives_no_data(wire):
    with pytest.raises(MalformedMessage):
        open_server().receive(wire, received := [])
    assert received == []


@pytest.mark.parametrize(
    ("address", "expected"),
    [
        ("/ip4/192.0.2.0/tcp/1234/ws", ("ws", 1234, None, "/")),
        ("/ip4/192.0.2.0/tcp/1234/tls/ws", ("wss", 1234, None, "/")),
        ("/ip4/192.0.2.0/tcp/1234/tls/sni/foo.test/ws", ("wss", 1234, "foo.test", "/")),
        ("/ip4/192.0.2.0/ws", ("ws", 80, None, "/")),
        ("/ip4/192.0.2.0/tls/ws", ("wss", 443, None, "/")),
        ("/ip4/192.0.2.0/wss", ("wss", 443, None, "/")),
        ("/dns/node.test/wss", ("wss", 443, None, "/")),
        ("/dns/node.test/wss/http-path/path%2Fto%2Fend", ("wss", 443, None, "/path/to/end")),
        ("/dns/node.test/ws/http-path/a%20b%0D%0AX:%20y", ("ws", 80, None, "/a%20b%0D%0AX:%20y")),
    ],
)
def test_each_form_of_address_in_the_specification(address, expected):
    parsed = parse_address(address)
    layer = WebSocketLayer.client(parsed.host, parsed.port, secure=False, path=parsed.path)
    path = layer.data_to_send().decode().split()[1]
    assert (parsed.transport, parsed.port, parsed.server_name, path) == expected
    assert parse_address(str(parsed)) == parsed


def test_endless_headers_are_refused():
    request = b"GET / HTTP/1.1\r\n" + (b"X-Filler: " + b"x" * 1000 + b"\r\n") * 40
    with pytest.raises(LimitExceeded):
        feed(WebSocketLayer.server(), request, step=4096)


def test_a_browser_is_told_what_the_port_is_for():
    server = WebSocketLayer.server()
    with pytest.raises(HandshakeError, match="does not speak WebSocket"):
        feed(server, b"GET / HTTP/1.1\r\nHost: node.test\r\n\r\n")
    assert server.data_to_send().startswith(b"HTTP/1.1 426")
    assert not server.established


@pytest.mark.parametrize("make", [client, WebSocketLayer.server])
def test_a_plain_tcp_node_is_named_at_once_and_its_bytes_stay_text(make):
    with pytest.raises(HandshakeError, match="/tcp, /ws") as caught:
        feed(make(), b"\x13/multistream/1.0.0\n")
    assert str(caught.value).isprintable()


def test_a_proxys_refusal_gives_its_status():
    with pytest.raises(HandshakeError, match="HTTP 502"):
        feed(client(), b"HTTP/1.1 502 Bad Gateway\r\nContent-Length: 0\r\n\r\n")


@pytest.mark.parametrize("early", [frame(Opcode.CLOSE, b""), frame(Opcode.PING, b""), b"\xff\xff"])
def test_control_frames_before_our_answer_are_malformed(early):
    with pytest.raises(MalformedMessage):
        feed(WebSocketLayer.server(), client().data_to_send() + early)


@pytest.mark.parametrize(("name", "trusted"), [("other.test", True), ("node.test", False)])
def test_a_web_certificate_needs_the_right_name_and_a_trusted_issuer(name, trusted):
    context = web_contexts()[0] if trusted else ssl.SSLContext(ssl.PROTOCOL_TLS_CLIENT)
    dialer = WebTlsLayer(context, server_hostname=name)
    with pytest.raises(InvalidCertificate, match="ssl_context="):
        shake_hands(dialer, WebTlsLayer(web_contexts()[1], server_hostname=None))
    assert not dialer.established


def test_an_endless_web_handshake_is_refused():
    header = b"\x16\x03\x01\x00\x04\x01\x01\xff\xff"  # a ClientHello of 128 KiB, byte by byte
    listener = WebTlsLayer(web_contexts()[1], server_hostname=None)
    with pytest.raises(LimitExceeded):
        feed(listener, header + b"\x16\x03\x01\x00\x01x" * 30_000, step=6000)


def test_plain_websocket_at_a_secure_port_is_named():
    with pytest.raises(HandshakeError, match="/tls/ws"):
        feed(WebTlsLayer(web_contexts()[1], server_hostname=None), client().data_to_send())


def test_a_context_for_the_other_role_is_named():
    with pytest.raises(InvalidArgument, match="CLIENT_AUTH"):
        WebTlsLayer(web_contexts()[0], server_hostname=None)
