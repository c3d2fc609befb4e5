"""Runtime: all that the connection code needs of an event loop. `net` and `aio` each have one."""

import logging
import socket
import threading
import weakref
from collections.abc import Awaitable, Callable, Coroutine, Sequence
from contextlib import AbstractAsyncContextManager
from typing import Any, NamedTuple, Protocol, Self, TypeVar

from p2pident._protocols.layer import Buffer
from p2pident.errors import ConnectionFailed, P2PIdentError

_T = TypeVar("_T")

READ_SIZE = 256 * 1024
# How long one attempt to connect is given before the next joins the race (RFC 8305).
_STAGGER = 0.25


class _PerThread(threading.local):
    def __init__(self) -> None:
        # A read buffer is used only between two awaits, so all connections can share it. A fresh
        # one for each read would cost a small message more than its encryption does.
        self.read_buffer = memoryview(bytearray(READ_SIZE))
        self.sockets: weakref.WeakSet[socket.socket] = weakref.WeakSet()  # see `socket_limit`


per_thread = _PerThread()


class StreamError(ConnectionFailed):
    """Each loop has a subclass that is also what its own streams raise when they break."""

    @classmethod
    def of(cls, error: P2PIdentError) -> Self:
        broken = cls(error.cause, error.remedy)
        broken.__cause__ = error
        return broken


class Event(Protocol):
    def set(self) -> None: ...
    def is_set(self) -> bool: ...
    async def wait(self) -> object: ...


class Wire(NamedTuple):
    """The calls that move a handshake's bytes, and what they raise when the connection breaks."""

    send: Callable[[bytes], Awaitable[object]]
    receive: Callable[[int], Awaitable[bytes | bytearray]]
    broken: type[Exception] = OSError


class SocketOutput(Protocol):
    """The sending side of a socket that `Runtime.run_socket` drives. The names are asyncio's."""

    def write(self, data: bytes) -> None: ...
    def get_write_buffer_size(self) -> int: ...
    def write_eof(self) -> None: ...
    def abort(self) -> None: ...


class SocketEvents(Protocol):
    """What `Runtime.run_socket` reports. The names are asyncio's."""

    def connection_made(self, output: SocketOutput) -> None: ...
    def data_received(self, data: Buffer) -> None: ...
    def pause_writing(self) -> None: ...
    def resume_writing(self) -> None: ...


class TaskGroup(Protocol):
    """Background tasks. An exception from one of them ends them all, and their block."""

    def start(
        self,
        function: Callable[[], Coroutine[Any, Any, object]],
        cleanup: Callable[[], object] | None = None,
    ) -> Callable[[], object]:
        """Start a task, and return the call that cancels it.

        `cleanup` is called when it has ended, even if it was cancelled before its first step.
        """

    def call_soon(self, callback: Callable[[], object], /) -> object:
        """Have it called in the loop's next turn, along with the tasks that are ready."""

    def timer(self, callback: Callable[[], object]) -> Callable[[float], object]:
        """Return the call that sets the one time at which `callback` is next called."""


class Runtime(Protocol):
    """The clock, tasks, name look-up and sockets. Every socket is a non-blocking `socket`."""

    logger: logging.Logger
    broken_error: type[StreamError]

    def now(self) -> float: ...

    def event(self) -> Event: ...

    async def sleep(self, seconds: float) -> None: ...

    def current_loop(self) -> object:
        """What tells the running loop from any other."""

    def call_later(self, seconds: float, callback: Callable[[], object]) -> Callable[[], object]:
        """Set a timer that belongs to no block, and return the call that cancels it."""

    def move_on_after(self, seconds: float) -> AbstractAsyncContextManager[object, bool]:
        """A block that is cancelled, with no error, once the time is up."""

    def task_group(self) -> AbstractAsyncContextManager[TaskGroup]:
        """A block whose end cancels the group's tasks, and waits for them."""

    def report(self, message: str, error: Exception) -> None:
        """Log an exception that no caller can be given."""

    async def getaddrinfo(self, host: str, port: int, **options: Any) -> Sequence[Any]: ...

    def socket_limit(self) -> int | None:
        """How many sockets the loop can watch, if it has a limit of its own."""

    async def connect(self, sock: socket.socket, address: tuple[Any, ...]) -> None: ...

    async def wait_readable(self, sock: socket.socket) -> None:
        """It may return early, so expect a BlockingIOError from the read that follows."""

    def wire(self, sock: socket.socket) -> Wire: ...

    async def run_socket(self, sock: socket.socket, events: SocketEvents) -> None:
        """Move a TCP socket's bytes until the peer ends it. Raises OSError, or as `events` does."""


async def race(
    runtime: Runtime,
    attempts: Sequence[Callable[[], Awaitable[_T]]],
    discard: Callable[[_T], object],
) -> _T:
    """The result of the first attempt to succeed, or else the error of the first to fail."""
    if len(attempts) == 1:
        return await attempts[0]()
    results: list[_T] = []
    errors: list[Exception] = []
    untried = list(attempts)

    async def try_next() -> None:
        try:
            results.append(await untried.pop(0)())
        except Exception as error:
            errors.append(error)
        progress.set()

    try:
        async with runtime.task_group() as tasks:
            started = 0
            while not results and len(errors) < len(attempts):
                progress = runtime.event()
                if started < len(attempts):
                    tasks.start(try_next)
                    started += 1
                async with runtime.move_on_after(_STAGGER):
                    await progress.wait()
        if not results:
            raise errors[0]
        return results.pop(0)
    finally:
        for result in results:
            discard(result)
