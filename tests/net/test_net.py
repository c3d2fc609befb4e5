"""What only `serve` does. Tests of all that it shares with `aio` are in tests/connection."""

import pytest
import trio

from p2pident import errors
from p2pident.net import serve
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
