"""The exceptions that the manual says are no P2PIdentError."""

import asyncio
import contextlib
import copy
import pickle

import pytest
import trio
import trio.testing

from p2pident import P2PIdentError, net
from tests.connection.loops import ALICE, BOB, on_asyncio, on_loops
from tests.connection.nodes import ECHO, Nodes


@contextlib.contextmanager
def foreign(kind):
    with pytest.raises(kind) as caught:
        yield
    assert not isinstance(caught.value, P2PIdentError)


@pytest.mark.parametrize("call", [pickle.dumps, copy.copy])
def test_copying_a_private_key(call):
    with foreign(TypeError):
        call(ALICE)


class FailingSigner:
    public_key = ALICE.public_key

    def sign(self, message):
        raise KeyError


@on_loops("trio", "asyncio")
async def test_a_signers_own_exception(loop):
    nodes = Nodes(loop, "noise")
    async with nodes.listen() as address:
        with foreign(KeyError):
            async with nodes.connect(address, key=FailingSigner()):
                pass


@on_loops("trio")
async def test_misusing_a_trio_stream(loop):
    async with Nodes(loop, "noise").connected() as connection:
        stream = await connection.open_stream(ECHO)
        async with trio.open_nursery() as nursery:
            nursery.start_soon(stream.receive_some)
            await trio.testing.wait_all_tasks_blocked()
            with foreign(trio.BusyResourceError):
                await stream.receive_some()
            nursery.cancel_scope.cancel()
        await stream.aclose()
        with foreign(trio.ClosedResourceError):
            await stream.send_all(b"late")


@on_asyncio
async def test_misusing_an_asyncio_stream(loop):
    async with Nodes(loop, "noise").connected() as connection:
        reader, writer = await connection.open_stream(ECHO)
        writer.write_eof()
        with foreign(RuntimeError):
            writer.write(b"late")
        with foreign(asyncio.IncompleteReadError):
            await reader.readexactly(1)
        writer.close()
        with foreign(ConnectionResetError):
            await writer.drain()


async def test_a_handler_of_serve_that_raises():
    async def handler(_):
        raise KeyError

    async def serve(task_status):
        with foreign(ExceptionGroup):
            await net.serve(BOB, handler, task_status=task_status)

    async with trio.open_nursery() as nursery:
        (address,) = await nursery.start(serve)
        await (await net.dial(ALICE, address)).aclose()
