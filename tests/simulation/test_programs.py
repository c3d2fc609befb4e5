"""Random programs, and a few chosen ones, on links that are slow, stall and are cut."""

import math
import os

import pytest
from hypothesis import Phase, given, settings
from hypothesis import strategies as st

from tests.simulation.network import Link
from tests.simulation.programs import DIALER, LISTENER, Exchange, Program, Script, check

EXAMPLES = int(os.environ.get("P2PIDENT_SIMULATIONS", "60"))
everywhere = pytest.mark.parametrize(
    ("loop", "route"),
    [(loop, route) for loop in ("trio", "asyncio") for route in ("noise", "mplex", "quic")],
)

moments = st.sampled_from([2, 2.05, 3, 5, 12, 40])
links = st.builds(
    Link,
    rate=st.sampled_from([1e8, 1e6, 40_000, 10_000]),
    delay=st.sampled_from([0.001, 0.05, 0.2]),
    buffer=st.sampled_from([256_000, 20_000, 4_000_000]),
    loss=st.sampled_from([0, 0.02]),
    jitter=st.sampled_from([0, 0.02]),
    seed=st.integers(0, 1000),
    stall=st.just((math.inf, math.inf))
    | st.builds(lambda at, length: (at, at + length), moments, st.sampled_from([4, 20, math.inf])),
    reset_at=st.sampled_from([math.inf] * 5 + [2.05, 5]),
)
scripts = st.builds(
    Script,
    writes=st.lists(st.sampled_from([1, 1000, 30_000, 300_000]), max_size=2).map(tuple),
    pause=st.sampled_from([0, 0, 2]),
    ending=st.sampled_from(["half-close"] * 4 + ["close", "close", "reset", "cancel", "stay"]),
    reads_after=st.sampled_from([0, 0, 1.5, 8, 100, None]),
    drains=st.booleans(),
)
exchanges = st.builds(
    Exchange, scripts, scripts, st.sampled_from([DIALER, LISTENER]), st.sampled_from([0, 0, 2, 30])
)
programs = st.builds(
    Program,
    st.lists(exchanges, min_size=1, max_size=3).map(tuple),
    links,
    st.booleans(),
    st.none() | moments,
    st.none() | moments,
)


@everywhere
@settings(max_examples=EXAMPLES, phases=[Phase.generate])
@given(program=programs)
def test_any_program_keeps_the_rules(loop, route, program):
    check(program, loop, route)


def upload(size, *, reads_after=0, ending="close"):
    return Exchange(Script((size,), ending=ending, drains=False), Script(reads_after=reads_after))


DELIVERED = {
    "a slow link": Program((upload(240_000),), Link(rate=40_000)),
    "a very slow link": Program((upload(240_000),), Link(rate=2000, buffer=4_000_000)),
    "a reader that pauses": Program((upload(1_000_000, reads_after=3),)),
    "a stall": Program((upload(240_000),), Link(rate=40_000, stall=(2, 12))),
    "a burst": Program((upload(100, reads_after=1),) * 600, identifies=True),
    "a long silence": Program((Exchange(Script((5,), pause=300)),)),
}


@everywhere
@pytest.mark.parametrize("case", DELIVERED)
def test_all_arrives_and_nothing_is_reported(loop, route, case):
    run = check(DELIVERED[case], loop, route)
    assert all(answering.saw_clean_end for _, answering in run.ends.values())
    assert (run.leaving_error, run.reports) == (None, [])


@everywhere
def test_a_cancelled_upload_is_no_whole_one(loop, route):
    run = check(Program((upload(1000, ending="cancel"),), dialer_leaves=5), loop, route)
    assert "reset" in run.ends["/s/0/"][1].error


@everywhere
@pytest.mark.parametrize("request_size", [None, 100])
def test_a_peer_that_has_vanished_is_noticed_within_a_minute(loop, route, request_size):
    writes = (request_size,) if request_size else ()
    waiting = Exchange(Script(writes, pause=5, ending="stay"), Script(ending="stay"))
    run = check(Program((waiting,), Link(stall=(2, math.inf)), dialer_leaves=62), loop, route)
    assert all("stopped answering" in end.error for end in run.ends["/s/0/"])


@everywhere
def test_a_write_after_the_connection_has_ended_is_reported(loop, route):
    late = Exchange(Script((1000,), pause=5, drains=False), Script((1,), reads_after=None))
    run = check(Program((late,), dialer_leaves=10, listener_leaves=2), loop, route)
    assert run.ends["/s/0/"][0].error


@everywhere
def test_an_upload_that_the_link_cuts_is_reported(loop, route):
    run = check(Program((upload(200_000),), Link(rate=40_000, stall=(2, math.inf))), loop, route)
    assert "/s/0/" in run.leaving_error
    assert run.dialer_done < 62
