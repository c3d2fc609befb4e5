"""The Runtime for Trio."""

import contextlib
import logging
import os
import socket
from collections.abc import AsyncIterator, Callable, Coroutine, Sequence
from typing import Any

import trio

from p2pident._connection.runtime import SocketEvents, StreamError, Wire
from p2pident.net.socket_io import SocketTransport, socket_wire


class BrokenStream(StreamError, trio.BrokenResourceError):
    """Also a BrokenResourceError, which is what Trio programs catch around a stream."""


class NurseryTasks:
    """A TaskGroup on a nursery."""

    def __init__(self, nursery: trio.Nursery) -> None:
        self._nursery = nursery
        self._due: list[Callable[[], object]] | None = None
        self._idle_caller = trio.lowlevel.ParkingLot()

    def start(
        self,
        function: Callable[[], Coroutine[Any, Any, object]],
        cleanup: Callable[[], object] | None = None,
    ) -> Callable[[], object]:
        self._nursery.start_soon(self._run, scope := trio.CancelScope(), function, cleanup)
        return scope.cancel

    # Ctrl-C must not break a connection in mid-step. Trio raises it in the main task instead.
    @staticmethod
    @trio.lowlevel.enable_ki_protection
    async def _run(
        scope: trio.CancelScope,
        function: Callable[[], Coroutine[Any, Any, object]],
        cleanup: Callable[[], object] | None,
    ) -> None:
        try:
            with scope:
                await function()
        finally:
            if cleanup is not None:
                cleanup()

    def call_soon(self, callback: Callable[[], object]) -> None:
        # Trio's own `run_sync_soon` would cost two system calls.
        if self._due is None:
            self._due = []
            self._nursery.start_soon(self._make_calls)
        self._due.append(callback)
        self._idle_caller.unpark()

    @trio.lowlevel.enable_ki_protection
    async def _make_calls(self) -> None:
        while True:
            self._call_due()
            await (trio.lowlevel.checkpoint() if self._due else self._idle_caller.park())

    def _call_due(self) -> None:
        """Apart from the task, whose variables would keep ended connections alive as it waits."""
        due, self._due = self._due or [], []
        for callback in due:
            callback()

    def timer(self, callback: Callable[[], object]) -> Callable[[float], object]:
        scope = trio.CancelScope()

        @trio.lowlevel.enable_ki_protection
        async def keep_time() -> None:
            nonlocal scope
            while True:
                with scope:
                    await trio.sleep_forever()
                scope = trio.CancelScope()
                callback()

        self._nursery.start_soon(keep_time)
        return lambda when: setattr(scope, "deadline", when)


class _MoveOnAfter:
    def __init__(self, seconds: float) -> None:
        self._scope = trio.CancelScope(deadline=trio.current_time() + seconds)

    async def __aenter__(self) -> None:
        self._scope.__enter__()

    async def __aexit__(self, *error: Any) -> bool:
        return bool(self._scope.__exit__(*error))


class TrioRuntime:
    logger = logging.getLogger("p2pident.net")
    broken_error: type[StreamError] = BrokenStream

    def now(self) -> float:
        return trio.current_time()

    def event(self) -> trio.Event:
        return trio.Event()

    async def sleep(self, seconds: float) -> None:
        await trio.sleep(seconds)

    def current_loop(self) -> object:
        return trio.lowlevel.current_trio_token()

    def call_later(self, seconds: float, callback: Callable[[], object]) -> Callable[[], object]:
        scope = trio.CancelScope()

        async def wait_and_call() -> None:
            with scope:
                await trio.sleep(seconds)
            if not scope.cancel_called:  # which may happen in the turn in which the sleep ends
                callback()

        trio.lowlevel.spawn_system_task(wait_and_call)
        return scope.cancel

    def move_on_after(self, seconds: float) -> _MoveOnAfter:
        return _MoveOnAfter(seconds)

    @contextlib.asynccontextmanager
    async def task_group(self) -> AsyncIterator[NurseryTasks]:
        try:
            async with trio.open_nursery() as nursery:
                yield NurseryTasks(nursery)
                nursery.cancel_scope.cancel()
            return
        except BaseExceptionGroup as group:
            # What ends our tasks also breaks their streams, which is not worth a second error.
            causes = group.split(BrokenStream)[1] if group.exceptions[1:] else group
            if causes is None or causes.exceptions[1:]:
                raise
            error = causes.exceptions[0]
        # The nursery is ours, so the caller's own exception should come out as it went in.
        context = error.__context__
        try:
            raise error
        finally:
            error.__context__ = context

    def report(self, message: str, error: Exception) -> None:
        self.logger.error(message, exc_info=error)

    async def getaddrinfo(self, host: str, port: int, **options: Any) -> Sequence[Any]:
        return await trio.socket.getaddrinfo(host, port, **options)

    def socket_limit(self) -> None:
        return None

    async def connect(self, sock: socket.socket, address: tuple[Any, ...]) -> None:
        with contextlib.suppress(BlockingIOError):
            sock.connect(address)
        await trio.lowlevel.wait_writable(sock.fileno())
        if code := sock.getsockopt(socket.SOL_SOCKET, socket.SO_ERROR):
            raise OSError(code, os.strerror(code))

    async def wait_readable(self, sock: socket.socket) -> None:
        await trio.lowlevel.wait_readable(sock.fileno())

    def wire(self, sock: socket.socket) -> Wire:
        return socket_wire(sock)

    async def run_socket(self, sock: socket.socket, events: SocketEvents) -> None:
        async with self.task_group() as tasks:
            await SocketTransport(sock, events, tasks).read_to_end()


RUNTIME = TrioRuntime()
