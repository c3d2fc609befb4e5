"""What only asyncio has: its streams, its server object, and its way with cancellation."""

import asyncio
import contextlib
import itertools
import os
import subprocess
import sys

import pytest

from p2pident import aio, errors
from p2pident.aio import channel as server_module
from tests.connection.loops import (
    ALICE,
    BOB,
    OPENING,
    descriptors,
    no_collection,
    no_leaks,
    on_asyncio,
    raw,
    until,
    until_closed,
)
from tests.connection.test_data import up_to_the_last_message
from tests.processes import needs_posix
from tests.support import flip, id_of, key_of

pytestmark = no_leaks


async def shout(reader, writer):
    with contextlib.closing(writer):
        async for line in reader:
            writer.write(line.upper())
            await writer.drain()


@contextlib.asynccontextmanager
async def connected(server):
    reader, writer = await aio.open_connection(ALICE, server.addresses[0])
    try:
        yield reader, writer
    finally:
        writer.close()
        with contextlib.suppress(ConnectionError):
            await writer.wait_closed()


def reports():
    """The exceptions that the loop is told of, from now on."""
    seen = []
    asyncio.get_running_loop().set_exception_handler(lambda _, x: seen.append(x["exception"]))
    return seen


@on_asyncio
async def test_they_are_asyncios_own_streams(loop):
    async with await aio.start_server(BOB, shout) as server, connected(server) as (reader, writer):
        assert (type(reader), type(writer)) == (asyncio.StreamReader, asyncio.StreamWriter)
        assert writer.get_extra_info("peer_id") == id_of(BOB)
        assert writer.get_extra_info("remote").public_key == BOB.public_key
        assert writer.get_extra_info("muxer", "absent") is None
        assert writer.get_extra_info("peername")[0] == "127.0.0.1"
        assert writer.get_extra_info("unknown", "absent") == "absent"
        writer.writelines([b"one\ntw", b"o\n"])
        assert (await reader.readline(), await reader.readexactly(3)) == (b"ONE\n", b"TWO")
        writer.write(b"three")
        assert writer.can_write_eof()
        writer.write_eof()
        assert await reader.read() == b"\nTHREE"
    writer.write(b"too late")
    with pytest.raises(ConnectionError):
        await writer.drain()


@on_asyncio
async def test_a_close_with_no_drain_and_input_unread_loses_nothing(loop):
    message = os.urandom(20_000_000)

    def write_and_close(_, writer):
        writer.write(message)
        writer.close()
        writer.write(b"never sent")

    async with (
        await aio.start_server(BOB, write_and_close) as server,
        connected(server) as (reader, writer),
    ):
        first = await reader.readexactly(1)
        writer.write(bytes(500_000))
        await writer.drain()
        server.close()
        assert first + await reader.read() == message


@on_asyncio
async def test_a_bad_frame_wakes_a_read_that_wants_more(loop):
    reading, outcome = asyncio.Event(), asyncio.get_running_loop().create_future()

    async def read(reader, writer):
        reading.set()
        try:
            await reader.readexactly(100)
        except errors.MalformedMessage as error:
            outcome.set_result(error)

    async with await aio.start_server(BOB, read) as server:
        sock, last, channel = await up_to_the_last_message(server.addresses[0])
        sock.sendall(last)
        await reading.wait()
        sock.sendall(channel.encrypt(b"sound") + flip(channel.encrypt(b"spoilt"), -1))
        assert isinstance(await outcome, ConnectionError)
        await until_closed(sock)


@on_asyncio
async def test_a_handler_may_pass_its_streams_on(loop):
    queue = asyncio.Queue()
    async with (
        await aio.start_server(BOB, lambda *streams: queue.put_nowait(streams)) as server,
        connected(server) as (reader, writer),
    ):
        writer.write(b"later")
        writer.write_eof()
        await shout(*await queue.get())
        assert await reader.read() == b"LATER"


@on_asyncio
@pytest.mark.parametrize("where", ["handler", "admit"])
async def test_an_exception_is_logged_and_ends_only_its_connection(loop, where):
    seen, calls = reports(), itertools.count()

    def admit(_):
        return where != "admit" or 1 / next(calls)

    async def handle(reader, writer):
        if where == "admit" or 1 / next(calls):
            await shout(reader, writer)

    async with await aio.start_server(BOB, handle, admit=admit) as server:
        async with connected(server) as (reader, _):
            assert await reader.read() == b""
        async with connected(server) as (reader, writer):
            writer.write(b"alive\n")
            assert await reader.readline() == b"ALIVE\n"
    assert list(map(type, seen)) == [ZeroDivisionError]


@on_asyncio
async def test_a_server_whose_key_is_closed_stops(loop):
    seen = reports()
    with key_of("ed25519") as key:
        server = await aio.start_server(key, shout)
    await until_closed(raw(server.addresses[0], OPENING))
    with pytest.raises(errors.KeyClosed):
        await server.serve_forever()
    assert list(map(type, seen)) == [errors.KeyClosed]


@on_asyncio
@pytest.mark.parametrize("how", ["close", "cancel"])
async def test_a_server_ends_with_all_its_connections(loop, how):
    server = await aio.start_server(BOB, shout)
    forever, silent = asyncio.create_task(server.serve_forever()), raw(server.addresses[0])
    async with connected(server) as (reader, writer):
        writer.write(b"up\n")
        assert await reader.readline() == b"UP\n"
        assert not forever.done()
        server.close() if how == "close" else forever.cancel()
        await server.wait_closed()
        assert await reader.read() == b""
    await until_closed(silent)
    await asyncio.wait([forever])
    assert forever.cancelled() == (how == "cancel")
    with pytest.raises(errors.ConnectionFailed):
        await aio.open_connection(ALICE, server.addresses[0])


@on_asyncio
async def test_a_peer_that_never_reads_cannot_keep_a_server_from_closing(loop, monkeypatch):
    monkeypatch.setattr(server_module, "_LAST_WRITES", 0.05)

    def write_and_close(_, writer):
        writer.write(bytes(20_000_000))
        writer.close()

    server = await aio.start_server(BOB, write_and_close)
    async with connected(server) as (reader, _):
        await reader.readexactly(1)
        server.close()
        await server.wait_closed()
        with pytest.raises(ConnectionError):
            await reader.read()


@on_asyncio
@needs_posix
@pytest.mark.parametrize("victim", ["client", "server"])
async def test_cancelling_at_any_point_leaves_nothing_behind(loop, victim):
    started = asyncio.Queue()

    async def serve():
        started.put_nowait(server := await aio.start_server(BOB, shout))
        await server.serve_forever()

    async def visit(server):
        with contextlib.suppress(errors.P2PIdentError, ConnectionError):
            async with connected(server) as (reader, writer):
                writer.write(b"hello\n")
                await reader.readline()

    async def cancel_after(turns):
        serving = asyncio.create_task(serve())
        visiting = asyncio.create_task(visit(await started.get()))
        for _ in range(turns):
            await asyncio.sleep(0)
        finished = visiting.done()
        for task in (visiting, serving) if victim == "client" else (serving, visiting):
            task.cancel()
            await asyncio.wait([task])
        return finished

    with no_collection():
        before, tasks = descriptors(), asyncio.all_tasks()
        for turns in itertools.count():
            finished = await cancel_after(turns)
            assert asyncio.all_tasks() == tasks
            await until(lambda: descriptors() == before)
            if finished:
                break
    assert turns > 5


@on_asyncio
async def test_a_loop_that_cannot_watch_a_socket_still_accepts(loop, monkeypatch):
    def add_reader(*_):
        raise NotImplementedError

    monkeypatch.setattr(asyncio.get_running_loop(), "add_reader", add_reader)
    async with loop.serving() as address:
        assert await loop.is_served(address)


def test_trio_is_never_imported():
    program = """
import asyncio, sys
from p2pident import PrivateKey, aio

async def main():
    key = PrivateKey.generate()
    async with await aio.start_server(key, lambda reader, writer: writer.close()) as server:
        reader, writer = await aio.open_connection(key, server.addresses[0])
        print(await reader.read(), "trio" in sys.modules)
        writer.close()

asyncio.run(main())
"""
    command = [sys.executable, "-X", "dev", "-c", program]
    done = subprocess.run(command, capture_output=True, text=True, timeout=120)
    assert (done.stdout, "Warning" in done.stderr) == ("b'' False\n", False)


@on_asyncio
async def test_a_writer_that_a_handler_forgets_is_closed(loop):
    with pytest.warns(ResourceWarning, match="unclosed"):
        async with (
            await aio.start_server(BOB, lambda _, writer: writer.write(b"bye")) as server,
            connected(server) as (reader, _),
        ):
            assert await reader.read() == b"bye"


@on_asyncio
async def test_nor_can_a_handler_that_waits_for_such_a_peer(loop, monkeypatch):
    monkeypatch.setattr(server_module, "_LAST_WRITES", 0.05)

    async def write(_, writer):
        try:
            writer.write(bytes(20_000_000))
            await writer.drain()
        finally:
            writer.close()
            await writer.wait_closed()

    server = await aio.start_server(BOB, write)
    async with connected(server) as (reader, _):
        await reader.readexactly(1)
        server.close()
        await asyncio.wait_for(server.wait_closed(), 5)
