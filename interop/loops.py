"""`net` and `aio` behind Trio's stream methods, so that one test or benchmark serves every loop."""

import asyncio
import contextlib
from collections.abc import Awaitable, Callable
from typing import Any

import anyio
import trio

from p2pident import aio, net

LOOPS = ("trio", "asyncio", "uvloop")
Handler = Callable[[Any], Awaitable[None]]


def run(loop: str, function: Callable[..., Awaitable[Any]], *arguments: Any) -> Any:
    """Run to the end on that loop. A failure is raised by itself, outside any exception group."""
    backend = "trio" if loop == "trio" else "asyncio"
    options = {"use_uvloop": True} if loop == "uvloop" else {}
    try:
        return anyio.run(function, *arguments, backend=backend, backend_options=options)
    except ExceptionGroup as group:
        error: Exception = group
        while isinstance(error, ExceptionGroup):
            error = error.exceptions[0]
        raise error from group


class AsyncioStream:
    def __init__(self, reader: asyncio.StreamReader, writer: asyncio.StreamWriter) -> None:
        self._reader, self._writer = reader, writer
        self.remote_peer_id = writer.get_extra_info("peer_id")
        self.connection = writer.get_extra_info("connection")

    async def send_all(self, data: bytes) -> None:
        self._writer.write(data)
        await self._writer.drain()

    def receive_some(self, max_bytes: int = 2**20) -> Awaitable[bytes]:
        return self._reader.read(max_bytes)

    async def send_eof(self) -> None:
        self._writer.write_eof()

    async def aclose(self) -> None:
        self._writer.close()


def connect(*arguments: Any, **options: Any) -> Any:
    return (net if trio.lowlevel.in_trio_run() else aio).connect(*arguments, **options)


def listen(identity: Any, handlers: dict[str, Handler], *arguments: Any, **options: Any) -> Any:
    if trio.lowlevel.in_trio_run():
        return net.listen(identity, handlers, *arguments, **options)
    adapted = {
        protocol: lambda *ends, handler=handler: handler(AsyncioStream(*ends))
        for protocol, handler in handlers.items()
    }
    return aio.listen(identity, adapted, *arguments, **options)


async def open_stream(connection: Any, protocol: str) -> Any:
    opened = await connection.open_stream(protocol)
    return opened if trio.lowlevel.in_trio_run() else AsyncioStream(*opened)


async def read_to_end(stream: Any) -> bytes:
    received = bytearray()
    while data := await stream.receive_some():
        received += data
    return bytes(received)


async def echo(stream: Any) -> None:
    async with contextlib.aclosing(stream):
        while data := await stream.receive_some():
            await stream.send_all(data)
