"""mplex without I/O, against messages built by hand from its specification."""

import pytest

from p2pident import errors
from p2pident._protocols.mplex import MAX_MESSAGE_SIZE, Mplex
from p2pident._wire import varint
from tests.connection.yamux_ends import End


@pytest.fixture
def end():
    return End(initiator=False, muxer=Mplex())


def test_what_we_send(end):
    end.answer_to(b"\x28\x00")  # the peer opens its stream 5
    muxer = end.muxer
    for stream_id in (muxer.open_stream(), 10):
        muxer.send(stream_id, b"hi")
        muxer.end_stream(stream_id)
        muxer.reset_stream(stream_id)
    assert muxer.data_to_send().hex() == "00000202686904000600" + "290268692b002d00"


def test_both_ends_may_use_one_number(end):
    ours = end.muxer.open_stream()
    end.answer_to(b"\x00\x04name", b"\x02\x01a", b"\x01\x01b", b"\x04\x00", b"\x05\x00")
    assert end.data == {0: b"a", ours: b"b"}
    assert end.log == [("opened", 0), ("ended", 0), ("stopped", ours), ("reset", ours)]


@pytest.mark.parametrize(
    "wire", [b"\x07\x00", b"\xff" * 11, b"\x02" + varint.encode(MAX_MESSAGE_SIZE + 1), bytes(4)]
)
def test_a_broken_rule_ends_the_session(end, wire):
    with pytest.raises(errors.MalformedMessage, match="mplex"):
        end.answer_to(wire)


def test_a_probe_is_answered_without_taking_a_stream(end):
    (prober := End(initiator=True, muxer=Mplex())).muxer.ping()
    assert prober.muxer.awaits_pong
    prober.answer_to(end.answer_to(prober.muxer.data_to_send()))
    assert not (prober.muxer.awaits_pong or end.log)
