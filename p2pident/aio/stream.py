"""One stream of a connection, as asyncio's own StreamReader and StreamWriter."""

import asyncio
import contextlib
import sys
from collections.abc import Sequence
from typing import Any

from p2pident._connection import messages
from p2pident._connection.config import HANDSHAKE_TIMEOUT
from p2pident._connection.connection import BaseConnection
from p2pident._connection.delivery import Break
from p2pident._connection.stream import MuxedStream, nothing
from p2pident._protocols.layer import byte_view
from p2pident._protocols.yamux import MAX_FRAME_SIZE
from p2pident.aio.runtime import RUNTIME, BrokenStream
from p2pident.errors import ConnectionFailed, P2PIdentError

_HIGH_WATER = 64 * 1024  # asyncio's own


class Connection(BaseConnection):
    """A connection to a peer that has proved itself. Get one from `connect` or a Node."""

    async def open_stream(
        self, protocol: str | Sequence[str], *, timeout: float = HANDSHAKE_TIMEOUT
    ) -> tuple[asyncio.StreamReader, asyncio.StreamWriter]:
        """Open a stream for a protocol that the peer answers.

        If the peer is known to have the first protocol, from `identify` or an earlier stream,
        this returns at once, and a refusal would come with the first read.

        Args:
            protocol: Its ID, such as "/echo/1.0.0"; or a list of IDs, the preferred one first.
            timeout: The seconds to wait for the peer to agree.

        Returns:
            A reader and a writer. `writer.get_extra_info` gives "peer_id", "connection" and
            "protocol". `writer.write_eof()` ends our half. `writer.transport.abort()` resets the
            stream, and so does dropping the writer before it has ended. After a reset or a lost
            connection, reads and `drain` raise a ConnectionError.

        Raises:
            ConnectionFailed: The peer does not support the protocol, or the connection has ended.
                It is a ConnectionError too.
        """
        return reader_and_writer(await self._open_stream(protocol, timeout), self)


class StreamTransport(asyncio.Transport):
    """Feeds a reader, and opens the peer's window only while that reader has room."""

    closes_when_dropped = False

    def __init__(self, stream: MuxedStream, connection: Connection, reader: "_Reader") -> None:
        carrier = connection._session.carrier
        super().__init__(
            {
                "peer_id": carrier.remote.peer_id,
                "connection": connection,
                "protocol": stream.name,
                "peername": carrier.remote_address,
                "sockname": carrier.local_address,
            }
        )
        self._stream, self._reader, self._loop = stream, reader, reader._loop
        self._protocol = asyncio.StreamReaderProtocol(reader, loop=self._loop)
        self._unconsumed, self._low, self._high = 0, _HIGH_WATER // 4, _HIGH_WATER
        self._is_reading = True
        self.is_writing_paused = self._is_lost = False
        self._protocol.connection_made(self)
        stream.on_readable, stream.on_writable = self._feed_reader, self._check_buffer
        stream.held_by_reader = reader._buffer.__len__
        if stream.is_readable:
            self._feed_reader()

    def _feed_reader(self) -> None:
        stream = self._stream
        while data := stream.take():
            self._unconsumed += len(data)
            self._reader.feed_data(data)
        if self._unconsumed and self._is_reading:
            self.resume_reading()
        if stream.read_error is not None:
            self._lose(stream.read_error)
        elif stream.state.peer_has_ended:
            self._reader.feed_eof()

    def _lose(self, error: P2PIdentError | None) -> None:
        if self._is_lost:
            return
        self._is_lost = True
        if error is None:
            self._connection_lost(None)
        else:  # a read that data has just woken would miss an exception set now
            self._loop.call_soon(self._connection_lost, error)

    def _connection_lost(self, error: P2PIdentError | None) -> None:
        stream = self._stream
        if error is not None:
            stream.error_for_reader = BrokenStream.of(error)
            if stream.write_error is None and not stream.state.is_ended:
                stream.fail(error, Break.RESET)  # asyncio cannot lose just one half
        self._protocol.connection_lost(stream.error_for_reader)
        # In a cycle, each stream would wait for the garbage collector, which doubles its cost.
        stream.on_readable = stream.on_writable = nothing
        del self._reader

    def pause_reading(self) -> None:
        self._is_reading = False

    def resume_reading(self) -> None:
        self._is_reading = True
        size, self._unconsumed = self._unconsumed, 0
        if size:
            self._stream.consume(size)

    def is_reading(self) -> bool:
        return self._is_reading and not self.is_closing()

    def write(self, data: "bytes | bytearray | memoryview[Any]") -> None:
        stream = self._stream
        if stream.state.is_ended:
            if stream.state.is_closed:
                return
            raise RuntimeError("Cannot call write() after write_eof()")
        stream.queue(data if type(data) is bytes else bytes(byte_view(data)))
        if stream.unsent >= MAX_FRAME_SIZE or stream.unsent > self._high:
            stream.flush()
            self._check_buffer()

    def _check_buffer(self) -> None:
        stream = self._stream
        unsent = 0 if stream.write_error else stream.unsent  # so that `drain` raises it
        if self.is_writing_paused and unsent <= self._low:
            self.is_writing_paused = False
            self._protocol.resume_writing()
        elif not self.is_writing_paused and unsent > self._high:
            self.is_writing_paused = True
            self._protocol.pause_writing()
        if stream.state.is_closed and not stream.unsent:
            self._lose(stream.undelivered)

    def can_write_eof(self) -> bool:
        return True

    def write_eof(self) -> None:
        if not self._stream.state.is_ended:
            self._stream.write_eof()

    def close(self) -> None:
        stream = self._stream
        if stream.state.is_closed:
            return
        # As on Trio, a task that is being cancelled has not written all that it meant to.
        is_cancelled = isinstance(sys.exception(), asyncio.CancelledError)
        if is_cancelled and not (stream.state.is_ended or stream.write_error):
            self.abort()
        else:
            stream.close()
            if stream.unsent:  # the peer may read on only once it has written
                self.resume_reading()

    def writer_dropped(self) -> None:
        """A finalizer can run at any moment and in any thread, so most is left to the loop."""
        if self.closes_when_dropped:
            self._end_dropped(in_good_order=True)
        elif not self._stream.state.is_closed:
            with contextlib.suppress(RuntimeError):  # the loop has closed
                self._loop.call_soon_threadsafe(self._end_dropped, False)

    def _end_dropped(self, in_good_order: bool) -> None:
        stream = self._stream
        if stream.state.is_closed:
            return
        if not stream.state.peer_has_ended:  # a reader that is still in use has no clean end
            self._lose(
                ConnectionFailed("the stream's writer was dropped", "keep it until you close it")
            )
        if in_good_order or stream.state.is_ended:
            self.close()
        elif stream.write_error is None:
            RUNTIME.logger.info("reset a %s stream, whose writer was dropped", stream.name)
            self.abort()

    def abort(self) -> None:
        self._lose(None)
        self._stream.reset()

    def is_closing(self) -> bool:
        stream = self._stream
        return stream.state.is_closed or self._is_lost or stream.write_error is not None

    def get_protocol(self) -> asyncio.BaseProtocol:
        return self._protocol

    def get_write_buffer_size(self) -> int:
        return self._stream.unsent

    def get_write_buffer_limits(self) -> tuple[int, int]:
        return self._low, self._high

    def set_write_buffer_limits(self, high: int | None = None, low: int | None = None) -> None:
        high = (_HIGH_WATER if low is None else 4 * low) if high is None else high
        low = high // 4 if low is None else low
        if not high >= low >= 0:
            raise ValueError(f"high ({high!r}) must be >= low ({low!r}) must be >= 0")
        self._low, self._high = low, high
        self._check_buffer()


class _Reader(asyncio.StreamReader):
    _buffer: bytearray
    _loop: asyncio.AbstractEventLoop


class _Writer(asyncio.StreamWriter):
    def __init__(self, stream: MuxedStream, transport: StreamTransport, reader: _Reader) -> None:
        super().__init__(transport, transport.get_protocol(), reader, reader._loop)
        self._stream, self.stream_transport = stream, transport

    async def drain(self) -> None:
        """A peer can refuse more data and go on sending, which asyncio's own cannot tell."""
        stream, transport = self._stream, self.stream_transport
        if not (transport.is_writing_paused or transport.is_closing()):
            return
        try:
            await super().drain()
        except ConnectionResetError as error:
            # asyncio's bare "Connection lost" names no cause, and the loss would be raised again.
            if isinstance(error, BrokenStream) or stream.write_error is None:
                raise
        if stream.write_error is not None:
            raise stream.broken(stream.write_error)

    def __del__(self) -> None:
        # asyncio's own would close it, and the peer would take a cancelled upload for a whole one.
        self.stream_transport.writer_dropped()


def reader_and_writer(
    stream: MuxedStream, connection: Connection
) -> tuple[asyncio.StreamReader, _Writer]:
    transport = StreamTransport(stream, connection, reader := _Reader())
    return reader, _Writer(stream, transport, reader)


async def send_message(writer: asyncio.StreamWriter, data: bytes | bytearray | memoryview) -> None:
    """Send one message: its length as a varint, and then its bytes. This waits for `drain`.

    Args:
        writer: A stream's writer.
        data: The message, which may be empty.
    """
    writer.write(messages.framed(data))
    await writer.drain()


async def receive_message(
    reader: asyncio.StreamReader, *, max_size: int = messages.MAX_MESSAGE_SIZE
) -> bytes | None:
    """Receive one message that has its length before it, as a varint.

    If this fails or is cancelled, a part of the message may be gone, so read no more.

    Args:
        reader: A stream's reader.
        max_size: The most bytes to accept. A longer message is refused before it is read.

    Returns:
        The message, or None if the peer has ended the stream after its last one.

    Raises:
        LimitExceeded: The message is longer than `max_size`.
        MalformedMessage: It does not begin with a length.
        ConnectionFailed: The stream broke or ended inside it. It is a ConnectionError too.
    """
    return await messages.receive(reader.read, max_size, BrokenStream)
