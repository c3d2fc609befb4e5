"""yamux, mplex and identify."""

from p2pident._protocols.identify import MAX_ADDRESSES, Identify, IdentifyReader
from p2pident._protocols.mplex import Mplex
from p2pident._protocols.muxer import INITIAL_WINDOW
from p2pident.errors import P2PIdentError
from tests.connection.yamux_ends import End
from tests.fuzz.common import Target


def _outcome(pieces, muxer=None):
    end = End(initiator=False, muxer=muxer)
    end.muxer.open_stream()
    try:
        for piece in pieces:
            end.muxer.receive([piece])
    except P2PIdentError as error:
        end.log.append(error.cause)
    assert muxer or all(len(data) <= INITIAL_WINDOW for data in end.data.values())
    return end.log, end.data, end.muxer.data_to_send()


def yamux(data):
    pieces = [data[at : at + 5] for at in range(0, len(data), 5)]
    assert _outcome([data]) == _outcome(pieces)


def mplex(data):
    pieces = [data[at : at + 3] for at in range(0, len(data), 3)]
    assert _outcome([data], Mplex()) == _outcome(pieces, Mplex())


def mplex_seeds():
    muxer = Mplex()
    first, second = muxer.open_stream(), muxer.open_stream()
    muxer.send(first, b"some data" * 20)
    muxer.ping()
    muxer.end_stream(first)
    muxer.reset_stream(second)
    return [muxer.data_to_send()]


def yamux_seeds():
    muxer = End(initiator=True).muxer
    first, second = muxer.open_stream(), muxer.open_stream()
    for stream_id in (first, first, second, first):
        muxer.send(stream_id, b"some data")
    muxer.end_stream(first)
    muxer.reset_stream(second)
    muxer.close()
    return [muxer.data_to_send(), bytes([0, 2, 0, 1]) + bytes(8)]


def identify(data):
    reader = IdentifyReader()
    for at in range(0, len(data), 50):
        reader.feed(data[at : at + 50])
    message = reader.finish()
    assert len(message.addresses) <= MAX_ADDRESSES
    (message.agent + "".join(message.protocols)).encode()  # no lone surrogate


def identify_seeds():
    fields = {"agent": "a/1", "protocols": ["/a", "/b"], "addresses": [b"\4\x7f\0\0\1"]}
    return [Identify(**fields, record=bytes(size)).encode() for size in (10, 2100)]


TARGETS = {
    "yamux": Target(yamux, yamux_seeds),
    "identify": Target(identify, identify_seeds),
    "mplex": Target(mplex, mplex_seeds),
}
