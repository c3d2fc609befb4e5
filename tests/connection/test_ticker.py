"""The one timer that the hosts of a loop share."""

import contextvars

import anyio
import pytest

from p2pident._connection import ticker
from p2pident.aio import runtime as on_asyncio
from p2pident.net import runtime as on_trio
from tests.connection.loops import on_every_loop, until

WHO = contextvars.ContextVar("who")


@pytest.fixture(autouse=True)
def quick_ticks(monkeypatch):
    monkeypatch.setattr(ticker, "TICK", 0.01)


def runtime_of(loop):
    return (on_trio if loop.name == "trio" else on_asyncio).RUNTIME


@on_every_loop
async def test_each_is_called_in_its_own_context_until_it_leaves(loop):
    calls, stop = [], {}
    for name in "ab":
        WHO.set(name)
        stop[name] = ticker.subscribe(runtime_of(loop), lambda: calls.append(WHO.get()))
    await until(lambda: len(calls) >= 4)
    assert calls[:4] == ["a", "b", "a", "b"]
    stop["a"]()  # the one that started the timer
    calls.clear()
    await until(lambda: len(calls) >= 2)
    stop["b"]()
    assert set(calls) == {"b"}


@on_every_loop
async def test_the_timer_stops_when_all_have_left_and_starts_again(loop):
    runtime, tasks = runtime_of(loop), len(anyio.get_running_tasks())
    for _ in range(2):
        stop = ticker.subscribe(runtime, (called := anyio.Event()).set)
        await called.wait()
        stop()
        await anyio.sleep(0.05)
        assert runtime.current_loop() not in ticker._by_loop
        assert len(anyio.get_running_tasks()) == tasks


@on_every_loop
async def test_a_fault_in_one_is_reported_and_the_others_go_on(loop, monkeypatch):
    runtime, reported, calls = runtime_of(loop), [], []
    monkeypatch.setattr(type(runtime), "report", lambda *told: reported.append(type(told[-1])))
    stops = [ticker.subscribe(runtime, each) for each in (lambda: 1 / 0, lambda: calls.append(1))]
    await until(lambda: len(calls) >= 2)
    for stop in stops:
        stop()
    assert reported == [ZeroDivisionError] * len(calls)
