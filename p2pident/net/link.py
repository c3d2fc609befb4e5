"""What carries a session's bytes: any Trio stream, or with less work for each call a socket."""

import errno
import os
import sys
import threading
from collections.abc import Callable

import trio
from trio.lowlevel import cancel_shielded_checkpoint, checkpoint, checkpoint_if_cancelled

from p2pident._connection.upgrade import Wire
from p2pident._protocols.noise.channel import MAX_MESSAGE_SIZE

_READ_SIZE = 4 * (2 + MAX_MESSAGE_SIZE)
# One for each thread, as it is used only between two awaits. A fresh buffer of this size for
# each read would cost a small message more than its encryption does.
_scratch = threading.local()


class Link:
    """Each call is a checkpoint, and raises what the stream does."""

    def __init__(self, transport: trio.abc.Stream) -> None:
        self.transport = transport

    async def send(self, data: bytes) -> None:
        await self.transport.send_all(data)

    async def receive_into(self, take: Callable[[bytes | bytearray | memoryview], object]) -> bool:
        """Lend `take` what comes next. False at the end of the stream."""
        if data := await self.transport.receive_some(_READ_SIZE):
            take(data)
        return bool(data)

    @property
    def wire(self) -> Wire:
        return Wire(self.transport.send_all, self.transport.receive_some, trio.BrokenResourceError)


class _SocketLink(Link):
    """Straight to the descriptor, past SocketStream's five layers of calls and contexts."""

    def __init__(self, transport: trio.SocketStream) -> None:
        super().__init__(transport)
        self._fileno = transport.socket.fileno  # asked each time: it is -1 once closed

    def _write(self, data: bytes) -> int:
        try:
            return os.write(self._fileno(), data)
        except OSError:  # the stream will wait, or meet the error again and translate it
            return 0

    async def send(self, data: bytes) -> None:
        await checkpoint_if_cancelled()
        if (sent := self._write(data)) == len(data):
            await cancel_shielded_checkpoint()
        else:
            await self.transport.send_all(memoryview(data)[sent:])

    async def _wait_readable(self) -> None:
        if (descriptor := self._fileno()) < 0:
            raise trio.ClosedResourceError("this socket was already closed")
        await trio.lowlevel.wait_readable(descriptor)

    def _read(self, size: int = _READ_SIZE) -> memoryview | None:
        try:
            buffer: memoryview = _scratch.buffer
        except AttributeError:
            buffer = _scratch.buffer = memoryview(bytearray(_READ_SIZE))
        try:
            return buffer[: os.readv(self._fileno(), (buffer[:size],))]
        except BlockingIOError:
            return None
        except OSError as error:
            if error.errno == errno.EBADF:
                raise trio.ClosedResourceError("this socket was already closed") from None
            raise trio.BrokenResourceError(f"socket connection broken: {error}") from error

    async def receive_into(self, take: Callable[[bytes | bytearray | memoryview], object]) -> bool:
        await checkpoint()
        if (data := self._read()) is None:
            # On a busy stream more comes within a turn, which costs far less than a wait does.
            await checkpoint()
            while (data := self._read()) is None:
                await self._wait_readable()
        if data:
            take(data)
        return bool(data)

    async def _say(self, data: bytes) -> None:
        await checkpoint_if_cancelled()
        if (sent := self._write(data)) < len(data):
            await self.transport.send_all(memoryview(data)[sent:])

    async def _hear(self, size: int) -> bytes:
        await self._wait_readable()
        while (data := self._read(size)) is None:
            await self._wait_readable()
        return bytes(data)

    @property
    def wire(self) -> Wire:
        # A handshake takes turns: it yields as it listens, and an answer is seldom there already.
        return Wire(self._say, self._hear, trio.BrokenResourceError)


def link_to(transport: trio.abc.Stream) -> Link:
    # A subclass, or a socket from a custom factory, may do more than its descriptor does.
    if (
        type(transport) is trio.SocketStream
        and type(transport.socket).__module__ == "trio._socket"
        and sys.platform != "win32"
    ):
        return _SocketLink(transport)
    return Link(transport)
