"""The handshake and the stream on `aio`, under uvloop. Both ends run in one process."""

import asyncio
from collections.abc import Awaitable, Callable

import uvloop

from interop.bench.timing import Contender, Stopwatch, Timing
from p2pident import PrivateKey, aio

CLIENT, SERVER = PrivateKey.generate(), PrivateKey.generate()
Streams = tuple[asyncio.StreamReader, asyncio.StreamWriter]
Connect = Callable[[], Awaitable[tuple[Streams, Streams]]]


def _with_server(work: Callable[[Connect], Awaitable[Timing]]) -> Contender:
    async def run() -> Timing:
        accepted: asyncio.Queue[Streams] = asyncio.Queue()
        writers = []

        async def connect() -> tuple[Streams, Streams]:
            ends = await aio.open_connection(CLIENT, address), await accepted.get()
            writers.extend(writer for _, writer in ends)
            return ends

        async with await aio.start_server(SERVER, lambda *end: accepted.put_nowait(end)) as server:
            address = str(server.addresses[0])
            timing = await work(connect)
            for writer in writers:
                writer.close()
            return timing

    return lambda: uvloop.run(run())


def dials(count: int) -> Contender:
    async def work(connect: Connect) -> Timing:
        watch = Stopwatch()
        for _ in range(count):
            await connect()
        return watch.per(count)

    return _with_server(work)


def stream(message: bytes, count: int) -> Contender:
    async def send_all(writer: asyncio.StreamWriter) -> None:
        for _ in range(count):
            writer.write(message)
            await writer.drain()

    async def work(connect: Connect) -> Timing:
        (_, writer), (reader, _) = await connect()
        left, watch = count * len(message), Stopwatch()
        async with asyncio.TaskGroup() as tasks:
            tasks.create_task(send_all(writer))
            while left:
                left -= len(await reader.read(2**20))
        return watch.per(count)

    return _with_server(work)
