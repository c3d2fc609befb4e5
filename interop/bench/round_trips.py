"""Whole dials through a relay on loopback that adds 50 ms to each round trip.

The relay accepts at once, so TCP's own round trip is not in the time.
"""

import asyncio
import contextlib
import statistics
import time
from collections.abc import AsyncIterator

import trio

from interop.bench.timing import remark, verdict
from interop.peer import STACKS, Peer
from p2pident import PrivateKey, aio, net

_ROUND_TRIP, _DIALS = 0.05, 7


async def _delay(reader: asyncio.StreamReader, writer: asyncio.StreamWriter) -> None:
    loop = asyncio.get_running_loop()

    def deliver(data: bytes) -> None:
        if not writer.is_closing():
            writer.write(data)

    with contextlib.suppress(ConnectionError):
        while data := await reader.read(65_536):
            loop.call_later(_ROUND_TRIP / 2, deliver, data)
    loop.call_later(_ROUND_TRIP, writer.close)


@contextlib.asynccontextmanager
async def _far_away(address: str) -> AsyncIterator[str]:
    port = address.split("/")[4]

    async def relay(reader: asyncio.StreamReader, writer: asyncio.StreamWriter) -> None:
        far_reader, far_writer = await asyncio.open_connection("127.0.0.1", port)
        with contextlib.suppress(asyncio.CancelledError):
            await asyncio.gather(_delay(reader, far_writer), _delay(far_reader, writer))

    with contextlib.closing(await asyncio.start_server(relay, "127.0.0.1", 0)) as server:
        yield address.replace(f"/tcp/{port}/", f"/tcp/{server.sockets[0].getsockname()[1]}/")


async def _dial_on_trio(key: PrivateKey, address: str) -> tuple[float, float]:
    start = time.perf_counter()
    async with await net.dial(key, address) as stream:
        proved = time.perf_counter()
        await stream.send_all(b"?")
        assert await stream.receive_some() == b"?"
        return proved - start, time.perf_counter() - start


async def _ours() -> list[float]:
    """Round trips until the dial returns, and until the first write is answered."""

    async def echo(reader: asyncio.StreamReader, writer: asyncio.StreamWriter) -> None:
        writer.write(await reader.read(1))
        writer.close()

    key = PrivateKey.generate()
    async with (
        await aio.start_server(PrivateKey.generate(), echo) as server,
        _far_away(str(server.addresses[0])) as address,
    ):
        times = [
            await asyncio.to_thread(trio.run, _dial_on_trio, key, address) for _ in range(_DIALS)
        ]
    return [statistics.median(column) / _ROUND_TRIP for column in zip(*times, strict=True)]


async def _theirs(name: str) -> float:
    """Round trips until a stack's own dial of its own kind returns, muxer included."""
    times = []
    with Peer(STACKS[name]) as dialer, Peer(STACKS[name]) as listener:
        for _ in range(_DIALS):
            *_, started = (
                each.call("start", private_key=PrivateKey.generate().to_protobuf())
                for each in (dialer, listener)
            )
            async with _far_away(started["address"]) as address:
                start = time.perf_counter()
                await asyncio.to_thread(dialer.call, "dial", address=address)
                times.append(time.perf_counter() - start)
    return statistics.median(times) / _ROUND_TRIP


def dial(_: Peer) -> None:
    returned, answered = asyncio.run(_ours())
    theirs = ", ".join(f"{name} {asyncio.run(_theirs(name)):.1f}" for name in STACKS)
    remark(
        "round trips after TCP's: a dial, and its first answer",
        f"{returned:.1f}, {answered:.1f}",
        f"(target 2{verdict(round(answered) <= 2)}; the stacks' own dials: {theirs}",
    )
