"""A bounded load run against our own server on loopback. It fails if any honest client does.

Needs Linux's /proc.
"""

import contextlib
import json
import os
import random
import resource
import statistics
import subprocess
import sys
import time
from collections.abc import AsyncIterator

import trio

from p2pident import PrivateKey
from p2pident.net import SecureStream, dial
from p2pident.net.server import MAX_HANDSHAKES

_CLIENT = PrivateKey.generate()
_OPENING = b"\x13/multistream/1.0.0\n\x07/noise\n"


class Run:
    def __init__(self, server: subprocess.Popen[str]) -> None:
        self._server = server
        self._address = server.stdout.readline().strip()
        self._waits: list[float] = []

    def usage(self, when: str) -> dict[str, int]:
        print(file=self._server.stdin, flush=True)
        usage = json.loads(self._server.stdout.readline())
        print(f"  {when}: " + ", ".join(f"{value:,} {name}" for name, value in usage.items()))
        return usage

    async def _echo(self, stream: SecureStream) -> None:
        await stream.send_all(message := os.urandom(32))
        with trio.fail_after(30):
            assert await stream.receive_some() == message

    async def _honest(self) -> SecureStream:
        start = time.perf_counter()
        await self._echo(stream := await dial(_CLIENT, self._address))
        self._waits.append(time.perf_counter() - start)
        return stream

    async def _visit(self, count: int, at_once: int) -> None:
        async def client() -> None:
            for _ in range(count // at_once):
                await (await self._honest()).aclose()

        self._waits.clear()
        start = time.perf_counter()
        async with trio.open_nursery() as nursery:
            for _ in range(at_once):
                nursery.start_soon(client)
        took, waits = time.perf_counter() - start, self._waits
        print(f"  {len(waits):,} honest handshakes in {took:.1f} s, and none failed")
        print(f"  each took {statistics.median(waits):.3f} s, and {max(waits):.3f} s at worst")

    async def _misbehave(self, stall: bool) -> None:
        """Connect again whenever the server hangs up."""
        while True:
            sent = random.choice(
                [b"", _OPENING[:9], _OPENING, _OPENING + b"\0\x20" + os.urandom(32)]
            )
            port = int(self._address.split("/")[4])
            async with await trio.open_tcp_stream("127.0.0.1", port) as stream:
                with contextlib.suppress(trio.BrokenResourceError):
                    await stream.send_all(sent + (b"" if stall else os.urandom(70_000)))
                    async for _ in stream:
                        pass
            await trio.sleep(0.05)

    @contextlib.asynccontextmanager
    async def _among(self, stalling: int, garbling: int) -> AsyncIterator[None]:
        async with trio.open_nursery() as nursery:
            for number in range(stalling + garbling):
                nursery.start_soon(self._misbehave, number < stalling)
            await trio.sleep(1)
            yield
            nursery.cancel_scope.cancel()

    async def busy(self) -> None:
        print("1,000 open connections, 100 clients that stall and 10 that send garbage")
        async with self._among(100, 10):
            held = [await self._honest() for _ in range(1000)]
            await self._visit(10_000, 50)
            self.usage("at the peak")
            for stream in held:
                await self._echo(stream)
                await stream.aclose()

    async def crowded(self) -> None:
        print(f"{4 * MAX_HANDSHAKES:,} clients that stall, for {MAX_HANDSHAKES} slots")
        async with self._among(4 * MAX_HANDSHAKES, 0):
            await self._visit(100, 20)
            self.usage("at the peak")

    async def settled(self, when: str) -> dict[str, int]:
        await trio.sleep(2)
        return self.usage(when)

    async def all_of_it(self) -> None:
        print("Warming up")
        await self._visit(100, 10)
        baseline = await self.settled("baseline")
        for phase in (self.busy, self.crowded, self.busy):
            await phase()
            after = await self.settled("afterwards")
            assert after["descriptors"] == baseline["descriptors"], "descriptors leaked"
            assert after["allocated blocks"] < baseline["allocated blocks"] * 1.02, "memory leaked"


def main() -> None:
    _, hard = resource.getrlimit(resource.RLIMIT_NOFILE)
    resource.setrlimit(resource.RLIMIT_NOFILE, (min(hard, 8192), hard))
    command = [sys.executable, "-m", "interop.bench.load_server"]
    with subprocess.Popen(
        command, stdin=subprocess.PIPE, stdout=subprocess.PIPE, text=True
    ) as server:
        trio.run(Run(server).all_of_it)


if __name__ == "__main__":
    main()
