"""--unlock-time's arithmetic, on machines of made-up speed and memory."""

import os

import pytest

from p2pident._sealing import DEFAULT_COST, DEFAULT_LIMITS
from p2pident.store import tuning

GIB = 1024 * 1024


@pytest.fixture(autouse=True)
def _a_gib_a_second(monkeypatch):
    monkeypatch.setattr(tuning, "_seconds", lambda cost: cost.memory_kib * cost.passes / GIB)


@pytest.mark.parametrize("memory", [1000, GIB // 8, GIB // 3, GIB])
@pytest.mark.parametrize("seconds", [1e-9, 0.2, 1, 2.5, 7, 16, 1e308])
def test_a_cost_is_between_the_default_and_the_limits(monkeypatch, memory, seconds):
    monkeypatch.setattr(tuning, "_most_memory_kib", lambda: memory)
    cost, expected = tuning.tune(seconds)
    most = max(memory, DEFAULT_COST.memory_kib)
    assert DEFAULT_COST.memory_kib <= cost.memory_kib <= most
    assert DEFAULT_COST.passes <= cost.passes <= DEFAULT_LIMITS.passes
    possible = min(max(seconds, 3 / 16), most * 16 / GIB)
    assert expected == pytest.approx(possible, abs=1 / 16)  # one pass over the default memory


def test_memory_is_bounded_by_the_limits_and_by_a_container(monkeypatch, tmp_path):
    monkeypatch.setattr(os, "sysconf", lambda name: 2**20, raising=False)
    monkeypatch.setattr(tuning, "_CONTAINER_LIMITS", [limit := tmp_path / "memory.max"])
    limit.write_text("max\n")
    assert tuning._most_memory_kib() == DEFAULT_LIMITS.memory_kib
    limit.write_text(f"{2**30}\n")
    assert tuning._most_memory_kib() == GIB // 8
