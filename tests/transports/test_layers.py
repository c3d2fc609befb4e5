"""What every layer owes to the stack that it is part of."""

import random

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from p2pident import PrivateKey
from p2pident._protocols.pnet import PnetLayer
from p2pident._protocols.tls.layer import TlsLayer, context_for
from p2pident._protocols.web_tls import WebTlsLayer
from p2pident._protocols.websocket import WebSocketLayer
from p2pident.errors import MalformedMessage
from tests.support import flip
from tests.transports.support import feed, shake_hands, web_contexts

CONTEXT = context_for(PrivateKey.generate())
PAIRS = {
    "tls": lambda: (TlsLayer(CONTEXT, initiator=True), TlsLayer(CONTEXT, initiator=False)),
    "web_tls": lambda: (
        WebTlsLayer(web_contexts()[0], server_hostname="node.test"),
        WebTlsLayer(web_contexts()[1], server_hostname=None),
    ),
    "websocket": lambda: (
        WebSocketLayer.client("node.test", 80, secure=False),
        WebSocketLayer.server(),
    ),
    "pnet": lambda: (PnetLayer(bytes(32)), PnetLayer(bytes(32))),
}
FRAMED = ["tls", "web_tls", "websocket"]


@pytest.mark.parametrize("name", PAIRS)
@settings(max_examples=15, deadline=None, derandomize=True)
@given(sizes=st.lists(st.integers(0, 40_000), max_size=4), step=st.integers(3, 20_000))
def test_bytes_arrive_however_they_are_cut(name, sizes, step):
    pair = shake_hands(*PAIRS[name](), step)
    assert all(layer.established for layer in pair)
    pieces = [random.Random(size).randbytes(size) for size in sizes]
    for sender, receiver in (pair, pair[::-1]):
        wire = b"".join(sender.send(memoryview(piece)) for piece in pieces)
        assert feed(receiver, wire, step) == b"".join(pieces)
    for layer in pair:
        layer.receive(b"", [])
        layer.receive_eof()


@pytest.mark.parametrize("name", PAIRS)
def test_one_byte_at_a_time_and_megabytes_at_once(name):
    client, server = shake_hands(*PAIRS[name](), step=1)
    assert feed(server, client.send(b"hello") + client.send(b"!"), step=1) == b"hello!"
    data = random.Random(0).randbytes(2_500_000)
    assert feed(client, server.send(data)) == data
    assert server.data_to_send() == b""


@pytest.mark.parametrize("name", FRAMED)
@pytest.mark.parametrize("kept", [1, 2, 5, 6, -1])
def test_a_cut_is_no_clean_end(name, kept):
    client, server = shake_hands(*PAIRS[name]())
    received = feed(server, client.send(b"whole") + client.send(b"cut short")[:kept])
    # WebSocket alone passes a message on as it comes.
    assert received == (b"wholecut shor" if (name, kept) == ("websocket", -1) else b"whole")
    with pytest.raises(MalformedMessage, match="data is missing"):
        server.receive_eof()


@pytest.mark.parametrize("name", FRAMED)
def test_closing_delivers_what_came_before(name):
    client, server = shake_hands(*PAIRS[name]())
    wire = client.send(b"last words")
    client.close()
    assert feed(server, wire + client.data_to_send()) == b"last words"
    assert server.peer_closed
    server.send(b"a late window update")
    server.receive_eof()
    server.close()


@pytest.mark.parametrize("name", FRAMED)
def test_what_came_before_a_damaged_message_is_kept(name):
    client, server = shake_hands(*PAIRS[name]())
    output = []
    with pytest.raises(MalformedMessage):
        server.receive(client.send(b"good") + flip(client.send(b"bad"), 0, 6), output)
    assert output == [b"good"]
