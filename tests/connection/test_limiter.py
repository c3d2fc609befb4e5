"""The admission policy, on a clock that the test moves."""

import math
from collections import Counter

import pytest
from hypothesis import given
from hypothesis import strategies as st

from p2pident._connection import limiter
from p2pident._connection.limiter import GRACE, HandshakeLimiter
from p2pident._connection.slots import source_of

FLOOD, HONEST = "192.0.2.1", "192.0.2.2"
TIMEOUT = 15


class Server:
    """Knows only what an event loop would: who was woken, and who was cancelled."""

    def __init__(self, slots):
        self.now, self.alarm = 0.0, math.inf
        self.present, self.holding = {}, set()
        self.limiter = HandshakeLimiter(
            slots, TIMEOUT, lambda: self.now, lambda at: setattr(self, "alarm", at)
        )

    def connect(self, host, speaks=True):
        if client := self.limiter.enter(host):
            self.present[client] = host
            client.wake = lambda: self.holding.add(client)
            client.cancel = lambda: self._forget(client)
            if speaks:
                self.limiter.ask_for_slot(client)
        return client

    def _forget(self, client):
        del self.present[client]
        self.holding.discard(client)

    def finish(self, client, proved=True):
        self._forget(client)
        assert self.limiter.leave(client, proved=proved)

    def wait(self, seconds):
        end = self.now + seconds
        while self.alarm <= end:
            self.now, self.alarm = self.alarm, math.inf
            self.limiter.on_alarm()
        self.now = end

    def shares(self):
        return Counter(self.present[client] for client in self.holding)


@pytest.fixture(autouse=True)
def _a_small_limiter(monkeypatch):
    monkeypatch.setattr(limiter, "MAX_WAITING", 100)


def test_what_counts_as_one_source():
    assert source_of("2001:db8:0:100::1") == source_of("2001:db8:0:1ff:1:2:3:4")
    assert source_of("2001:db8:0:100::1") != source_of("2001:db8:0:200::1")
    assert source_of("::ffff:192.0.2.1") == source_of(FLOOD) != source_of("::ffff:192.0.2.2")
    assert source_of("fe80::1%eth0") == source_of("fe80::2")


def test_a_newcomer_gets_a_slot_at_once_and_nobody_loses_one():
    server = Server(64)
    for _ in range(100):
        server.connect(FLOOD)
    server.connect(HONEST)
    assert (server.shares(), len(server.present)) == ({FLOOD: 48, HONEST: 1}, 101)


def test_shares_even_out():
    server = Server(21)
    for host in (FLOOD, HONEST):
        for _ in range(60):
            server.connect(host)
    server.wait(GRACE + 0.01)
    assert server.shares() == {FLOOD: 9, HONEST: 9}


def test_a_slow_client_outlasts_a_flood_from_elsewhere():
    server = Server(8)
    slow = server.connect(HONEST)
    for _ in range(14):
        for _ in range(20):
            server.connect(FLOOD)
        server.wait(1)
    assert slow in server.holding


def test_progress_keeps_a_slot():
    server = Server(1)
    first, second = server.connect(HONEST), server.connect(HONEST)
    server.wait(0.75 * GRACE)
    server.limiter.note_progress(first)
    server.wait(0.75 * GRACE)
    assert server.holding == {first}
    server.wait(0.3 * GRACE)
    assert server.holding == {second}
    assert not server.limiter.leave(first, proved=True)


@pytest.mark.parametrize("speaks", [False, True])
def test_a_full_limiter_waits_briefly_and_then_the_flood_gives_way(speaks):
    server = Server(4)
    while server.limiter.may_accept():
        server.connect(FLOOD, speaks)
    assert len(server.present) == 104
    server.wait(0.5)
    for _ in range(300):
        assert server.limiter.may_accept()
        server.connect(FLOOD, speaks)
    assert server.connect(FLOOD, speaks) is None
    assert server.connect(HONEST) in server.holding
    assert len(server.present) == 104


def test_a_silent_flood_from_many_sources_gives_way_oldest_first():
    server = Server(4)
    flood = [server.connect(f"10.0.0.{number}", speaks=False) for number in range(104)]
    honest = server.connect(HONEST)
    assert list(server.present) == [*flood[1:], honest]


def test_an_honest_rush_is_never_turned_away():
    server, served = Server(16), 0
    while served < 1000:
        while server.limiter.may_accept():
            assert server.connect(HONEST)
        server.wait(0.4)
        for client in list(server.holding):
            server.finish(client)
            served += 1


def test_a_great_rush_may_be_slow_until_it_holds_up_another_source(monkeypatch):
    monkeypatch.setattr(limiter, "MAX_WAITING", 3000)
    server = Server(2)
    for _ in range(3000):
        server.connect(FLOOD)
    server.wait(5)
    assert len(server.present) == 3000
    assert server.connect(HONEST) in server.holding


def test_a_shortage_of_descriptors_leaves_some_over_for_a_while():
    server = Server(4)
    for _ in range(80):
        server.connect(FLOOD, speaks=False)
    server.wait(0.5)
    assert [server.limiter.out_of_descriptors() for _ in range(2)] == [True, False]
    for seconds, count in (0, 60), (1, 104):
        server.wait(seconds)
        for _ in range(200):
            assert server.limiter.may_accept()
            server.connect(FLOOD, speaks=False)
            server.wait(0.001)
        assert len(server.present) == count


steps = st.tuples(st.sampled_from("cccsfpwd"), st.integers(0, 20))


@given(st.integers(1, 6), st.lists(steps, max_size=120))
def test_the_bounds_hold_whatever_happens(slots, steps):
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(limiter, "MAX_WAITING", 5)
        server = Server(slots)
    for step, number in steps:
        client = list(server.present)[number % len(server.present)] if server.present else None
        if step in "cs" and server.limiter.may_accept():
            server.connect(f"10.0.0.{number % 4}", speaks=step == "c")
        elif step == "f" and client:
            server.finish(client, proved=client in server.holding)
        elif step == "p" and client:
            server.limiter.note_progress(client)
        elif step == "w":
            server.wait(number / 4)
        elif step == "d":
            server.limiter.out_of_descriptors()
        assert len(server.holding) <= slots
        assert len(server.present) <= slots + 5
        assert all(server.now < each.arrived + TIMEOUT for each in server.present)
    server.wait(TIMEOUT)
    assert not server.present
    assert not (server.limiter._groups or server.limiter._by_size)
    server.wait(1)
    assert server.connect(HONEST) in server.holding


def test_a_flood_that_outruns_the_server_is_refused_for_a_time_and_others_are_not():
    server = Server(8)
    server.limiter.falling_behind()  # with nobody to blame yet
    assert all(server.connect(FLOOD, speaks=False) for _ in range(20))
    server.limiter.falling_behind()
    assert server.limiter.may_accept()
    assert not server.connect(FLOOD)
    assert server.connect(HONEST) in server.holding
    server.wait(TIMEOUT)
    assert server.limiter.may_accept()
    assert all(server.connect(FLOOD, speaks=False) for _ in range(100))


def test_a_rush_that_outruns_the_server_is_not_refused_once_it_has_proved_a_client():
    server = Server(8)
    first, *_ = (server.connect(HONEST) for _ in range(20))
    server.finish(first)
    server.limiter.falling_behind()
    assert all(server.connect(HONEST) for _ in range(80))


def test_a_pause_of_our_own_loop_is_not_held_against_a_client():
    server = Server(4)
    clients = [server.connect(FLOOD) for _ in range(6)]
    server.now = 3 * GRACE
    server.limiter.on_alarm()
    assert list(server.present) == clients
    server.wait(1.5 * GRACE)
    assert clients[0] not in server.present
