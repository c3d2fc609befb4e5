"""The Runtime for asyncio and uvloop."""

import asyncio
import contextlib
import logging
import math
import socket
import sys
from asyncio.proactor_events import BaseProactorEventLoop
from collections.abc import Callable, Coroutine, Sequence
from functools import partial
from typing import Any, Self, cast

from p2pident._connection.runtime import SocketEvents, SocketOutput, StreamError, Wire, per_thread
from p2pident.aio import readiness

# One socket more than 512 ends a selector loop on Windows. The rest is left to the program.
SELECT_LIMIT = 480


class BrokenStream(StreamError, ConnectionResetError):
    """Also a ConnectionError, which is what asyncio programs catch around a stream."""


class Tasks:
    """A TaskGroup. Unlike asyncio's own, it can also be used without a block."""

    def __init__(self) -> None:
        self._loop = asyncio.get_running_loop()
        self.call_soon: Callable[[Callable[[], object]], object] = self._loop.call_soon
        self._tasks: set[asyncio.Task[object]] = set()
        self._timers: dict[object, asyncio.TimerHandle] = {}
        self.cancelled = asyncio.Event()
        self.failure: Exception | None = None
        self._block: asyncio.Timeout | None = None

    def start(
        self,
        function: Callable[[], Coroutine[Any, Any, object]],
        cleanup: Callable[[], object] | None = None,
    ) -> Callable[[], object]:
        self._tasks.add(task := self._loop.create_task(function()))
        task.add_done_callback(partial(self._finish, cleanup))
        if self.cancelled.is_set():
            task.cancel()
        return task.cancel

    def _finish(self, cleanup: Callable[[], object] | None, task: asyncio.Task[object]) -> None:
        self._tasks.remove(task)
        if not task.cancelled() and isinstance(error := task.exception(), Exception):
            if self._block is not None and self.failure is None:
                self._block.reschedule(0)  # which cancels the block
            else:
                RUNTIME.report("a task has failed, which stops its server or connection", error)
                self.cancel()
            self.failure = self.failure or error
        if cleanup is not None:
            cleanup()

    def timer(self, callback: Callable[[], object]) -> Callable[[float], object]:
        def set_time(when: float) -> None:
            if earlier := self._timers.pop(set_time, None):
                earlier.cancel()
            if when < math.inf and not self.cancelled.is_set():
                self._timers[set_time] = self._loop.call_at(when, callback)

        return set_time

    def cancel(self) -> None:
        if not self.cancelled.is_set():
            self.cancelled.set()
            for timer in self._timers.values():
                timer.cancel()
            for task in self._tasks:
                task.cancel()

    async def wait(self) -> None:
        while others := self._tasks - {asyncio.current_task()}:
            await asyncio.wait(others)

    async def __aenter__(self) -> Self:
        self._block = await asyncio.timeout(None).__aenter__()
        return self

    async def __aexit__(self, kind: Any, error: Any, traceback: Any) -> None:
        block, self._block = self._block, None
        try:
            if block is not None:
                await block.__aexit__(kind, error, traceback)
        except TimeoutError:
            kind = None
        self.cancel()
        try:
            await self.wait()
        except asyncio.CancelledError:  # even so, no task is left behind
            for task in self._tasks:
                task.cancel()
            await self.wait()
            raise
        if self.failure is not None:
            if kind is None:
                raise self.failure from self.failure.__cause__
            RUNTIME.report("a task has failed, which stops its node", self.failure)


class _MoveOnAfter:
    def __init__(self, seconds: float) -> None:
        self._timeout = asyncio.timeout(seconds if seconds < math.inf else None)

    async def __aenter__(self) -> None:
        await self._timeout.__aenter__()

    async def __aexit__(self, *error: Any) -> bool:
        try:
            await self._timeout.__aexit__(*error)
        except TimeoutError:
            return True
        return False


def close_lost(sock: socket.socket) -> None:
    """Call it from `connection_lost`.

    The default loop on Windows next shuts the socket down, unless it is closed. After a peer's
    reset that fails, which logs a traceback and leaves the socket open.
    """
    if isinstance(asyncio.get_running_loop(), BaseProactorEventLoop):
        with sock, contextlib.suppress(OSError):
            sock.shutdown(socket.SHUT_RDWR)


class _SocketProtocol(asyncio.BufferedProtocol):
    """Passes on a transport's calls, and keeps what ended it for `run_socket` to raise."""

    def __init__(self, sock: socket.socket, events: SocketEvents) -> None:
        self._socket, self._events, self._buffer = sock, events, per_thread.read_buffer
        self.error: Exception | None = None
        self.lost = asyncio.Event()

    def connection_made(self, transport: asyncio.BaseTransport) -> None:
        self._transport = cast(asyncio.Transport, transport)
        self._transport.set_write_buffer_limits(0)  # streams have buffers of their own
        self._call(self._events.connection_made, self)

    def _call(self, function: Callable[[Any], None], argument: SocketOutput | memoryview) -> None:
        try:
            function(argument)
        except Exception as error:
            self.error = error
            self._transport.abort()

    def get_buffer(self, sizehint: int) -> memoryview:
        return self._buffer

    def buffer_updated(self, nbytes: int) -> None:
        self._call(self._events.data_received, self._buffer[:nbytes])

    def eof_received(self) -> None:
        self._transport.abort()

    def pause_writing(self) -> None:
        self._events.pause_writing()

    def resume_writing(self) -> None:
        self._events.resume_writing()

    def connection_lost(self, exc: Exception | None) -> None:
        self.error = self.error or exc
        self.lost.set()
        close_lost(self._socket)

    def write(self, data: bytes) -> None:
        if not self._transport.is_closing():  # or uvloop would raise
            self._transport.write(data)

    def get_write_buffer_size(self) -> int:
        return 0 if self._transport.is_closing() else self._transport.get_write_buffer_size()

    def write_eof(self) -> None:
        if not self._transport.is_closing():
            with contextlib.suppress(OSError):
                self._transport.write_eof()

    def abort(self) -> None:
        self._transport.abort()


class AsyncioRuntime:
    logger = logging.getLogger("p2pident.aio")
    broken_error: type[StreamError] = BrokenStream

    def now(self) -> float:
        return asyncio.get_running_loop().time()

    def event(self) -> asyncio.Event:
        return asyncio.Event()

    async def sleep(self, seconds: float) -> None:
        await asyncio.sleep(seconds)

    def current_loop(self) -> object:
        return asyncio.get_running_loop()

    def call_later(self, seconds: float, callback: Callable[[], object]) -> Callable[[], object]:
        return asyncio.get_running_loop().call_later(seconds, callback).cancel

    def move_on_after(self, seconds: float) -> _MoveOnAfter:
        return _MoveOnAfter(seconds)

    def task_group(self) -> Tasks:
        return Tasks()

    def report(self, message: str, error: Exception) -> None:
        context = {"message": f"p2pident: {message}", "exception": error}
        asyncio.get_running_loop().call_exception_handler(context)

    async def getaddrinfo(self, host: str, port: int, **options: Any) -> Sequence[Any]:
        return await asyncio.get_running_loop().getaddrinfo(host, port, **options)

    def socket_limit(self) -> int | None:
        is_selector = isinstance(asyncio.get_running_loop(), asyncio.SelectorEventLoop)
        return SELECT_LIMIT if is_selector and sys.platform == "win32" else None

    async def connect(self, sock: socket.socket, address: tuple[Any, ...]) -> None:
        await asyncio.get_running_loop().sock_connect(sock, address)

    async def wait_readable(self, sock: socket.socket) -> None:
        # We accept for ourselves, as asyncio's servers stop for a second when descriptors run out.
        loop, readable, descriptor = asyncio.get_running_loop(), asyncio.Event(), sock.fileno()
        try:
            loop.add_reader(descriptor, readable.set)
        except NotImplementedError:  # the default loop on Windows
            return await readiness.wait_readable(sock)
        try:
            await readable.wait()
        finally:
            loop.remove_reader(descriptor)

    def wire(self, sock: socket.socket) -> Wire:
        loop = asyncio.get_running_loop()
        return Wire(partial(loop.sock_sendall, sock), partial(loop.sock_recv, sock))

    async def run_socket(self, sock: socket.socket, events: SocketEvents) -> None:
        loop, protocol = asyncio.get_running_loop(), _SocketProtocol(sock, events)
        transport, _ = await loop.create_connection(lambda: protocol, sock=sock)
        try:
            await protocol.lost.wait()
        finally:
            transport.abort()
            await protocol.lost.wait()
        if protocol.error is not None:
            raise protocol.error


RUNTIME = AsyncioRuntime()
