"""Contenders timed turn by turn, so that whatever else the machine does falls on all alike."""

import gc
import statistics
import time
from collections.abc import Callable, Iterable
from dataclasses import dataclass
from typing import Any, NamedTuple

from interop.peer import Peer

US, PY, GO, BARE = "p2pident", "py-libp2p", "go-libp2p", "bare"
COLUMNS = (US, PY, GO, BARE)


class Timing(NamedTuple):
    """Seconds for one operation."""

    wall: float
    cpu: float


Contender = Callable[[], Timing]


class Stopwatch:
    def __init__(self) -> None:
        self._wall, self._cpu = time.perf_counter(), time.process_time()

    def per(self, count: int) -> Timing:
        wall, cpu = time.perf_counter() - self._wall, time.process_time() - self._cpu
        return Timing(wall / count, cpu / count)


def each(step: Callable[[Any], object], inputs: Callable[[], Iterable[Any]]) -> Contender:
    """Time `step` on inputs that are made anew, outside the timing, for every round."""

    def run() -> Timing:
        values = list(inputs())
        watch = Stopwatch()
        for value in values:
            step(value)
        return watch.per(len(values))

    return run


def in_go(go: Peer, work: str, count: int, **fields: bytes) -> Contender:
    def run() -> Timing:
        reply = go.call("bench", work=work, count=count, **fields)
        return Timing(reply["wall"] / count, reply["cpu"] / count)

    return run


@dataclass(frozen=True)
class Target:
    """To be `speed` times as fast as a rival, or to take at most `time` times as long."""

    rival: str
    speed: float | None = None
    time: float | None = None
    clock: str = "wall"

    def judge(self, rounds: dict[str, list[Timing]]) -> str:
        pairs = zip(rounds[US], rounds[self.rival], strict=True)
        ratio = statistics.median(getattr(a, self.clock) / getattr(b, self.clock) for a, b in pairs)
        if self.speed is not None:
            text = f"{1 / ratio:.2f}x as fast as {self.rival} (target {self.speed:g}x"
            return text + verdict(1 / ratio >= self.speed)
        text = f"{ratio:.2f}x the {'CPU ' * (self.clock == 'cpu')}time of {self.rival}"
        return (
            text
            if self.time is None
            else f"{text} (target {self.time:g}x{verdict(ratio <= self.time)}"
        )


def verdict(met: bool) -> str:
    return ")" if met else ", **missed**)"


def shown(seconds: float) -> str:
    scale, unit = next(
        pair for pair in ((1, "s"), (1e-3, "ms"), (1e-6, "µs"), (1e-9, "ns")) if seconds >= pair[0]
    )
    return f"{seconds / scale:.3g} {unit}"


def interleave(contenders: dict[str, Contender], count: int) -> dict[str, list[Timing]]:
    rounds: dict[str, list[Timing]] = {name: [] for name in contenders}
    for number in range(count + 1):
        for name in list(contenders)[:: -1 if number % 2 else 1]:
            gc.collect()
            rounds[name].append(contenders[name]())
    return {name: timings[1:] for name, timings in rounds.items()}  # the first warms up


def median(timings: list[Timing]) -> float:
    return statistics.median(timing.wall for timing in timings)


def row(title: str, contenders: dict[str, Contender], *targets: Target, rounds: int = 15) -> None:
    results = interleave(contenders, rounds)
    cells = [shown(median(results[name])) if name in results else "" for name in COLUMNS]
    print("|", " | ".join([title, *cells, "; ".join(t.judge(results) for t in targets)]), "|")


def remark(title: str, ours: str, result: str) -> None:
    print(f"| {title} | {ours} | | | | {result} |")
