"""One stream of a connection: its protocol's negotiation, its two buffers and its two ends."""

from collections import deque
from collections.abc import Callable
from typing import Protocol

from p2pident._connection.carrier import Carrier
from p2pident._connection.runtime import Runtime
from p2pident._protocols.layer import Buffer
from p2pident._protocols.multistream import MultistreamLayer
from p2pident._protocols.yamux import MAX_FRAME_SIZE
from p2pident.errors import ConnectionFailed, P2PIdentError

# How much one stream sends before the next has its turn.
TURN_SIZE = 4 * MAX_FRAME_SIZE
# Smaller pieces are joined, or a peer could make each byte cost an object.
_SMALL = 2048


def _nothing() -> None:
    pass


class StreamOwner(Protocol):
    """What a stream needs of its Session."""

    runtime: Runtime
    carrier: Carrier
    waiting_to_send: dict["MuxedStream", None]

    def send_waiting(self) -> None: ...
    def negotiated(self, stream: "MuxedStream", protocol: str) -> None: ...
    def release(self, stream: "MuxedStream") -> None: ...


class MuxedStream:
    """Each loop wraps this in its own stream types.

    Attributes:
        protocol: What the two ends have agreed on; None until they have.
        at_eof: The peer has sent all that it will, though some may be unread.
        read_error: Why the peer's data was cut short. It follows the data that is unread.
        write_error: Why nothing more can be sent.
        undelivered: The same, if data that had been written was dropped.
        unsent: The bytes that wait for the peer's window, or for the socket.
        on_readable: Called when data, its end or `read_error` comes, or the protocol is agreed.
        on_writable: Called when `unsent` has fallen, or `write_error` is set.
    """

    def __init__(self, owner: StreamOwner, stream_id: int, negotiation: MultistreamLayer) -> None:
        self.id, self._owner = stream_id, owner
        self._carrier, self._muxer = owner.carrier, owner.carrier.muxer
        self._negotiation: MultistreamLayer | None = negotiation
        self._incoming: deque[bytes] = deque()
        self._offset = 0  # in the first piece
        self._outgoing: deque[Buffer] = deque()
        self.protocol: str | None = None
        self.at_eof = self.is_ending = self.is_closed = self.is_released = False
        self.read_error: P2PIdentError | None = None
        self.write_error: P2PIdentError | None = None
        self.undelivered: P2PIdentError | None = None
        self.unsent = 0
        self.on_readable: Callable[[], object] = _nothing
        self.on_writable: Callable[[], object] = _nothing

    def broken(self, error: P2PIdentError) -> ConnectionFailed:
        """The error in the form that this loop's programs catch."""
        broken = self._owner.runtime.broken_error(error.cause, error.remedy)
        broken.__cause__ = error
        return broken

    # What the Session reports

    def received(self, data: bytes) -> None:
        if self._negotiation is not None:
            data = self._negotiate(self._negotiation, data)
        if self.is_closed or self.read_error is not None:
            self._release_if_done()
        elif data:
            if len(data) < _SMALL and self._incoming and len(self._incoming[-1]) < _SMALL:
                self._incoming[-1] += data
            else:
                self._incoming.append(data)
        self.on_readable()

    def _negotiate(self, negotiation: MultistreamLayer, data: bytes) -> bytes:
        """Returns what follows the negotiation."""
        rest: list[bytes] = []
        try:
            negotiation.receive(data, rest)
        except P2PIdentError as error:
            self.reset(error)
            return b""
        self.consume(len(data) - sum(map(len, rest)))
        self.write(negotiation.data_to_send())
        if negotiation.protocol is not None:
            self._negotiation, self.protocol = None, negotiation.protocol
            self._owner.negotiated(self, negotiation.protocol)
        return b"".join(rest)

    def reading_ended(self, error: P2PIdentError | None) -> None:
        if self.at_eof or self.read_error is not None:
            return
        if self._negotiation is not None:
            cause = "the peer ended the stream before it had agreed on a protocol"
            self.reset(error or ConnectionFailed(cause, "check that it supports the protocol"))
            return
        self.at_eof, self.read_error = error is None, error
        self.on_readable()
        self._release_if_done()

    def writing_ended(self, error: P2PIdentError) -> None:
        if self.write_error is None:
            self.undelivered = error if self.unsent else None
            self.write_error, self.unsent = error, 0
            self._outgoing.clear()
            self.on_writable()
            self._release_if_done()

    # Reading

    @property
    def is_readable(self) -> bool:
        return bool(self._incoming or self.at_eof or self.read_error or self.is_closed)

    def take(self, max_bytes: int | None = None) -> bytes:
        """The data that has come. The peer's window opens only when it is `consume`d."""
        pieces, start = self._incoming, self._offset
        if max_bytes is not None and pieces and len(pieces[0]) > start + max_bytes:
            self._offset += max_bytes
            return pieces[0][start : self._offset]
        if not pieces:
            return b""
        data, self._offset = pieces.popleft()[start:], 0
        if not pieces:
            self._release_if_done()
        return data

    def consume(self, size: int) -> None:
        self._muxer.consume(self.id, size)
        self._carrier.flush()

    def read(self, max_bytes: int | None = None) -> bytes:
        """Once the stream `is_readable`: data, or b"" at its end, or else its error."""
        if data := self.take(max_bytes):
            self.consume(len(data))
        elif self.read_error is not None:
            raise self.broken(self.read_error)
        return data

    async def wait_readable(self) -> None:
        while not self.is_readable:
            self.on_readable = (event := self._owner.runtime.event()).set
            await event.wait()

    async def wait_negotiated(self) -> None:
        while self.protocol is None:
            if self.read_error is not None:
                raise self.broken(self.read_error)
            self.on_readable = (event := self._owner.runtime.event()).set
            await event.wait()

    async def receive(self) -> bytes:
        await self.wait_readable()
        return self.read()

    # Writing

    def write(self, data: Buffer) -> None:
        """Send what can go at once, and queue the rest, which must stay as it is until then."""
        may_send = self._carrier.writable and not (self.unsent or self._owner.waiting_to_send)
        if may_send and len(data) <= TURN_SIZE:
            sent = self._muxer.send(self.id, data)
            self._carrier.flush()
            if sent == len(data):
                return
            data = memoryview(data)[sent:]
        self.queue(data)
        self.flush()

    def queue(self, data: Buffer) -> None:
        """As `write`, but nothing is sent before `flush`."""
        if data and self.write_error is None:
            self._outgoing.append(data)
            self.unsent += len(data)

    def flush(self) -> None:
        if self.unsent:
            self._owner.waiting_to_send[self] = None
            self._owner.send_waiting()
        elif self.is_ending:
            self._end_if_sent()
            self._carrier.flush()
        else:
            self.on_writable()

    def cancel_last_write(self) -> None:
        if self._outgoing:
            self.unsent -= len(self._outgoing.pop())

    def send_turn(self) -> bool:
        """Hand the muxer one turn's data, and return whether to come again."""
        size = room = min(self._muxer.send_window(self.id), TURN_SIZE, self.unsent)
        if not size:
            return False
        pieces = []
        while room:
            if len(piece := self._outgoing.popleft()) > room:
                self._outgoing.appendleft(memoryview(piece)[room:])
                piece = memoryview(piece)[:room]
            pieces.append(piece)
            room -= len(piece)
        self._muxer.send(self.id, pieces[0] if len(pieces) == 1 else b"".join(pieces))
        self.unsent -= size
        if self.is_ending:
            self._end_if_sent()
        self.on_writable()
        return self.unsent > 0

    async def wait_sent(self) -> None:
        while self.unsent:
            self.on_writable = (event := self._owner.runtime.event()).set
            await event.wait()

    async def wait_for_window(self) -> None:
        while not (self._muxer.send_window(self.id) or self.write_error or self.is_closed):
            self.on_writable = (event := self._owner.runtime.event()).set
            await event.wait()

    async def send(self, data: Buffer) -> None:
        self.write(data)
        await self.wait_sent()
        if self.write_error is not None:
            raise self.broken(self.write_error)

    # Ending

    def write_eof(self) -> None:
        self.is_ending = True
        self.flush()

    def close(self) -> None:
        """Send what is queued and then the end, and drop whatever else comes."""
        self.queue_close()
        self._incoming.clear()
        self.flush()
        self.on_readable()
        self.on_writable()

    def queue_close(self) -> None:
        """As `close`, but nothing is sent before `flush`."""
        self.is_closed = self.is_ending = True

    def reset(self, error: P2PIdentError | None = None) -> None:
        """Break off both directions, so that the peer cannot take a part for the whole."""
        by_caller = error is None
        error = error or ConnectionFailed("this stream was reset", "open another")
        self._muxer.reset_stream(self.id)
        self._negotiation, self.is_closed = None, self.is_closed or by_caller
        self._incoming.clear()
        self.at_eof, self.read_error = False, self.read_error or error
        self.writing_ended(error)
        self._release_if_done()
        self.on_readable()
        self._carrier.flush()

    def _end_if_sent(self) -> None:
        if not self.unsent:
            self._muxer.end_stream(self.id)
            self._release_if_done()

    def _release_if_done(self) -> None:
        # A stream whose proposal is unanswered stays, so that the peer can answer it.
        is_read = self.is_closed or self.at_eof or self.read_error is not None
        is_written = self.write_error is not None or (self.is_ending and not self.unsent)
        if is_read and is_written and not (self._incoming or self._negotiation or self.is_released):
            self.is_released = True
            self._muxer.close_stream(self.id)
            self._owner.release(self)
            self.on_writable()
            self._carrier.flush()
