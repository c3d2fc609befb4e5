"""A bounded load run against our own server on loopback: `load [trio] [asyncio] [uvloop]`.

It fails if an honest client does, or waits a second behind a flood, or if anything leaks.
It needs Linux.
"""

import contextlib
import json
import os
import resource
import statistics
import subprocess
import sys
import time
from collections import Counter
from collections.abc import Iterator

import trio

from p2pident import P2PIdentError, PrivateKey
from p2pident.net import SecureStream, dial

_LOOPS = ("trio", "asyncio", "uvloop")
_CLIENT = PrivateKey.generate()
_ELSEWHERE = "127.0.0.2"
_FLOOD = 10_000
_AMPLE, _SCARCE = 12_000, 256  # descriptors
_MAX_WAIT = 1.0
_MAX_GROWTH_MIB = 100


def _start(module: str, *arguments: object) -> subprocess.Popen[str]:
    command = [sys.executable, "-m", f"interop.bench.{module}", *map(str, arguments)]
    return subprocess.Popen(command, stdin=subprocess.PIPE, stdout=subprocess.PIPE, text=True)


class Run:
    def __init__(self, server: subprocess.Popen[str]) -> None:
        self._server = server
        self._address = server.stdout.readline().strip()
        self._waits: list[float] = []
        self.misses: list[str] = []

    def _ask(self, descriptors: int | str = "") -> dict[str, int]:
        print(descriptors, file=self._server.stdin, flush=True)
        return json.loads(self._server.stdout.readline())

    def _usage(self, when: str) -> dict[str, int]:
        usage = self._ask(_AMPLE)
        print(f"  {when}: " + ", ".join(f"{value:,} {name}" for name, value in usage.items()))
        return usage

    def _check(self, holds: bool, miss: str) -> None:
        if not holds:
            print(f"  FAILED: {miss}")
            self.misses.append(miss)

    async def _echo(self, stream: SecureStream) -> None:
        await stream.send_all(message := os.urandom(32))
        with trio.fail_after(30):
            if await stream.receive_some() != message:
                raise trio.BrokenResourceError("no echo came")

    async def _honest(self) -> SecureStream:
        start = time.perf_counter()
        await self._echo(stream := await dial(_CLIENT, self._address))
        self._waits.append(time.perf_counter() - start)
        return stream

    async def _visit(self, count: int, at_once: int, rest: float = 0) -> None:
        failures: Counter[str] = Counter()

        async def client() -> None:
            for _ in range(count // at_once):
                try:
                    await (await self._honest()).aclose()
                except (P2PIdentError, trio.BrokenResourceError) as error:
                    failures[str(error)] += 1
                await trio.sleep(rest)

        self._waits.clear()
        start = time.perf_counter()
        async with trio.open_nursery() as nursery:
            for _ in range(at_once):
                nursery.start_soon(client)
        took, waits = time.perf_counter() - start, self._waits
        print(f"  {len(waits):,} honest handshakes in {took:.1f} s; {failures.total()} failed")
        self._check(not failures, f"honest clients failed: {dict(failures)}")
        print(f"  each took {statistics.median(waits):.3f} s, and {max(waits):.3f} s at worst")

    @contextlib.contextmanager
    def _among(self, count: int, kind: str, source: str) -> Iterator[None]:
        with _start("load_flood", self._address.split("/")[4], source, kind, count) as flood:
            flood.stdout.readline()
            yield
            print(f"  the {kind} clients connected {int(flood.communicate()[0]):,} times")

    async def busy(self) -> None:
        print("1,000 open connections, 100 clients that stall and 10 that send garbage")
        with self._among(100, "stalled", "127.0.0.1"), self._among(10, "garbage", "127.0.0.1"):
            held = [await self._honest() for _ in range(1000)]
            await self._visit(10_000, 50)
            self._usage("at the peak")
            for stream in held:
                await self._echo(stream)
                await stream.aclose()

    async def rush(self, count: int, descriptors: int) -> None:
        print(f"{count:,} honest clients at once from one address, {descriptors:,} descriptors")
        self._ask(descriptors)
        await self._visit(count, count)

    async def flooded(self, kind: str, descriptors: int, baseline: dict[str, int]) -> None:
        print(f"{_FLOOD:,} {kind} clients from another address, {descriptors:,} descriptors")
        self._ask(descriptors)
        with self._among(_FLOOD, kind, _ELSEWHERE):
            # The first burst can overflow the system's backlog, and TCP tries again after 1 s.
            await (await self._honest()).aclose()
            print(f"  an honest handshake in the first burst took {self._waits[-1]:.3f} s")
            await self._visit(100, 10, rest=0.4)
            growth = self._usage("at the peak")["resident MiB"] - baseline["resident MiB"]
        self._check(max(self._waits) < _MAX_WAIT, f"an honest client waited {_MAX_WAIT:g} s")
        self._check(growth < _MAX_GROWTH_MIB, f"memory grew by {growth} MiB")

    async def _settled(self, when: str) -> dict[str, int]:
        await trio.sleep(2)
        return self._usage(when)

    async def all_of_it(self) -> None:
        print("Warming up")
        await self._visit(100, 10)
        baseline = await self._settled("baseline")
        floods = [
            (self.flooded, kind, descriptors, baseline)
            for descriptors in (_AMPLE, _SCARCE)
            for kind in ("silent", "stalled")
        ]
        rushes = [(self.rush, 3000, _AMPLE), (self.rush, 500, _SCARCE)]
        for phase, *arguments in [(self.busy,), *floods, *rushes]:
            await phase(*arguments)
            after = await self._settled("afterwards")
            self._check(after["descriptors"] == baseline["descriptors"], "descriptors leaked")
            blocks = after["allocated blocks"] / baseline["allocated blocks"]
            self._check(blocks < 1.02, "memory leaked")


def main() -> str | None:
    _, hard = resource.getrlimit(resource.RLIMIT_NOFILE)
    if hard < _AMPLE or not set(sys.argv[1:]) <= set(_LOOPS):
        return f"name loops among {', '.join(_LOOPS)}, and allow {_AMPLE:,} descriptors (ulimit -n)"
    resource.setrlimit(resource.RLIMIT_NOFILE, (_AMPLE, hard))
    misses = []
    for loop in sys.argv[1:] or _LOOPS:
        print(f"== The server on {loop}")
        with _start("load_server", loop) as server:
            trio.run((run := Run(server)).all_of_it)
        misses += [f"{loop}: {miss}" for miss in run.misses]
    return "\n".join(misses) or None


if __name__ == "__main__":
    sys.exit(main())
