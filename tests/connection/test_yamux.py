"""yamux without I/O, against frames built by hand from its specification."""

import pytest
from hypothesis import given
from hypothesis import strategies as st

from p2pident import errors
from p2pident._protocols.muxer import INITIAL_WINDOW
from p2pident._protocols.yamux import MAX_WINDOW, MAX_WINDOW_GROWTH
from tests.connection.yamux_ends import (
    ACK,
    DATA,
    FIN,
    GO_AWAY,
    PING,
    RST,
    SYN,
    WINDOW_UPDATE,
    End,
    frame,
)

OPEN = frame(WINDOW_UPDATE, SYN, 1)


@pytest.fixture
def end():
    return End(initiator=False)


def test_what_we_send():
    muxer = End(initiator=True).muxer
    assert [muxer.open_stream(), muxer.open_stream(), muxer.send(1, b"hi")] == [1, 3, 2]
    muxer.end_stream(1)
    muxer.reset_stream(3)
    muxer.close()
    assert muxer.data_to_send().hex(" ", -4) == (
        "00010001 00000001 00000000 00010001 00000003 00000000 00000000 00000001 00000002 6869"
        "0001 00040000 00010000 00000001 00080000 00030000 00000003 00000000 00000000 0000"
    )


def test_one_frame_may_open_fill_and_end_a_stream(end):
    assert end.answer_to(frame(DATA, SYN | FIN, 1, b"all")) == frame(WINDOW_UPDATE, ACK, 1)
    assert (end.log, end.data) == ([("opened", 1), ("ended", 1)], {1: b"all"})


def test_a_ping_is_answered(end):
    assert end.answer_to(frame(PING, SYN, 0, 77), frame(PING, ACK, 0, 5)) == frame(PING, ACK, 0, 77)


def test_a_reset_after_the_end_does_not_undo_it(end):
    end.answer_to(frame(DATA, SYN | FIN, 1, b"all"), frame(DATA, 0, 1, b"more"))
    end.answer_to(frame(WINDOW_UPDATE, RST, 1))
    assert (end.log[1:], end.data) == ([("ended", 1), ("stopped", 1)], {1: b"all"})


@pytest.mark.parametrize(
    "frames",
    [
        [b"\1" + bytes(11)],
        [frame(4, 0, 0)],
        [frame(WINDOW_UPDATE, SYN, 2)],
        [frame(WINDOW_UPDATE, SYN, 0)],
        [OPEN, OPEN],
        [OPEN, frame(DATA, 0, 1, INITIAL_WINDOW + 1)],  # refused by its header alone
        [OPEN, frame(DATA, 0, 1, bytes(INITIAL_WINDOW)), frame(DATA, 0, 1, b"x")],
        [frame(DATA, 0, 9, 2**32 - 1)],
    ],
)
def test_a_broken_rule_ends_the_session(end, frames):
    with pytest.raises(errors.MalformedMessage, match="yamux"):
        end.muxer.receive(frames)
    assert end.muxer.data_to_send().endswith(frame(GO_AWAY, 0, 0, 1))


def test_going_away(end):
    end.answer_to(OPEN, frame(GO_AWAY, 0, 0), frame(DATA, 0, 1, b"still"))
    assert end.data == {1: b"still"}
    with pytest.raises(errors.ConnectionFailed, match="closing"):
        end.muxer.open_stream()
    with pytest.raises(errors.ConnectionFailed, match="did not admit"):
        end.answer_to(frame(GO_AWAY, 0, 0, 0x1007))


def test_the_code_of_a_reset_is_no_window(end):
    end.answer_to(OPEN)
    assert end.muxer.send(1, bytes(2 * INITIAL_WINDOW)) == INITIAL_WINDOW
    end.answer_to(frame(WINDOW_UPDATE, RST, 1, 1_000_000))
    assert end.log[1:] == [("stopped", 1), ("reset", 1)]


def test_a_receipt_needs_the_answer_to_a_later_ping(end):
    end.muxer.ping()
    end.muxer.request_receipt(receipt := end.muxer.receipt(1))
    assert end.answer_to(frame(PING, ACK, 0, 7)) == b""
    assert end.answer_to(frame(PING, ACK, 0, 1)) == frame(PING, SYN, 0, 2)
    assert not end.muxer.has_arrived(receipt)
    end.answer_to(frame(PING, ACK, 0, 2))
    assert end.muxer.has_arrived(receipt)


def test_a_closed_stream_is_reset_only_once_its_peer_would_wait(end):
    end.answer_to(OPEN)
    end.muxer.close_stream(1)
    assert end.answer_to(frame(DATA, 0, 1, bytes(INITIAL_WINDOW - 1))) == b""
    assert end.answer_to(frame(DATA, 0, 1, b"x")) == frame(WINDOW_UPDATE, RST, 1)
    assert end.answer_to(frame(DATA, 0, 1, b"late")) == b""
    assert not end.data


def test_closed_streams_that_the_peer_never_ends_are_bounded(end):
    for stream_id in range(1, 6000, 2):
        end.answer_to(frame(WINDOW_UPDATE, SYN, stream_id))
        end.muxer.close_stream(stream_id)
    assert len(end.muxer._closed) == 1024


def windows_after(rounds, stream_count, seconds_between_reads):
    """Streams that always have more to send, on a path with a round trip of 50 ms."""
    sender, receiver = End(initiator=True), End(initiator=False)
    ids, data = [sender.muxer.open_stream() for _ in range(stream_count)], bytes(MAX_WINDOW)
    for _ in range(rounds):
        for each in ids:
            sender.muxer.send(each, data)
        receiver.now += 0.05
        receiver.muxer.receive([sender.muxer.data_to_send()])
        receiver.now += seconds_between_reads
        for each in ids:
            receiver.read(each)
        sender.muxer.receive([receiver.muxer.data_to_send()])
    return [sender.muxer.send_window(each) for each in ids]


def test_a_window_grows_for_a_quick_reader_alone():
    assert windows_after(9, 1, 0) == [MAX_WINDOW]
    assert windows_after(9, 1, 1) == [INITIAL_WINDOW]


def test_streams_share_the_connections_allowance():
    assert set(windows_after(7, 8, 0)) == {INITIAL_WINDOW + MAX_WINDOW_GROWTH // 8}


steps = st.tuples(st.sampled_from("sssdr"), st.integers(0, 2), st.integers(0, 400_000))


@given(st.lists(steps, max_size=25), st.integers(1, 70_000))
def test_each_stream_delivers_just_what_it_took(steps, cut):
    sender, receiver = End(initiator=True), End(initiator=False)
    ids = [sender.muxer.open_stream() for _ in range(3)]
    sent, received = dict.fromkeys(ids, b""), dict.fromkeys(ids, b"")
    ending = [("d", 0, 0), *(("r", index, 0) for index in range(3))]
    for number, (step, index, size) in enumerate(steps + ending):
        if step == "s":
            data = bytes([number]) * size
            sent[ids[index]] += data[: sender.muxer.send(ids[index], data)]
        elif step == "r":
            received[ids[index]] += receiver.read(ids[index])
        else:
            wire = sender.muxer.data_to_send()
            size = max(cut, len(wire) // 200)
            receiver.muxer.receive(wire[at : at + size] for at in range(0, len(wire), size))
            sender.muxer.receive([receiver.muxer.data_to_send()])
    assert received == sent
