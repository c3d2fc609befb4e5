"""One stream of a connection, as asyncio's own StreamReader and StreamWriter."""

import asyncio
from typing import Any

from p2pident._connection.config import HANDSHAKE_TIMEOUT
from p2pident._connection.connection import BaseConnection
from p2pident._connection.stream import MuxedStream
from p2pident._protocols.layer import byte_view
from p2pident._protocols.yamux import MAX_FRAME_SIZE

_HIGH_WATER = 64 * 1024  # asyncio's own


class Connection(BaseConnection):
    """A connection to a peer that has proved itself. Get one from `connect`, or from a writer."""

    async def open_stream(
        self, protocol: str, *, timeout: float = HANDSHAKE_TIMEOUT
    ) -> tuple[asyncio.StreamReader, asyncio.StreamWriter]:
        """Open a stream for a protocol that the peer answers.

        If the peer is known to have the protocol, from `identify` or an earlier stream, this
        returns at once, and a refusal would come with the first read.

        Args:
            protocol: Its ID, such as "/echo/1.0.0".
            timeout: The seconds to wait for the peer to agree.

        Returns:
            A reader and a writer. `writer.get_extra_info` gives "peer_id" and "connection".
            `writer.write_eof()` ends our half, and `writer.transport.abort()` resets the stream.
            After a reset or a lost connection, reads and `drain` raise a ConnectionError.

        Raises:
            ConnectionFailed: The peer does not support the protocol, or the connection has ended.
                It is a ConnectionError too.
        """
        return reader_and_writer(await self._open_stream(protocol, timeout), self)


class StreamTransport(asyncio.Transport):
    """Feeds a reader, and opens the peer's window only while that reader has room."""

    def __init__(
        self, stream: MuxedStream, connection: Connection, reader: asyncio.StreamReader
    ) -> None:
        carrier = connection._session.carrier
        super().__init__(
            {
                "peer_id": connection.remote_peer_id,
                "connection": connection,
                "peername": carrier.remote_address,
                "sockname": carrier.local_address,
            }
        )
        self._stream, self._reader, self._loop = stream, reader, asyncio.get_running_loop()
        self._protocol = asyncio.StreamReaderProtocol(reader)
        self._unconsumed, self._low, self._high = 0, _HIGH_WATER // 4, _HIGH_WATER
        self._is_reading = True
        self._is_writing_paused = self._is_flush_due = self._is_closing = self._is_lost = False
        self._protocol.connection_made(self)
        stream.on_readable, stream.on_writable = self._feed_reader, self._check_buffer
        self._feed_reader()

    def _feed_reader(self) -> None:
        stream = self._stream
        while data := stream.take():
            self._unconsumed += len(data)
            self._reader.feed_data(data)
        if self._is_reading:
            self.resume_reading()
        if stream.read_error is not None:
            self._lose(stream.broken(stream.read_error))
        elif stream.at_eof:
            self._reader.feed_eof()

    def _lose(self, error: Exception | None) -> None:
        if not self._is_lost:
            self._is_lost = True
            # On a later turn: a read that data has just woken would miss an exception set now.
            self._loop.call_soon(self._connection_lost, error)

    def _connection_lost(self, error: Exception | None) -> None:
        if not self._stream.is_closed:
            self._stream.reset()
        self._protocol.connection_lost(error)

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
        if self._is_closing:
            return
        if stream.is_ending:
            raise RuntimeError("Cannot call write() after write_eof()")
        stream.queue(data if type(data) is bytes else bytes(byte_view(data)))
        if stream.unsent >= MAX_FRAME_SIZE or stream.unsent > self._high:
            stream.flush()
            self._check_buffer()
        else:
            self._flush_soon()

    def _flush_soon(self) -> None:
        """The small writes of one turn of the loop share a frame, and one call of the system."""
        if not self._is_flush_due:
            self._is_flush_due = True
            self._loop.call_soon(self._flush)

    def _flush(self) -> None:
        self._is_flush_due = False
        if self._is_closing:
            self._stream.close()
        self._stream.flush()
        self._check_buffer()

    def _check_buffer(self) -> None:
        stream = self._stream
        if self._is_writing_paused and stream.unsent <= self._low:
            self._is_writing_paused = False
            self._protocol.resume_writing()
        elif not self._is_writing_paused and stream.unsent > self._high:
            self._is_writing_paused = True
            self._protocol.pause_writing()
        if stream.is_closed and not stream.unsent:
            self._lose(stream.undelivered and stream.broken(stream.undelivered))

    def can_write_eof(self) -> bool:
        return True

    def write_eof(self) -> None:
        if not (self._is_closing or self._stream.is_ending):
            self._stream.write_eof()

    def close(self) -> None:
        # The rest is left to the loop, as a writer's finalizer can call this at any moment.
        if not self._is_closing:
            self._is_closing = True
            self._stream.queue_close()
            self._flush_soon()

    def abort(self) -> None:
        self._is_closing = True
        self._lose(None)
        self._stream.reset()

    def is_closing(self) -> bool:
        return self._is_closing or self._is_lost or self._stream.write_error is not None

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


class _Writer(asyncio.StreamWriter):
    """A peer can refuse more data and go on sending, which asyncio's own `drain` cannot tell."""

    def __init__(
        self, stream: MuxedStream, transport: StreamTransport, reader: asyncio.StreamReader
    ) -> None:
        super().__init__(transport, transport.get_protocol(), reader, asyncio.get_running_loop())
        self._stream = stream

    async def drain(self) -> None:
        await super().drain()
        if self._stream.write_error is not None:
            raise self._stream.broken(self._stream.write_error)


def reader_and_writer(
    stream: MuxedStream, connection: Connection
) -> tuple[asyncio.StreamReader, asyncio.StreamWriter]:
    transport = StreamTransport(stream, connection, reader := asyncio.StreamReader())
    return reader, _Writer(stream, transport, reader)
