"""Blocking work, off the loop of Trio or asyncio. Neither is imported unless it is running."""

import contextlib
import contextvars
import functools
import sys
import threading
import weakref
from collections.abc import Callable
from typing import Any, ParamSpec, TypeVar

_P = ParamSpec("_P")
_T = TypeVar("_T")

# Each KDF run holds its whole memory cost, so this bounds the total on one loop.
_MAX_KDF_RUNS = 4
_MAX_THREADS = 40  # as Trio's default

# A limiter lives only while calls hold it, so that no finished loop is kept alive.
_limiters: weakref.WeakValueDictionary[object, Any] = weakref.WeakValueDictionary()
# In a thread that works for asyncio: its `loop`, and the event that its caller is `cancelled`.
_worker = threading.local()


def in_trio() -> bool:
    if "trio" not in sys.modules:
        return False
    import trio

    return bool(trio.lowlevel.in_trio_task())  # type: ignore[attr-defined, unused-ignore]


async def run_io(function: Callable[_P, _T], /, *args: _P.args, **kwargs: _P.kwargs) -> _T:
    """Once begun, run to the end even if cancelled, so that no write stops half-way."""
    run = _on_trio if in_trio() else _on_asyncio
    return await run(functools.partial(function, *args, **kwargs))


async def run_kdf(function: Callable[_P, _T], /, *args: _P.args, **kwargs: _P.kwargs) -> _T:
    """As `run_io`, for work that may run a password KDF."""
    run = _on_trio if in_trio() else _on_asyncio
    return await run(functools.partial(function, *args, **kwargs), kdf=True)


async def run_abandonable(function: Callable[[], _T]) -> _T:
    """For work that writes nothing, so that cancellation need not wait for it."""
    run = _on_trio if in_trio() else _on_asyncio
    return await run(function, abandon=True)


def check_cancelled() -> None:
    """In a worker: raise the loop's own exception if the caller has been cancelled."""
    if not hasattr(_worker, "loop"):
        import trio

        trio.from_thread.check_cancelled()
    elif _worker.cancelled.is_set():
        import asyncio

        raise asyncio.CancelledError


def call_on_loop(function: Callable[..., object], *args: object) -> None:
    """In a worker: make a call on the caller's loop, and wait for it."""
    if not hasattr(_worker, "loop"):
        import trio

        trio.from_thread.run_sync(function, *args)
        return
    outcome = _Outcome(functools.partial(function, *args))
    _worker.loop.call_soon_threadsafe(outcome.run)
    outcome.future.result()


class _Outcome:
    """A call that one thread makes, and whose result or exception another takes."""

    def __init__(self, call: Callable[[], Any]) -> None:
        from concurrent.futures import Future

        self._call = call
        self.future: Future[Any] = Future()

    def run(self) -> None:
        try:
            self.future.set_result(self._call())
        except BaseException as error:
            self.future.set_exception(error)


async def _on_trio(call: Callable[[], _T], *, kdf: bool = False, abandon: bool = False) -> _T:
    import trio

    loop = trio.lowlevel.current_trio_token()
    limiter = _limiters.setdefault(loop, trio.CapacityLimiter(_MAX_KDF_RUNS)) if kdf else None
    return await trio.to_thread.run_sync(  # type: ignore[call-arg, unused-ignore]
        call, limiter=limiter, abandon_on_cancel=abandon
    )


async def _on_asyncio(call: Callable[[], _T], *, kdf: bool = False, abandon: bool = False) -> _T:
    # Not the loop's executor: a wait for a lock or a signer would hold up the program's DNS
    # look-ups there, and abandoned work would hold up its exit.
    import asyncio

    loop, finished, cancelled = asyncio.get_running_loop(), asyncio.Event(), threading.Event()
    size = _MAX_KDF_RUNS if kdf else _MAX_THREADS
    limiter = _limiters.setdefault((loop, kdf), asyncio.Semaphore(size))
    outcome = _Outcome(functools.partial(contextvars.copy_context().run, call))

    def finish() -> None:
        limiter.release()
        finished.set()

    def work() -> None:
        _worker.loop, _worker.cancelled = loop, cancelled
        outcome.run()
        with contextlib.suppress(RuntimeError):  # abandoned, and the loop has closed since
            loop.call_soon_threadsafe(finish)

    await asyncio.sleep(0)  # a task that is already cancelled begins nothing
    await limiter.acquire()
    try:
        threading.Thread(target=work, name="p2pident worker", daemon=True).start()
    except RuntimeError:
        limiter.release()
        raise
    try:
        await finished.wait()
    except asyncio.CancelledError:
        cancelled.set()
        while not (abandon or finished.is_set()):
            with contextlib.suppress(asyncio.CancelledError):
                await finished.wait()
        raise
    result: _T = outcome.future.result()
    return result
