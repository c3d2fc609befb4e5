import random

import pytest
from aioquic.quic.packet import QuicProtocolVersion
from hypothesis import given, settings
from hypothesis import strategies as st

from p2pident import KeyType
from p2pident._protocols.muxer import GATED, INITIAL_WINDOW, MAX_INBOUND_STREAMS
from p2pident._protocols.quic import streams
from p2pident._protocols.quic.routing import Attempt, Router, destination_id
from p2pident._protocols.quic.session import READ_GRACE, QuicContext, QuicSession, context_for
from p2pident.errors import (
    ConnectionFailed,
    HandshakeError,
    InvalidCertificate,
    KeyTypeNotAllowed,
    LimitExceeded,
    PeerIdMismatch,
)
from p2pident.handshake import create_certificate
from tests.support import KINDS, id_of, key_of
from tests.transports.quic_pair import (
    DIALER_ADDRESS,
    DIALER_KEY,
    LISTENER_ADDRESS,
    LISTENER_KEY,
    Pair,
    Recorder,
)

OTHER = create_certificate(DIALER_KEY)


def altered(**changes):
    context = QuicContext(DIALER_KEY)
    for configuration in (context.dialer, context.listener):
        vars(configuration).update(changes)
    return context


@pytest.mark.parametrize("kind", KINDS)
def test_each_end_learns_the_other(kind):
    key = key_of(kind)
    pair = Pair(context_for(key), dialer={"expect": id_of(LISTENER_KEY)}).run()
    assert pair.dialer.remote.peer_id == id_of(LISTENER_KEY)
    assert pair.listener.remote.peer_id == id_of(key)


@pytest.mark.parametrize(
    ("changes", "options", "error"),
    [
        ({"certificate": None}, {}, InvalidCertificate),
        ({"certificate_chain": [OTHER.certificate]}, {}, InvalidCertificate),
        ({"private_key": OTHER.private_key}, {}, HandshakeError),
        ({"alpn_protocols": ["h3"]}, {}, HandshakeError),
        ({}, {"allowed_types": [KeyType.RSA]}, KeyTypeNotAllowed),
    ],
    ids=["none", "two", "stolen", "not libp2p", "key type"],
)
def test_a_refused_dialers_streams_reach_nobody(changes, options, error):
    pair = Pair(altered(**changes), listener=options)
    _, listener = pair.record()
    pair.dialer._engine.send_stream_data(0, b"sent with the handshake's last message")
    pair.run()
    assert not (pair.listener.established or listener.log or listener.data)
    assert isinstance(pair.listener.failure, error)
    assert isinstance(pair.dialer.failure, HandshakeError)


@pytest.mark.parametrize(
    ("changes", "options", "error"),
    [
        ({"certificate_chain": [OTHER.certificate]}, {}, InvalidCertificate),
        ({"private_key": OTHER.private_key}, {}, HandshakeError),
        ({}, {"expect": id_of(LISTENER_KEY)}, PeerIdMismatch),
    ],
    ids=["two", "stolen", "another peer"],
)
def test_a_refused_listener_never_sees_who_dialled(changes, options, error):
    pair = Pair(listener_context=altered(**changes), dialer=options).run()
    assert isinstance(pair.dialer.failure, error)
    assert not pair.dialer.established
    assert pair.listener.ended
    assert pair.listener._engine.tls.peer_certificates == []


def test_an_endless_handshake_is_refused():
    pair = Pair()
    initial = next(iter(pair.dialer._engine._crypto_streams.values())).sender
    initial._buffer_start = initial._buffer_stop = 400_000  # a gap that aioquic would allocate
    initial.write(b"x")
    pair.in_flight.clear()
    for datagram, _ in pair.dialer.datagrams_to_send():
        pair.listener.receive(datagram, DIALER_ADDRESS)
    pair.listener.datagrams_to_send()
    assert isinstance(pair.listener.failure, LimitExceeded)


def push(pair, stream_id, data, step=0.05):
    """Send until the window stays shut, and give how much was taken."""
    taken = 0
    while size := pair.dialer.send(stream_id, memoryview(data)[taken:]):
        taken += size
        pair.run(step)
    return taken


def test_an_unread_stream_holds_one_window_and_stalls_no_other():
    pair = Pair().run()
    dialer, listener = pair.record()
    unread, other = pair.dialer.open_stream(), pair.dialer.open_stream()
    assert push(pair, unread, bytes(3 * INITIAL_WINDOW), 1) == INITIAL_WINDOW
    assert len(listener.data[unread]) == INITIAL_WINDOW
    pair.dialer.send(other, b"hello")
    pair.run()
    assert (listener.data[other], dialer.log) == (b"hello", [])
    pair.listener.consume(unread, INITIAL_WINDOW)
    pair.run()
    assert dialer.log == [("writable", unread)]
    assert pair.dialer.send_window(unread) == INITIAL_WINDOW


def test_a_writer_is_bounded_whatever_the_peer_allows():
    pair = Pair(listener_context=altered(max_stream_data=2**40)).run()
    pair.keeps = lambda _: False
    assert push(pair, pair.dialer.open_stream(), bytes(10_000_000)) < 2 * INITIAL_WINDOW


@pytest.mark.parametrize("misdeed", ["window", "streams", "unidirectional"])
def test_a_peer_past_a_limit_is_cut_off(misdeed):
    pair = Pair().run()
    _, listener = pair.record()
    engine = pair.dialer._engine
    engine._remote_max_streams_bidi = engine._remote_max_streams_uni = 10_000
    engine._remote_max_stream_data_bidi_remote = 10 * INITIAL_WINDOW
    stream_id = {"window": 0, "streams": 4 * MAX_INBOUND_STREAMS, "unidirectional": 2}[misdeed]
    engine.send_stream_data(stream_id, bytes(INITIAL_WINDOW + 1))
    pair.run()
    assert isinstance(pair.listener.failure, ConnectionFailed)
    assert len(listener.data[stream_id]) <= (INITIAL_WINDOW if misdeed == "window" else 0)


def test_a_stream_counts_against_the_peer_until_we_close_it():
    pair = Pair().run()
    _, listener = pair.record()
    for _ in range(MAX_INBOUND_STREAMS + 10):
        pair.dialer.reset_stream(pair.dialer.open_stream())
    pair.run()
    opened = lambda: [stream_id for event, stream_id in listener.log if event == "opened"]  # noqa: E731
    assert len(opened()) == MAX_INBOUND_STREAMS
    for stream_id in opened()[:3]:
        pair.listener.close_stream(stream_id)
    pair.run()
    assert len(opened()) == MAX_INBOUND_STREAMS + 3


def test_our_own_streams_are_limited():
    pair = Pair().run()
    with pytest.raises(LimitExceeded):
        for _ in range(streams.MAX_STREAMS + 1):
            pair.dialer.open_stream()


def test_half_close_close_and_reset():
    pair = Pair().run()
    dialer, listener = pair.record()
    for finish in (pair.dialer.end_stream, pair.dialer.close_stream, pair.dialer.reset_stream):
        stream_id = pair.dialer.open_stream()
        pair.dialer.send(stream_id, b"ask")
        pair.run()
        finish(stream_id)
    pair.run()
    events = [[event for event, where in listener.log if where == each] for each in (0, 4, 8)]
    assert events == [
        ["opened", "ended"],
        ["opened", "ended"],
        ["opened", "stopped", "reset"],
    ]
    assert [pair.listener.send(each, b"answer") for each in (0, 4, 8)] == [6, 6, 0]
    assert pair.run() and listener.log[-1] == ("stopped", 4)
    for each in (0, 4, 8):
        pair.listener.close_stream(each)
    pair.run()
    assert (dialer.data, dialer.log) == ({0: b"answer"}, [("ended", 0)])
    assert not (pair.dialer._engine.streams or pair.listener._engine.streams)


def test_closing_stops_a_peer_that_waits_for_window():
    pair = Pair().run()
    dialer, _ = pair.record()
    push(pair, stream_id := pair.dialer.open_stream(), bytes(2 * INITIAL_WINDOW), 1)
    pair.listener.close_stream(stream_id)
    assert pair.run() and ("stopped", stream_id) in dialer.log


def test_only_a_few_closed_streams_wait_for_a_peer_that_never_ends_them():
    pair = Pair().run()
    pair.record()
    for _ in range(100):
        pair.dialer.close_stream(pair.dialer.open_stream())
    assert len(pair.run().dialer._engine.streams) == streams.MAX_CLOSED_STREAMS


@pytest.mark.parametrize("peer_ends", [True, False])
def test_closing_gives_the_peer_time_to_read(peer_ends):
    pair = Pair().run()
    pair.record()
    pair.dialer.send(stream_id := pair.dialer.open_stream(), b"last words")
    pair.dialer.close_stream(stream_id)
    pair.dialer.close()
    assert not pair.run(READ_GRACE / 2).dialer.ended
    if peer_ends:
        pair.listener.close_stream(stream_id)
    assert pair.run(0.01).dialer.ended == peer_ends
    assert (pair.run(READ_GRACE).listener.ended, pair.listener.failure) == (True, None)


def test_closing_acknowledges_what_came_last():
    pair = Pair().run()
    pair.record()
    pair.listener.send(stream_id := pair.listener.open_stream(), b"last words")
    receipt = pair.listener.receipt(stream_id)
    for datagram, _ in pair.listener.datagrams_to_send():
        pair.dialer.receive(datagram, LISTENER_ADDRESS)
    pair.dialer.close()
    assert pair.run().listener.ended and pair.listener.has_arrived(receipt)


def test_what_comes_before_the_peer_is_admitted_is_kept():
    pair = Pair().run()
    pair.dialer.send(stream_id := pair.dialer.open_stream(), b"early")
    pair.dialer.close_stream(stream_id)
    pair.run()
    listener = Recorder(pair.listener)
    pair.listener.deliver()
    assert listener.data == {stream_id: b"early"}
    assert ("ended", stream_id) in listener.log


@pytest.mark.parametrize("seed", range(5))
def test_closing_delivers_what_is_queued_though_datagrams_are_lost_doubled_and_late(seed):
    pair, chance = Pair(), random.Random(seed)
    pair.keeps = lambda _: chance.choices([0, 1, 2], [1, 8, 1])[0]
    pair.delay = lambda: chance.uniform(0.001, 0.01)
    _, listener = pair.run(3).record()
    data, stream_id = chance.randbytes(100_000), pair.dialer.open_stream()
    assert pair.dialer.send(stream_id, data) == len(data)
    pair.dialer.close_stream(stream_id)
    pair.dialer.close()
    pair.run(5)
    assert listener.data[stream_id] == data
    assert ("ended", stream_id) in listener.log
    assert (pair.dialer.ended, pair.dialer.failure) == (True, None)


def test_a_dialer_that_closes_at_once_has_still_proved_itself():
    pair = Pair()
    pair.keeps = lambda _: not pair.dialer.established
    pair.run(0.002).dialer.close()
    assert pair.dialer.established
    pair.keeps = lambda _: 1
    pair.run()
    assert (pair.listener.established, pair.listener.ended, pair.dialer.ended) == (True,) * 3


def test_a_long_path_grows_the_window_of_a_stream_that_is_read():
    pair = Pair()
    pair.delay = lambda: 0.1
    _, listener = pair.run(1).record()
    listener.reads, stream_id = True, pair.dialer.open_stream()
    while len(listener.data[stream_id]) < 1_000_000:
        pair.dialer.send(stream_id, bytes(1_000_000))
        pair.run(0.02)
    assert INITIAL_WINDOW < pair.listener._streams[stream_id].window <= streams.MAX_WINDOW
    pair.listener.close_stream(stream_id)
    assert pair.listener._growth_left == streams.MAX_WINDOW_GROWTH


@pytest.mark.parametrize("their_timeout", [30, 5])
def test_an_idle_connection_lives_and_a_cut_one_fails(their_timeout):
    pair = Pair(listener_context=altered(idle_timeout=their_timeout)).run(200)
    assert not (pair.dialer.ended or pair.listener.ended)
    pair.keeps = lambda _: False
    pair.run(45)
    for end in (pair.dialer, pair.listener):
        assert "stopped answering" in str(end.failure)


def test_a_peer_that_talks_and_acknowledges_nothing_is_cut_off():
    """We remember each packet that we send until it, or a later one, is acknowledged."""
    pair = Pair().run()
    engine = pair.dialer._engine
    engine._write_ack_frame = lambda space, **_: setattr(space, "ack_at", None)
    for _ in range(60):
        engine.send_ping(0)
        pair.run(1)
    assert "stopped answering" in str(pair.listener.failure)


@pytest.mark.parametrize("is_true", [True, False])
def test_a_stateless_reset_needs_the_peers_token(is_true):
    pair = Pair().run()
    token = pair.listener._engine._host_cids[0].stateless_reset_token if is_true else bytes(16)
    pair.dialer.receive(b"\x40" * 25 + token, LISTENER_ADDRESS)
    pair.listener.receive(b"", DIALER_ADDRESS)  # which has no token of the dialer's
    assert ("restarted" in str(pair.run(0.01).dialer.failure)) == is_true
    assert not pair.listener.ended


@pytest.mark.parametrize("is_true", [True, False])
def test_an_icmp_error_counts_only_if_the_peer_is_silent(is_true):
    pair = Pair().run()
    pair.keeps = lambda _: not is_true
    pair.dialer.port_unreachable()
    assert isinstance(pair.run(2).dialer.failure, ConnectionFailed) == is_true


@pytest.mark.parametrize(("code", "cause"), [(0, "None"), (GATED, "not admit"), (7, "code 0x7")])
def test_only_a_close_without_an_error_is_a_clean_end(code, cause):
    pair = Pair().run()
    pair.listener.abort(code)
    assert pair.run(0.01).dialer.ended
    assert cause in str(pair.dialer.failure)


def test_a_peers_reason_stays_text():
    pair = Pair().run()
    pair.listener._engine.close(1, reason_phrase="\x1b[2J\n")
    assert "\\x1b[2J\\n" in str(pair.run().dialer.failure)


def first_datagram(context=None):
    dialer = QuicSession(context or context_for(DIALER_KEY), LISTENER_ADDRESS, lambda: 1.0)
    return dialer, dialer.datagrams_to_send()[0][0]


def test_a_retry_token_is_good_for_one_address_and_a_short_time():
    router, (dialer, first) = Router(), first_datagram()
    attempt = router.examine(first, DIALER_ADDRESS, 1)
    assert (attempt.original_id, attempt.retry_id) == (destination_id(first), None)
    dialer.receive(router.retry(attempt, DIALER_ADDRESS, 1), LISTENER_ADDRESS)
    second = dialer.datagrams_to_send()[0][0]
    proved = Attempt(attempt.original_id, attempt.dialer_id, destination_id(second))
    assert router.examine(second, DIALER_ADDRESS, 2) == proved
    assert router.examine(second, ("127.0.0.2", 1), 2).retry_id is None
    assert router.examine(second, DIALER_ADDRESS, 3600).retry_id is None


def test_another_version_is_told_of_ours():
    dialer, first = first_datagram(altered(supported_versions=[QuicProtocolVersion.VERSION_2]))
    answer = Router().examine(first, DIALER_ADDRESS, 1)
    assert answer.endswith(b"\0\0\0\1")
    dialer.receive(answer, LISTENER_ADDRESS)
    dialer.datagrams_to_send()
    assert isinstance(dialer.failure, HandshakeError)


@settings(derandomize=True)
@given(st.binary(max_size=60), st.sampled_from([0, 1199, 1200]))
def test_no_answer_is_larger_than_what_a_stranger_sent(start, size):
    datagram = start.ljust(size, b"\0")
    assert destination_id(datagram) in datagram
    verdict = Router().examine(datagram, DIALER_ADDRESS, 1)
    assert not isinstance(verdict, Attempt) or size == 1200
    assert not isinstance(verdict, bytes) or len(verdict) < min(len(datagram), 100)
