"""A bare Noise channel as asyncio's own StreamReader and StreamWriter.

Neither direction has a buffer of its own beyond part of a frame, so asyncio's flow control holds.
"""

import asyncio
import socket
from typing import Any, cast

from p2pident._protocols.layer import SecurityLayer
from p2pident.aio.runtime import close_lost
from p2pident.errors import MalformedMessage

# Smaller pieces cost less to join than to hand to the reader one by one.
_LARGE = 4096


class BrokenFrame(MalformedMessage, ConnectionError):
    """Also a ConnectionError, which is what asyncio programs catch around a read."""


class NoiseTransport(asyncio.Transport):
    """What the writer holds: it encrypts, and leaves the rest to the socket's transport."""

    __slots__ = ("_closing", "_encrypt", "_info", "_raw")

    def __init__(self, raw: asyncio.Transport, layer: SecurityLayer) -> None:
        self._raw, self._encrypt, self._closing = raw, layer.send, False
        remote = layer.remote
        self._info = {"peer_id": remote.peer_id, "remote": remote, "muxer": layer.muxer}

    def write(self, data: "bytes | bytearray | memoryview[Any]") -> None:
        if not (self._closing or self._raw.is_closing()):  # else `drain` raises
            self._raw.write(self._encrypt(data))

    def close(self) -> None:
        if self.is_closing():
            return
        self._closing = True
        if self._raw.get_write_buffer_size():
            # Read on until all is sent: to close on unread input resets the connection, and the
            # system then drops the end of our data. `resume_writing` will do the closing.
            self._raw.set_write_buffer_limits(0)
            self._raw.resume_reading()
        else:
            self._raw.close()

    def is_closing(self) -> bool:
        return self._closing or self._raw.is_closing()

    def abort(self) -> None:
        self._raw.abort()

    def can_write_eof(self) -> bool:
        return True

    def write_eof(self) -> None:
        if not self.is_closing():
            self._raw.write_eof()

    def get_extra_info(self, name: str, default: Any = None) -> Any:
        return self._info[name] if name in self._info else self._raw.get_extra_info(name, default)

    def get_protocol(self) -> asyncio.BaseProtocol:
        return self._raw.get_protocol()

    def get_write_buffer_size(self) -> int:
        return self._raw.get_write_buffer_size()

    def get_write_buffer_limits(self) -> tuple[int, int]:
        return self._raw.get_write_buffer_limits()

    def set_write_buffer_limits(self, high: int | None = None, low: int | None = None) -> None:
        if not self.is_closing():
            self._raw.set_write_buffer_limits(high, low)

    def is_reading(self) -> bool:
        return self._raw.is_reading()

    def pause_reading(self) -> None:
        if not self.is_closing():
            self._raw.pause_reading()

    def resume_reading(self) -> None:
        if not self.is_closing():
            self._raw.resume_reading()


class NoiseProtocol(asyncio.StreamReaderProtocol):
    """What the socket's transport calls: it decrypts, and feeds the reader."""

    transport: NoiseTransport

    def __init__(
        self, sock: socket.socket, reader: asyncio.StreamReader, layer: SecurityLayer
    ) -> None:
        super().__init__(reader)
        self._socket, self._reader, self._layer = sock, reader, layer
        self._error: BrokenFrame | None = None
        self.lost = asyncio.Event()

    def connection_made(self, transport: asyncio.BaseTransport) -> None:
        self._raw = cast(asyncio.Transport, transport)
        self.transport = NoiseTransport(self._raw, self._layer)
        super().connection_made(self.transport)
        self._deliver(b"")  # what came along with the handshake's last message

    def _deliver(self, data: bytes) -> None:
        pieces: list[bytes] = []
        damage = None
        try:
            self._layer.receive(data, pieces)
        except MalformedMessage as error:
            damage = error
        for piece in pieces if len(data) > _LARGE * len(pieces) else (b"".join(pieces),):
            self._reader.feed_data(piece)
        if damage is not None:
            self._break(damage)

    def _break(self, error: MalformedMessage) -> None:
        # The reader is told on a later turn. A `readexactly` that data has just woken would miss
        # an exception that was set now, and wait for ever.
        self._error = BrokenFrame(error.cause, error.remedy)
        self._raw.abort()

    def data_received(self, data: bytes) -> None:
        if not self.transport.is_closing():
            self._deliver(data)

    def eof_received(self) -> bool:
        if not self.transport.is_closing():
            try:
                self._layer.receive_eof()
                self._reader.feed_eof()
            except MalformedMessage as error:
                self._break(error)
        return True  # we may still write

    def resume_writing(self) -> None:
        super().resume_writing()
        if self.transport.is_closing():
            # Not here: the selector's transport would then report its loss twice.
            asyncio.get_running_loop().call_soon(self._raw.close)

    def connection_lost(self, exc: Exception | None) -> None:
        super().connection_lost(self._error or exc)
        self.lost.set()
        close_lost(self._socket)


async def open_streams(
    sock: socket.socket, layer: SecurityLayer
) -> tuple[asyncio.StreamReader, asyncio.StreamWriter, NoiseProtocol]:
    """Hands `sock` to the loop."""
    loop, reader = asyncio.get_running_loop(), asyncio.StreamReader()
    protocol = NoiseProtocol(sock, reader, layer)
    await loop.create_connection(lambda: protocol, sock=sock)
    return reader, asyncio.StreamWriter(protocol.transport, protocol, reader, loop), protocol
