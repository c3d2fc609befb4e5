"""One timer for all the hosts of an event loop, as a program may hold thousands of `connect`s."""

import contextvars
from collections.abc import Callable

from p2pident._connection.carrier import TICK
from p2pident._connection.runtime import Runtime


class _Ticker:
    def __init__(self, runtime: Runtime) -> None:
        self._runtime = runtime
        self.subscribers: dict[Callable[[], object], contextvars.Context] = {}
        self.cancel = runtime.call_later(TICK, self._tick)

    def _tick(self) -> None:
        self.cancel = self._runtime.call_later(TICK, self._tick)
        for callback, context in list(self.subscribers.items()):
            try:
                context.run(callback)
            except Exception as error:  # a fault here must not reach the loop's other nodes
                self._runtime.report("unhandled exception in a node's timer", error)


_by_loop: dict[object, _Ticker] = {}


def subscribe(runtime: Runtime, callback: Callable[[], object]) -> Callable[[], None]:
    """Have `callback` called at each tick, in the caller's context, until the result is called."""
    if (ticker := _by_loop.get(loop := runtime.current_loop())) is None:
        ticker = _by_loop[loop] = _Ticker(runtime)
    ticker.subscribers[callback] = contextvars.copy_context()

    def unsubscribe() -> None:
        del ticker.subscribers[callback]
        if not ticker.subscribers:
            _by_loop.pop(loop).cancel()

    return unsubscribe
