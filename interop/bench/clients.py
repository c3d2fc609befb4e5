"""The clients that take turns at one stock go-libp2p node, and the work that each is given.

Work is given `connect`, whose context holds a new connection and yields a function that opens a
stream on it. interop/go/streams.go describes the node's protocols.
"""

import asyncio
import contextlib
import functools
import logging
import ssl
import struct
import time
from collections.abc import AsyncIterator, Awaitable, Callable
from typing import Any

import anyio
from aioquic.asyncio import QuicConnectionProtocol
from aioquic.quic.configuration import QuicConfiguration
from aioquic.quic.connection import QuicConnection
from libp2p.crypto import ed25519
from libp2p.network.stream.exceptions import StreamEOF
from multiaddr import Multiaddr

from interop import loops
from interop.bench.timing import Contender, Stopwatch, Timing
from interop.connections import ECHO, LISTEN_ADDRESSES, Setup
from interop.peer import generate
from interop.py import peer as py_libp2p
from p2pident.handshake import Multistream, create_certificate

OpenStream = Callable[[str], Awaitable[Any]]
Connect = Callable[[], contextlib.AbstractAsyncContextManager[OpenStream]]
Work = Callable[[Connect], Awaitable[Timing]]
_SINKS, _SOURCE = ("/sink/1.0.0", "/sink/2.0.0"), "/source/1.0.0"
_KEY = generate()
_TIMEOUT = 60


async def _in_time(work: Work, connect: Connect) -> Timing:
    with anyio.fail_after(_TIMEOUT):
        return await work(connect)


def ours(loop: str, setup: Setup, address: str, work: Work) -> Contender:
    @contextlib.asynccontextmanager
    async def connect() -> AsyncIterator[OpenStream]:
        async with loops.connect(_KEY, address, security=[setup.security]) as connection:
            yield functools.partial(loops.open_stream, connection)

    return lambda: loops.run(loop, _in_time, work, connect)


class _PyLibp2pStream:
    def __init__(self, stream: Any) -> None:
        self.send_all, self.send_eof, self._read = stream.write, stream.close_write, stream.read

    async def receive_some(self) -> bytes:
        try:
            return await self._read(2**20)
        except StreamEOF:
            return b""


def python(setup: Setup, address: str, work: Work) -> Contender:
    target = py_libp2p.peer_info(address)
    logging.getLogger("libp2p").setLevel(logging.CRITICAL)

    async def run() -> Timing:
        pair = ed25519.create_new_key_pair()
        host = py_libp2p.make_host(pair, setup.transport, [setup.security])

        async def open_stream(protocol: str) -> _PyLibp2pStream:
            return _PyLibp2pStream(await host.new_stream(target.peer_id, [protocol]))

        @contextlib.asynccontextmanager
        async def connect() -> AsyncIterator[OpenStream]:
            await host.connect(target)
            yield open_stream
            await host.disconnect(target.peer_id)

        async with host.run([Multiaddr(LISTEN_ADDRESSES[setup.transport])]):
            return await _in_time(work, connect)

    return lambda: loops.run("trio", run)


@functools.cache
def _aioquic_configuration() -> QuicConfiguration:
    certificate = create_certificate(_KEY)
    return QuicConfiguration(
        alpn_protocols=["libp2p"],
        certificate=certificate.certificate,
        private_key=certificate.private_key,
        verify_mode=ssl.CERT_NONE,
    )


@contextlib.asynccontextmanager
async def aioquic_client(address: str) -> AsyncIterator[QuicConnectionProtocol]:
    """aioquic's own client. It checks no certificate, and has no back-pressure."""
    transport, client = await asyncio.get_running_loop().create_datagram_endpoint(
        lambda: QuicConnectionProtocol(QuicConnection(configuration=_aioquic_configuration())),
        local_addr=("127.0.0.1", 0),
    )
    with contextlib.closing(transport), contextlib.closing(client):
        client.connect(("127.0.0.1", int(address.split("/")[4])))
        await client.wait_connected()
        yield client


def bare_aioquic(address: str, work: Work) -> Contender:
    async def open_stream(client: QuicConnectionProtocol, protocol: str) -> loops.AsyncioStream:
        reader, writer = await client.create_stream()
        writer.write(proposal := Multistream([protocol], initiator=True).start())
        assert await reader.readexactly(len(proposal)) == proposal
        return loops.AsyncioStream(reader, writer)

    @contextlib.asynccontextmanager
    async def connect() -> AsyncIterator[OpenStream]:
        async with aioquic_client(address) as client:
            yield functools.partial(open_stream, client)

    return lambda: loops.run("uvloop", _in_time, work, connect)


def first_answers(count: int) -> Work:
    """From no connection to the echo of one byte on a stream. Closing is not timed."""

    async def work(connect: Connect) -> Timing:
        timings = []
        for _ in range(count):
            watch = Stopwatch()
            async with connect() as open_stream:
                stream = await open_stream(ECHO)
                await stream.send_all(b"?")
                assert await stream.receive_some() == b"?"
                timings.append(watch.per(count))
        return Timing(*map(sum, zip(*timings, strict=True)))

    return work


def upload(size: int, count: int, streams: int = 1, spreads: list[float] | None = None) -> Work:
    """The time for a write. `spreads` gets the first stream's finishing time over the last's."""
    block = bytes(size)

    async def work(connect: Connect) -> Timing:
        async def send(stream: Any) -> None:
            for _ in range(count):
                await stream.send_all(block)
            await stream.send_eof()
            assert int.from_bytes(await stream.receive_some()) == count * size
            finished.append(time.perf_counter() - start)

        async with connect() as open_stream:
            opened = [await open_stream(_SINKS[number % 2]) for number in range(streams)]
            finished, start, watch = [], time.perf_counter(), Stopwatch()
            async with anyio.create_task_group() as tasks:
                for stream in opened:
                    tasks.start_soon(send, stream)
            if spreads is not None:
                spreads.append(finished[0] / finished[-1])
            return watch.per(count * streams)

    return work


def download(size: int, count: int) -> Work:
    async def work(connect: Connect) -> Timing:
        async with connect() as open_stream:
            stream, left, watch = await open_stream(_SOURCE), size * count, Stopwatch()
            await stream.send_all(struct.pack(">QQ", size, count))
            while left:
                data = await stream.receive_some()
                assert data, "the stream ended early"
                left -= len(data)
            return watch.per(count)

    return work
