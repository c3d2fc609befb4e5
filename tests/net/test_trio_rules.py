"""A muxed stream passes Trio's own checks of a stream."""

import contextlib

import pytest
import trio
import trio.testing

from p2pident import net
from tests.connection.loops import ALICE, BOB
from tests.connection.nodes import ECHO


@contextlib.asynccontextmanager
async def stream_maker():
    send, receive = trio.open_memory_channel(0)

    async def hand_over(stream):
        await send.send(stream)
        await trio.sleep_forever()

    async def make():
        return await connection.open_stream(ECHO), await receive.receive()

    async with (
        net.listen(BOB, {ECHO: hand_over}) as node,
        net.connect(ALICE, node.addresses[0]) as connection,
    ):
        yield make


async def test_trios_own_checks():
    async with stream_maker() as make:

        async def make_clogged():
            pair = await make()
            for stream in pair:
                muxed = stream._stream
                await stream.send_all(bytes(muxed._muxer.send_window(muxed.id)))
            return pair

        await trio.testing.check_half_closeable_stream(make, make_clogged)


async def test_an_exception_that_leaves_a_streams_block_resets_it():
    async with stream_maker() as make:
        ours, theirs = await make()
        with pytest.raises(ZeroDivisionError):
            async with ours:
                await ours.send_all(b"part")
                raise ZeroDivisionError
        assert await theirs.receive_some() == b"part"
        with pytest.raises(trio.BrokenResourceError, match="reset"):
            await theirs.receive_some()


async def test_a_cancelled_send_no_longer_needs_its_buffer():
    async with stream_maker() as make:
        (ours, theirs), data = await make(), bytearray(b"a" * 400_000)
        async with trio.open_nursery() as nursery:
            nursery.start_soon(ours.send_all, data)
            first = await theirs.receive_some(1)
            nursery.cancel_scope.cancel()
        data[:] = b"b"
        await ours.send_eof()
        rest = b"".join([piece async for piece in theirs])
        assert set(first + rest) == set(b"a")
        assert len(rest) < 300_000
