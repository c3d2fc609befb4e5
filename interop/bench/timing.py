"""Contenders timed turn by turn, so that whatever else the machine does falls on all alike."""

import gc
import re
import statistics
import time
from collections.abc import Callable, Iterable
from dataclasses import dataclass
from typing import Any, NamedTuple

from interop.peer import Peer

US, PY, GO, BARE = "p2pident", "py-libp2p", "go-libp2p", "bare"
COLUMNS = (US, PY, GO, BARE)


@dataclass
class Options:
    # A row ends early once it has had this many seconds and this many rounds.
    seconds: float = 2
    rounds: int = 3
    # Only rows whose titles match are run.
    rows: str = ""
    clock: str = "wall"
    write: bool = False


OPTIONS = Options()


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


def in_go(go: Peer, work: str, count: int, **fields: object) -> Contender:
    def run() -> Timing:
        reply = go.call("bench", work=work, count=count, **fields)
        return Timing(reply["wall"] / count, reply["cpu"] / count)

    return run


class Ratio(NamedTuple):
    value: float
    words: str
    target: float | None = None
    met: bool = True


class Result(NamedTuple):
    """A row's time and ratios, or a remark's two texts."""

    title: str
    ours: float | str
    outcome: list[Ratio] | str


RESULTS: list[Result] = []


@dataclass(frozen=True)
class Target:
    """To be `speed` times as fast as a rival, or to take at most `time` times as long."""

    rival: str
    speed: float | None = None
    time: float | None = None
    clock: str | None = None

    def judge(self, rounds: dict[str, list[Timing]]) -> Ratio:
        clock, pairs = self.clock or OPTIONS.clock, zip(rounds[US], rounds[self.rival], strict=True)
        ratio = statistics.median(getattr(a, clock) / getattr(b, clock) for a, b in pairs)
        if self.speed is not None:
            return Ratio(1 / ratio, f"as fast as {self.rival}", self.speed, 1 / ratio >= self.speed)
        words = f"the {'CPU ' * (clock == 'cpu')}time of {self.rival}"
        return Ratio(ratio, words, self.time, self.time is None or ratio <= self.time)


def span(values: Iterable[float], show: Callable[[float], str]) -> str:
    """The lowest and the highest, or one figure if they read the same."""
    ordered = sorted(values)
    return " to ".join(dict.fromkeys(map(show, (ordered[0], ordered[-1]))))


def described(ratios: Iterable[Ratio], digits: str = ".2f") -> str:
    """Ratios to the same rival are given as one range."""
    groups: dict[str, list[Ratio]] = {}
    for ratio in ratios:
        groups.setdefault(ratio.words, []).append(ratio)
    texts = []
    for words, group in groups.items():
        values = span((r.value for r in group), lambda value: format(value, digits))
        texts.append(f"{values}x {words}")
        if len(targets := {r.target for r in group}) == 1 and None not in targets:
            texts[-1] += f" (target {targets.pop():g}x{verdict(all(r.met for r in group))}"
    return "; ".join(texts)


def verdict(met: bool) -> str:
    return ")" if met else ", **missed**)"


def shown(seconds: float) -> str:
    scale, unit = next(
        pair for pair in ((1, "s"), (1e-3, "ms"), (1e-6, "µs"), (1e-9, "ns")) if seconds >= pair[0]
    )
    return f"{seconds / scale:.3g} {unit}"


def interleave(contenders: dict[str, Contender], count: int) -> dict[str, list[Timing]]:
    rounds: dict[str, list[Timing]] = {name: [] for name in contenders}
    deadline = time.perf_counter() + OPTIONS.seconds
    for number in range(count + 1):
        if number > OPTIONS.rounds and time.perf_counter() > deadline:
            break
        for name in list(contenders)[:: -1 if number % 2 else 1]:
            gc.collect()
            rounds[name].append(contenders[name]())
    return {name: timings[1:] for name, timings in rounds.items()}  # the first warms up


def median(timings: list[Timing]) -> float:
    return statistics.median(getattr(timing, OPTIONS.clock) for timing in timings)


def wanted(title: str) -> bool:
    return bool(re.search(OPTIONS.rows, title, re.IGNORECASE))


def row(
    title: str, contenders: dict[str, Contender], *targets: Target, rounds: int = 15
) -> dict[str, list[Timing]]:
    """Time and print a row. Returns each contender's rounds, or nothing if it is not wanted."""
    if not wanted(title):
        return {}
    results = interleave(contenders, rounds)
    cells = [shown(median(results[name])) if name in results else "" for name in COLUMNS]
    ratios = [target.judge(results) for target in targets]
    RESULTS.append(Result(title, median(results[US]), ratios))
    print("|", " | ".join([title, *cells, described(ratios)]), "|")
    return results


def remark(title: str, ours: str, result: str) -> None:
    RESULTS.append(Result(title, ours, result))
    print(f"| {title} | {ours} | | | | {result} |")
