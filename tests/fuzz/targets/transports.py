from aioquic.quic.packet import QuicPacketType
from aioquic.quic.packet_builder import QuicPacketBuilder
from aioquic.tls import Epoch

from p2pident._connection.dnsaddr import parse_record
from p2pident._protocols.pnet import PnetLayer, parse_swarm_key
from p2pident._protocols.quic.routing import Attempt, Router, destination_id
from p2pident._protocols.tls.layer import TlsLayer, context_for
from p2pident._protocols.tls.records import RecordCounter
from p2pident._protocols.web_tls import WebTlsLayer
from p2pident._protocols.websocket import WebSocketLayer
from tests.fuzz.common import KEY, TYPED, Target
from tests.support import id_of
from tests.transports.quic_pair import DIALER_ADDRESS, Pair
from tests.transports.support import feed, shake_hands, web_contexts

ROUTER = Router()


def swarm_key(data):
    assert len(parse_swarm_key(data)) == 32


def swarm_key_seeds():
    bodies = [b"/base16/\n" + b"ab" * 32, b"/base64/\n" + b"A" * 43 + b"=", b"/bin/\n" + bytes(32)]
    files = [b"/key/swarm/psk/1.0.0/\n" + body for body in bodies]
    return [*files, files[0].decode().encode("utf-16")]


def pnet(data):
    assert feed(PnetLayer(bytes(32)), data) == feed(PnetLayer(bytes(32)), data, step=5)


def dnsaddr(data):
    for wanted in (None, id_of(KEY)):
        if found := parse_record(data, wanted):
            assert found[0].isprintable()
            assert wanted in (None, found[1])


def tls_layer(initiator):
    return TlsLayer(context_for(KEY), initiator=initiator, muxers=["/yamux/1.0.0"])


def tls(data):
    whole, cut = RecordCounter(), RecordCounter()
    assert whole.feed(data) == sum(cut.feed(data[at : at + 3]) for at in range(0, len(data), 3))
    web = zip(web_contexts(), ("node.test", None), strict=True)
    web_layers = [WebTlsLayer(context, server_hostname=name) for context, name in web]
    for layer in (tls_layer(True), tls_layer(False), *web_layers):
        with TYPED:
            assert feed(layer, data, step=500) == b""
            layer.receive_eof()
        layer.data_to_send()
        assert not layer.established


def tls_seeds():
    hello = tls_layer(True).data_to_send()
    feed(listener := tls_layer(False), hello)
    return [hello, listener.data_to_send()]


def websocket_pair():
    return WebSocketLayer.client("node.test", 80, secure=False), WebSocketLayer.server()


def websocket(data):
    """The bytes as either end's handshake, then as its frames."""
    for layer in (*websocket_pair(), *shake_hands(*websocket_pair())):
        with TYPED:
            feed(layer, data, step=100)
            layer.receive_eof()
        layer.close()
        layer.data_to_send()


def websocket_seeds():
    client, server = websocket_pair()
    feed(server, request := client.data_to_send())
    feed(client, response := server.data_to_send())
    frames = [client.send(b"data"), server.send(bytes(200))]
    client.close()
    return [request, response, *frames, client.data_to_send(), b"\x89\x01p"]


def quic_datagram(data):
    datagram = data.ljust(1200, b"\0")
    assert destination_id(data) in data
    if isinstance(attempt := ROUTER.examine(datagram, DIALER_ADDRESS, 1), Attempt):
        assert len(ROUTER.retry(attempt, DIALER_ADDRESS, 1)) < len(datagram)


def quic_frames(data):
    """The bytes as the frames of a packet from a peer that has proved itself."""
    pair = Pair().run(0.02)
    _, listener = pair.record()
    listener.reads, engine = True, pair.dialer._engine
    builder = QuicPacketBuilder(
        host_cid=engine.host_cid,
        peer_cid=pair.listener.connection_id,
        version=1,
        is_client=True,
        max_datagram_size=1200,
        packet_number=1000,
    )
    builder.start_packet(QuicPacketType.ONE_RTT, engine._cryptos[Epoch.ONE_RTT])
    builder.start_frame(1).push_bytes(data[:1100])
    pair.listener.receive(builder.flush()[0][0], DIALER_ADDRESS)
    pair.listener.deliver()
    assert {*listener.data} <= {where for event, where in listener.log if event == "opened"}
    for _, stream_id in listener.log:
        pair.listener.send(stream_id, b"answer")
        pair.listener.close_stream(stream_id)
    pair.run(0.02)


TARGETS = {
    "swarm_key": Target(swarm_key, swarm_key_seeds),
    "pnet": Target(pnet, lambda: [bytes(60)]),
    "dnsaddr": Target(dnsaddr, lambda: [f"dnsaddr=/dnsaddr/a.test/p2p/{id_of(KEY)}".encode()]),
    "tls": Target(tls, tls_seeds),
    "websocket": Target(websocket, websocket_seeds),
    "quic_datagram": Target(quic_datagram, lambda: [Pair().in_flight[0][2]]),
    # Data with an end; a reset and a stop; data behind a gap, with more window and more streams.
    "quic_frames": Target(
        quic_frames,
        lambda: [b"\x0b\0\2hi", b"\4\4\0\0\5\4\0", b"\x0e\x08\5\1x\x11\x08\x3f\x12\x3f"],
    ),
}
