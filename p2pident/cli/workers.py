"""A function over a stream of batches, on every core, in order.

Each worker has one batch at a time and a pipe of its own, so it ends when that pipe does, however
this process ends. The standard pools would leave theirs waiting after a SIGTERM.
"""

import collections
import contextlib
import os
import sys
from collections.abc import Callable, Iterable, Iterator
from typing import TYPE_CHECKING, Any, Generic, TypeVar

from p2pident.cli.lines import Batch

if TYPE_CHECKING:
    from multiprocessing.process import BaseProcess

_T = TypeVar("_T")
# Less than this is done before workers would have paid for their start.
WORTH_SHARING = 256 * 1024


def _cores() -> int:
    return len(os.sched_getaffinity(0)) if sys.platform == "linux" else os.cpu_count() or 1


def _serve(work: Callable[[Batch], object], pipe: Any, inherited: list[Any]) -> None:
    # Whatever goes wrong, the batch is done again by the command itself, which reports it.
    with contextlib.suppress(Exception, KeyboardInterrupt):
        for other in inherited:
            other.close()
        while True:
            pipe.send(work(pipe.recv()))


class Workers(Generic[_T]):
    def __init__(self, work: Callable[[Batch], _T]) -> None:
        self._work = work
        self._started: dict[Any, BaseProcess] = {}
        self._idle: list[Any] = []
        self._busy: collections.deque[tuple[Batch, Any]] = collections.deque()

    def _start(self) -> Any:
        import multiprocessing

        # A fork has all modules loaded, but is safe on Linux alone.
        context: Any = multiprocessing.get_context("fork" if sys.platform == "linux" else "spawn")
        ours, theirs = context.Pipe()
        inherited = [ours, *self._started] if sys.platform == "linux" else []
        process = context.Process(target=_serve, args=(self._work, theirs, inherited), daemon=True)
        with theirs:
            process.start()
        self._started[ours] = process
        return ours

    def _send(self, batch: Batch) -> None:
        pipe = None
        with contextlib.suppress(OSError):  # no more processes are allowed, or this one died
            pipe = self._idle.pop() if self._idle else self._start()
            pipe.send(batch)
        self._busy.append((batch, pipe))

    def _receive(self) -> tuple[Batch, _T]:
        batch, pipe = self._busy.popleft()
        if pipe is not None:
            self._idle.append(pipe)
            with contextlib.suppress(EOFError, OSError):
                return batch, pipe.recv()
        return batch, self._work(batch)

    def _drain(self) -> Iterator[tuple[Batch, _T]]:
        while self._busy:
            yield self._receive()

    def map(self, batches: Iterable[Batch | None], size: int | None) -> Iterator[tuple[Batch, _T]]:
        """At a None among the batches, all before it is answered."""
        cores, seen = _cores(), size or 0
        try:
            for batch in batches:
                if batch is None:
                    yield from self._drain()
                    continue
                seen += 0 if size else batch.size
                if cores == 1 or seen < WORTH_SHARING:
                    yield batch, self._work(batch)
                    continue
                # A worker gets its next batch before its last one is printed.
                done = [self._receive()] if len(self._busy) == cores else []
                self._send(batch)
                yield from done
        except Exception:  # what was read before a fault is still answered
            yield from self._drain()
            raise
        yield from self._drain()

    def close(self) -> None:
        for pipe, process in self._started.items():
            process.kill()
            process.join()
            pipe.close()
