"""A bounded load run against our own node on loopback. It needs Linux.

It fails if an honest client does, or waits a second behind a flood, or if anything leaks. With no
names it runs every phase on Trio, and five on each other loop.
"""

import argparse
import contextlib
import gc
import json
import math
import os
import resource
import ssl
import statistics
import subprocess
import sys
import time
from collections import Counter
from collections.abc import AsyncIterator, Awaitable, Callable
from functools import partial
from typing import Any

import trio

from interop.bench import page
from interop.bench.load_server import STUCK
from interop.bench.timing import span
from interop.connections import ECHO, NOISE, QUIC, TLS, Setup
from interop.loops import LOOPS
from p2pident import P2PIdentError, PrivateKey, net
from p2pident._connection.budget import MAX_BUFFERED

Visit = Callable[[], Awaitable[Any]]
_CLIENT = PrivateKey.generate()
_ELSEWHERE = "127.0.0.2"
_AMPLE, _CROWDED, _SCARCE = 12_000, 1024, 256  # descriptors
_MAX_WAIT, _MAX_GROWTH_MIB = 1.0, 100
_IDLE, _MAX_KB_EACH, _MAX_WAIT_AMONG_IDLE = 5000, 60, 0.2
# Each kind of flood in load_flood.py: how honest clients connect meanwhile, and its size.
_FLOODS = {
    "silent": (NOISE, 10_000),
    "noise": (NOISE, 10_000),
    "tls": (TLS, 10_000),
    "ws": (Setup("ws", "noise"), 10_000),
    "wss": (Setup("wss", "noise"), 10_000),
    "quic": (QUIC, 2000),
    "quic-retry": (QUIC, 2000),
}


def _start(module: str, *arguments: object) -> subprocess.Popen[str]:
    command = [sys.executable, "-m", f"interop.bench.{module}", *map(str, arguments)]
    return subprocess.Popen(command, stdin=subprocess.PIPE, stdout=subprocess.PIPE, text=True)


async def _echo(connection: Any) -> None:
    with trio.fail_after(30):
        async with await connection.open_stream(ECHO) as stream:
            await stream.send_all(message := os.urandom(32))
            if await stream.receive_some() != message:
                raise trio.BrokenResourceError("no echo came")


async def _repeat(visit: Visit, count: int, at_once: int) -> None:
    async def client() -> None:
        for _ in range(count // at_once):
            await visit()

    async with trio.open_nursery() as nursery:
        for _ in range(at_once):
            nursery.start_soon(client)


async def _keep_starting(nursery: trio.Nursery, visit: Visit) -> None:
    """Start ten visits a second, however long each takes."""
    while True:
        nursery.start_soon(visit)
        await trio.sleep(0.1)


class Run:
    """One phase. It has a server of its own, since resident memory stays near an earlier peak."""

    def __init__(self, title: str, server: subprocess.Popen[str]) -> None:
        self._title, self._server = title, server
        self._addresses, web_pem = json.loads(server.stdout.readline())
        self._web_context = ssl.create_default_context(cadata=web_pem)
        self._baseline: dict[str, int] = {}
        self._may_hold_memory = False
        self.misses: list[str] = []
        self.slowest = self.growth_mib = 0.0

    def _ask(self, descriptors: int | str = "") -> dict[str, int]:
        print(descriptors, file=self._server.stdin, flush=True)
        return json.loads(self._server.stdout.readline())

    def _note_peak(self) -> None:
        usage = self._ask(_AMPLE)
        print("  at the peak: " + ", ".join(f"{value:,} {name}" for name, value in usage.items()))
        self.growth_mib = (usage["resident KiB"] - self._baseline["resident KiB"]) / 1024

    def _check(self, holds: bool, miss: str) -> None:
        if not holds:
            print(f"  FAILED: {miss}")
            self.misses.append(f"{self._title}: {miss}")

    def _connect(self, setup: Setup) -> Any:
        options = {"ssl_context": self._web_context} if setup.transport == "wss" else {}
        address = self._addresses[setup.transport]
        return net.connect(_CLIENT, address, security=[setup.security], **options)

    @contextlib.asynccontextmanager
    async def _honest(
        self, setup: Setup, when: str, limit: float = math.inf
    ) -> AsyncIterator[Visit]:
        """Yields a call that connects and waits for an echo. Its waits are judged at the end."""
        failures: Counter[str] = Counter()
        waits = []

        async def visit() -> None:
            start = time.perf_counter()
            try:
                async with self._connect(setup) as connection:
                    await _echo(connection)
                    waits.append(time.perf_counter() - start)
            except* (P2PIdentError, trio.BrokenResourceError, trio.TooSlowError) as errors:
                failures[repr(errors.exceptions[0])] += 1
                waits.append(time.perf_counter() - start)

        yield visit
        typical, worst = statistics.median(waits), max(waits)
        print(
            f"  {len(waits):,} honest clients {when}: {typical:.3f} s, and {worst:.3f} s at worst"
        )
        self._check(not failures, f"honest clients failed {when}: {dict(failures)}")
        self._check(worst < limit, f"an honest client waited {worst:.2f} s {when}")
        self.slowest = max(self.slowest, worst)

    @contextlib.asynccontextmanager
    async def _holding(self, count: int) -> AsyncIterator[None]:
        """Identified connections, which stay idle through the block and must work after it."""
        done = trio.Event()

        async def hold(task_status: Any) -> None:
            async with self._connect(NOISE) as connection:
                await connection.identify()
                task_status.started()
                await done.wait()
                await _echo(connection)

        async with trio.open_nursery() as nursery:
            for _ in range(count):
                await nursery.start(hold)
            yield
            done.set()

    @contextlib.asynccontextmanager
    async def _flood(
        self, count: int, kind: str, setup: Setup, source: str
    ) -> AsyncIterator[Visit]:
        """Entered as the flood begins. Yields a call that waits until each client has tried."""
        port = self._addresses[setup.transport].split("/")[4]
        with _start("load_flood", port, source, kind, count) as flood:
            await (next_line := partial(trio.to_thread.run_sync, flood.stdout.readline))()
            yield next_line
            print(f"  the {kind} clients tried {int(flood.communicate()[0]):,} times")

    async def idle(self) -> None:
        async with self._holding(_IDLE):
            self._note_peak()
            print(f"  each takes {(each := self.growth_mib * 2**20 / 1000 / _IDLE):.1f} kB")
            async with self._honest(NOISE, "among them", _MAX_WAIT_AMONG_IDLE) as visit:
                await _repeat(visit, 20, at_once=1)
        self._check(each < _MAX_KB_EACH, f"an idle connection takes {each:.1f} kB")

    async def busy(self) -> None:
        async with (
            self._flood(100, "noise", NOISE, "127.0.0.1"),
            self._flood(10, "garbage", NOISE, "127.0.0.1"),
            self._holding(1000),
            self._honest(NOISE, "among them") as visit,
        ):
            await _repeat(visit, 1000, at_once=50)
            self._note_peak()

    async def rush(self, count: int, descriptors: int) -> None:
        self._ask(descriptors)
        async with self._honest(NOISE, "at once") as visit:
            await _repeat(visit, count, at_once=count)
        self._note_peak()

    async def flooded(self, kind: str, descriptors: int = _AMPLE) -> None:
        setup, count = _FLOODS[kind]
        self._ask(descriptors)
        async with self._flood(count, kind, setup, _ELSEWHERE) as all_have_tried:
            async with (
                self._honest(setup, "in the first burst", _MAX_WAIT) as visit,
                trio.open_nursery() as visits,
                trio.open_nursery() as arrivals,
            ):
                arrivals.start_soon(_keep_starting, visits, visit)
                await all_have_tried()
                visits.start_soon(visit)
                arrivals.cancel_scope.cancel()
            async with (
                self._honest(setup, "after it", _MAX_WAIT) as visit,
                trio.open_nursery() as visits,
            ):
                with trio.move_on_after(2):
                    await _keep_starting(visits, visit)
            self._note_peak()
        self._check(self.growth_mib < _MAX_GROWTH_MIB, f"memory grew by {self.growth_mib:.0f} MiB")

    async def hoarded(self) -> None:
        """One peer leaves four times the default `max_buffered` unread, on closed connections."""

        async def hoard() -> None:
            with contextlib.suppress(P2PIdentError):
                async with net.connect(hoarder, self._addresses["tcp"]) as connection:
                    for _ in range(255):
                        await (await connection.open_stream(STUCK)).send_all(bytes(250_000))

        hoarder = PrivateKey.generate()
        async with self._holding(10), self._honest(NOISE, "meanwhile", _MAX_WAIT) as visit:
            for _ in range(4 * MAX_BUFFERED // (255 * 250_000)):
                await hoard()
                await visit()
            self._note_peak()
        limit = 1.5 * MAX_BUFFERED / 2**20
        self._check(self.growth_mib < limit, f"memory grew by {self.growth_mib:.0f} MiB")
        self._may_hold_memory = True  # what is within the limit stays, as the handlers never end

    async def crowded(self) -> None:
        """One peer proves itself again and again, and keeps each connection."""
        async with (
            self._holding(10),
            trio.open_nursery() as nursery,
        ):

            async def keep(task_status: Any) -> None:
                with contextlib.suppress(P2PIdentError):
                    async with net.connect(crowder, self._addresses["tcp"]) as connection:
                        task_status.started()
                        await connection.wait_closed()

            crowder = PrivateKey.generate()
            for _ in range(3 * _CROWDED):
                await nursery.start(keep)
            async with self._honest(NOISE, "meanwhile", _MAX_WAIT) as visit:
                await _repeat(visit, 20, at_once=1)
            self._check((held := self._ask()["descriptors"]) < _CROWDED - 32, f"it holds {held}")
            self._note_peak()
            nursery.cancel_scope.cancel()

    async def through(self, phase: Callable[["Run"], Awaitable[None]]) -> None:
        for setup in dict(_FLOODS.values()):  # so that the baseline includes what is loaded late
            for _ in range(3):
                async with self._connect(setup) as connection:
                    await connection.identify()
                    await _echo(connection)
        await trio.sleep(0.2)
        self._baseline = self._ask()
        await phase(self)

    def check_for_leaks(self) -> None:
        """A QUIC client leaves in silence, so its handshake is held until it times out."""
        deadline = time.monotonic() + 20
        while True:
            usage = self._ask(_AMPLE)
            leaks = [
                f"{usage[name]:,} {name}, from {self._baseline[name]:,}"
                for name, limit in (("descriptors", 1), ("allocated blocks", 1.02))
                if usage[name] > self._baseline[name] * limit
                and not (self._may_hold_memory and name == "allocated blocks")
            ]
            if not leaks or time.monotonic() > deadline:
                return self._check(not leaks, f"it still holds {' and '.join(leaks)}")
            time.sleep(1)


# Each phase's row in docs/performance.md, and its work.
PHASES = {
    "idle": (f"{_IDLE:,} idle connections, each identified", Run.idle),
    "busy": ("1,000 open connections, 100 stalled clients, 10 sending garbage", Run.busy),
    **{
        kind: (
            f"a flood of {count:,} on {'QUIC' if setup is QUIC else 'TCP or WebSocket'}",
            partial(Run.flooded, kind=kind),
        )
        for kind, (setup, count) in _FLOODS.items()
    },
    **{
        f"scarce-{kind}": (
            f"a flood, with {_SCARCE} descriptors",
            partial(Run.flooded, kind=kind, descriptors=_SCARCE),
        )
        for kind in ("silent", "noise")
    },
    "hoard": ("a peer that leaves 2 GB unread", Run.hoarded),
    "crowd": (f"a peer that keeps 3,000 connections, with {_CROWDED:,} descriptors", Run.crowded),
    "rush": ("3,000 honest clients at once", partial(Run.rush, count=3000, descriptors=_AMPLE)),
    "scarce-rush": (
        f"500 at once, with {_SCARCE} descriptors",
        partial(Run.rush, count=500, descriptors=_SCARCE),
    ),
}
_NAMES = [*PHASES, "mesh"]
_ON_EVERY_LOOP = ("idle", "noise", "quic-retry", "hoard", "mesh")


def _plan(names: list[str]) -> list[tuple[str, str]]:
    loops = [name for name in LOOPS if name in names] or LOOPS
    phases = [name for name in _NAMES if name in names] or _NAMES
    return [
        (loop, phase)
        for loop in loops
        for phase in phases
        if names or loop == "trio" or phase in _ON_EVERY_LOOP
    ]


def _run_all(plan: list[tuple[str, str]]) -> dict[str, list[Run]]:
    rows: dict[str, list[Run]] = {}
    with contextlib.ExitStack() as servers:
        for loop, phase in plan:
            label, work = PHASES[phase]
            descriptors = _CROWDED if phase == "crowd" else _AMPLE
            print(f"{loop} {phase}: {label}")
            run = Run(
                f"{loop} {phase}", servers.enter_context(_start("load_server", loop, descriptors))
            )
            trio.run(run.through, work)
            gc.collect()
            rows.setdefault(label, []).append(run)
        print("Checking each server for leaks")  # last, so that no phase waits for a timeout
        for runs in rows.values():
            for run in runs:
                run.check_for_leaks()
    return rows


def main() -> str | None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("names", nargs="*", help=f"loops, phases: {', '.join([*LOOPS, *_NAMES])}")
    parser.add_argument("--write", action="store_true", help="update docs/performance.md")
    arguments = parser.parse_args()
    if unknown := set(arguments.names) - {*LOOPS, *_NAMES}:
        parser.error(f"unknown loop or phase: {', '.join(unknown)}")
    _, hard = resource.getrlimit(resource.RLIMIT_NOFILE)
    if hard < _AMPLE:
        return f"allow {_AMPLE:,} descriptors (ulimit -n)"
    resource.setrlimit(resource.RLIMIT_NOFILE, (_AMPLE, hard))
    sys.stdout.reconfigure(line_buffering=True)
    # A full collection stops thousands of clients here for a second, which would count as the
    # server's delay. So those happen between phases. The server collects as usual.
    gc.set_threshold(*gc.get_threshold()[:2], 1_000_000)
    plan = _plan(arguments.names)
    rows = _run_all([step for step in plan if step[1] != "mesh"])
    misses = [miss for runs in rows.values() for run in runs for miss in run.misses]
    for loop in (loop for loop, phase in plan if phase == "mesh"):
        print(f"{loop} mesh: ten nodes that restart at random")
        if subprocess.call([sys.executable, "-m", "interop.bench.load_mesh", loop]):
            misses.append(f"{loop} mesh: it failed")
    cells = {
        label: [
            span((run.slowest for run in runs), "{:.3f}".format) + " s",
            span((run.growth_mib for run in runs), "{:.0f}".format) + " MiB",
        ]
        for label, runs in rows.items()
    }
    print("\n| phase | the slowest honest client | memory added |\n| --- | --- | --- |")
    for label, texts in cells.items():
        print("|", " | ".join([label, *texts]), "|")
    if arguments.write:
        page.update(cells)
    return "\n".join(misses) or None


if __name__ == "__main__":
    sys.exit(main())
