"""What only `serve` does. Tests of all that it shares with `aio` are in tests/connection."""

import pytest
import trio
import trio.testing

from p2pident import errors
from p2pident.net import dial, serve
from tests.connection.loops import BOB, Loop, greet
from tests.support import key_of

is_served = Loop("trio").is_served


async def test_a_handlers_own_bug_is_not_swallowed():
    async def buggy(_):
        raise ZeroDivisionError

    with pytest.raises(ExceptionGroup) as caught:
        async with trio.open_nursery() as nursery:
            await is_served(*await nursery.start(serve, BOB, buggy))
    assert caught.group_contains(ZeroDivisionError)


async def test_a_server_whose_key_is_closed_stops():
    with pytest.raises(ExceptionGroup) as caught:
        async with trio.open_nursery() as nursery:
            with key_of("ed25519") as key:
                (address,) = await nursery.start(serve, key, greet)
            await is_served(address)
    assert caught.group_contains(errors.KeyClosed)


async def test_a_task_that_outlives_its_handler_is_woken(nursery):
    woken = trio.Event()

    async def read(stream):
        with pytest.raises(trio.ClosedResourceError):
            await stream.receive_some()
        woken.set()

    async def hand_over(stream):
        nursery.start_soon(read, stream)
        await trio.testing.wait_all_tasks_blocked()

    (address,) = await nursery.start(serve, BOB, hand_over)
    with trio.fail_after(10):
        async with await dial(BOB, address):
            await woken.wait()
