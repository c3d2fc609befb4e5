"""The time limits of the manual, at their real values."""

import math

import anyio
import pytest

from tests.connection.nodes import exchange
from tests.simulation.network import Link
from tests.simulation.programs import Exchange, Program, Script, check
from tests.simulation.runtime import simulate
from tests.simulation.test_programs import everywhere, upload


@everywhere
def test_a_reader_that_never_reads_is_given_30_seconds(loop, route):
    never = Exchange(Script((300_000,), drains=False), Script(ending="stay", reads_after=None))
    run = check(Program((never,), dialer_leaves=1), loop, route)
    if route == "mplex":  # it takes 4 MiB unread, and says so
        assert run.dialer_done < 5
    elif loop == "asyncio":
        assert 30 <= run.dialer_done < 34 and "for 30 s" in run.leaving_error
    else:  # Trio's writer is still waiting, and is told at once
        assert run.dialer_done < 5 and run.ends["/s/0/"][0].error


@pytest.mark.parametrize("loop", ["trio", "asyncio"])
def test_a_quic_peer_has_30_seconds_to_end_a_stream(loop):
    def leave(reads_after):
        late = Script((0,), pause=reads_after, reads_after=reads_after)  # it ends as late
        return check(Program((Exchange(Script((1000,), ending="close"), late),)), loop, "quic")

    patient, too_late = leave(25), leave(100)
    assert patient.leaving_error is None and 25 < patient.dialer_done < 27
    assert "/s/0/" in too_late.leaving_error and too_late.dialer_done < 34


def test_a_link_that_crawls_is_given_ten_minutes():
    run = check(Program((upload(1_000_000),), Link(rate=1000)), "asyncio", "noise")
    assert 600 <= run.dialer_done < 603 and "after 600 s" in run.leaving_error


@everywhere
def test_with_nothing_to_deliver_a_frozen_peer_holds_us_for_seconds(loop, route):
    request = Exchange(Script((100,)), Script((100,), pause=0.1))
    run = check(Program((request,), Link(stall=(2, math.inf)), dialer_leaves=3), loop, route)
    assert (run.leaving_error, run.dialer_done < 6.5) == (None, True)


@everywhere
def test_past_512_running_handlers_a_connections_streams_wait(loop, route):
    async def linger(stream):
        await stream.aclose()
        await anyio.sleep(100)

    async def main(nodes, network):
        times = []
        async with nodes.connected({"/linger": linger}) as connection:
            for _ in range(513):
                await exchange(await nodes.open(connection, "/linger"), b"")
                times.append(network.now())
        return times

    *_, last_at_once, waited = simulate(main, loop, route, Link())
    assert last_at_once < 50 < 100 <= waited
