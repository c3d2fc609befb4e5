"""Reading and writing a non-blocking socket under Trio.

A trio.SocketStream would do, but its five layers of calls cost a small message more than its
encryption does.
"""

import socket
from collections import deque
from typing import Protocol

from trio import CancelScope
from trio.lowlevel import checkpoint, checkpoint_if_cancelled, wait_readable, wait_writable

from p2pident._connection.runtime import SocketEvents, TaskGroup, Wire, per_thread
from p2pident._protocols.layer import Buffer

# After no more than this, the peer is most likely waiting for an answer.
_SMALL_READ = 1024


class RawSocket(Protocol):
    def fileno(self) -> int: ...
    def send(self, data: Buffer, /) -> int: ...
    def recv_into(self, buffer: memoryview, /) -> int: ...


def try_send(sock: RawSocket, data: Buffer) -> int:
    try:
        return sock.send(data)
    except BlockingIOError:
        return 0


def _try_receive(sock: RawSocket, buffer: memoryview) -> memoryview | None:
    try:
        return buffer[: sock.recv_into(buffer)]
    except BlockingIOError:
        return None


async def receive(sock: RawSocket, *, is_busy: bool = True) -> memoryview:
    """What comes next, in the thread's read buffer: use it before the next await."""
    buffer = per_thread.read_buffer
    await (checkpoint() if is_busy else wait_readable(sock.fileno()))
    if (data := _try_receive(sock, buffer)) is None:
        # On a busy stream more comes within a turn, which costs far less than a wait does.
        await checkpoint()
        while (data := _try_receive(sock, buffer)) is None:
            await wait_readable(sock.fileno())
    return data


def socket_wire(sock: RawSocket) -> Wire:
    """A handshake takes turns, so it yields as it receives, and an answer is seldom there yet."""

    async def send_all(data: Buffer) -> None:
        await checkpoint_if_cancelled()
        while data := data[try_send(sock, data) :]:
            await wait_writable(sock.fileno())

    async def receive_some(size: int) -> bytes:
        while True:
            await wait_readable(sock.fileno())
            if (data := _try_receive(sock, per_thread.read_buffer[:size])) is not None:
                return bytes(data)

    return Wire(send_all, receive_some)


class SocketTransport:
    """A SocketOutput: what the socket does not take at once waits here, for a task to send it."""

    def __init__(self, sock: socket.socket, events: SocketEvents, tasks: TaskGroup) -> None:
        self._sock, self._events, self._tasks = sock, events, tasks
        self._unsent: deque[memoryview] | None = None
        self._is_ending, self._reading = False, CancelScope()
        self._error: OSError | None = None

    async def read_to_end(self) -> None:
        self._events.connection_made(self)
        try:
            with self._reading:
                is_busy = False
                while data := await receive(self._sock, is_busy=is_busy):
                    is_busy = len(data) > _SMALL_READ
                    self._events.data_received(data)
        finally:
            self._is_ending = True
        if self._error is not None:
            raise self._error

    def write(self, data: bytes) -> None:
        if self._is_ending or self._error:
            return
        if self._unsent is not None:
            self._unsent.append(memoryview(data))
        elif (sent := self._send(data)) < len(data):
            self._unsent = deque([memoryview(data)[sent:]])
            self._tasks.start(self._send_unsent)
            self._events.pause_writing()

    def _send(self, data: Buffer) -> int:
        try:
            return self._sock.send(data)
        except BlockingIOError:
            return 0
        except OSError as error:
            # Reading goes on, as the peer's last data may still wait. It will find the end.
            self._error = self._error or error
            return len(data)

    async def _send_unsent(self) -> None:
        while unsent := self._unsent:
            await wait_writable(self._sock.fileno())
            while unsent and (sent := self._send(unsent[0])):
                if rest := unsent.popleft()[sent:]:
                    unsent.appendleft(rest)
        self._unsent = None
        if self._is_ending:
            self._shut_down()
        else:
            self._events.resume_writing()

    def get_write_buffer_size(self) -> int:
        return sum(map(len, self._unsent or ()))

    def write_eof(self) -> None:
        self._is_ending = True
        if self._unsent is None:
            self._shut_down()

    def _shut_down(self) -> None:
        try:
            self._sock.shutdown(socket.SHUT_WR)
        except OSError as error:
            self._error = self._error or error

    def abort(self) -> None:
        self._reading.cancel()
