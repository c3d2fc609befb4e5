"""The Argon2id cost that takes a given time on this machine."""

import contextlib
import math
import os
import time
from pathlib import Path

from p2pident._sealing import DEFAULT_COST, DEFAULT_LIMITS, SALT_SIZE, Argon2Cost, SealingKey

_MIB = 1024  # in KiB
_CONTAINER_LIMITS = ("/sys/fs/cgroup/memory.max", "/sys/fs/cgroup/memory/memory.limit_in_bytes")


def _most_memory_kib() -> int:
    """An eighth of what there is, since four runs may overlap, and the node needs some too."""
    sizes = [8 * 1024 * DEFAULT_LIMITS.memory_kib]
    with contextlib.suppress(AttributeError, ValueError, OSError):
        sizes.append(os.sysconf("SC_PHYS_PAGES") * os.sysconf("SC_PAGE_SIZE"))
    for path in _CONTAINER_LIMITS:
        with contextlib.suppress(ValueError, OSError):
            sizes.append(int(Path(path).read_text()))
    return min(sizes) // 8 // 1024


def _work(cost: Argon2Cost) -> int:
    return cost.memory_kib * cost.passes


def _cost_of(work: float) -> Argon2Cost:
    """Memory before passes, as RFC 9106 advises. Past the default limits no file would open."""
    most = max(_most_memory_kib(), DEFAULT_COST.memory_kib)
    work = min(max(work, _work(DEFAULT_COST)), most * DEFAULT_LIMITS.passes)
    passes = max(math.ceil(work / most), DEFAULT_COST.passes)
    memory_kib = max(int(work / passes) // _MIB * _MIB, DEFAULT_COST.memory_kib)
    return Argon2Cost(memory_kib=memory_kib, passes=passes)


def _seconds(cost: Argon2Cost) -> float:
    start = time.perf_counter()
    SealingKey(b"a trial", bytes(SALT_SIZE), cost).close()
    return time.perf_counter() - start


def tune(seconds: float) -> tuple[Argon2Cost, float]:
    """The cost, never below the default, and the time that it should take."""
    cost = DEFAULT_COST
    for _ in range(2):  # time is not quite in proportion to work, so the first guess is tried too
        rate = _work(cost) / _seconds(cost)
        tried, cost = cost, _cost_of(rate * seconds)
        if cost == tried:
            break
    return cost, _work(cost) / rate
