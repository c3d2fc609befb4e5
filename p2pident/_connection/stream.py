"""One stream of a connection: its protocol's negotiation, its two buffers and its two ends."""

from collections import deque
from collections.abc import Callable, Hashable
from typing import Protocol

from p2pident._connection.carrier import Carrier
from p2pident._connection.delivery import Break, Deliveries, is_short_exchange
from p2pident._connection.runtime import Runtime
from p2pident._connection.states import StreamEvent, StreamState
from p2pident._protocols.layer import Buffer
from p2pident._protocols.multistream import MultistreamLayer
from p2pident._protocols.yamux import MAX_FRAME_SIZE
from p2pident.errors import ConnectionFailed, P2PIdentError

# How much one stream sends before the next has its turn.
TURN_SIZE = 4 * MAX_FRAME_SIZE
# The ID of a stream that waits for its turn to open. No muxer knows it, so its window is zero.
UNOPENED = -1
# Smaller pieces are joined, or a peer could make each byte cost an object.
_SMALL = 2048
# A peer that sends this much to a closed stream is not just greeting us before it reads.
_MAX_DROPPED = 64 * 1024


def nothing() -> int:
    return 0


class StreamOwner(Protocol):
    """What a stream needs of its Session."""

    runtime: Runtime
    carrier: Carrier
    deliveries: Deliveries
    waiting_to_send: dict["MuxedStream", None]

    def send_waiting(self) -> None: ...
    def negotiated(self, stream: "MuxedStream") -> None: ...
    def release(self, stream: "MuxedStream") -> None: ...


class MuxedStream:
    """Each loop wraps this in its own stream types.

    Attributes:
        protocol: What the two ends have agreed on; None until they have.
        name: The same, but until then what we have proposed.
        read_error: Why the peer's data was cut short. It follows the data that is unread.
        write_error: Why nothing more can be written.
        undelivered: The same, if what had been written may not have reached the peer.
        written: The bytes that the program has written.
        unsent: Those that wait for the peer's window, or for the socket.
        is_answered: The peer has sent data, or its end, since our last write.
        receipt: What the muxer gave for the stream once it had taken all of it.
        on_readable: Called when data, its end or `read_error` comes, or the protocol is agreed.
        on_writable: Called when `unsent` has fallen, or `write_error` is set.
        held_by_reader: Gives the size of what was taken from here, and is still unread.
        error_for_reader: An error that the loop's own reader holds, and may never raise.
    """

    def __init__(
        self, owner: StreamOwner, stream_id: int, negotiation: MultistreamLayer, proposal: str = ""
    ) -> None:
        self.id, self._owner, self._deliveries = stream_id, owner, owner.deliveries
        self._carrier = carrier = owner.carrier
        self._muxer = carrier.muxer
        self._negotiation: MultistreamLayer | None = negotiation
        self._incoming: deque[bytes] = deque()
        self._offset = self._dropped = 0  # in the first piece; since the stream was closed
        self._outgoing: deque[Buffer] = deque()
        self.state, self.name, self.is_inbound = StreamState.OPEN, proposal, not proposal
        self.protocol: str | None = None
        self.read_error: P2PIdentError | None = None
        self.write_error: P2PIdentError | None = None
        self.undelivered: P2PIdentError | None = None
        self.error_for_reader: Exception | None = None
        self.written = self.unsent = 0
        self.is_answered = self._was_told = False
        self.receipt: Hashable | None = None
        self.on_readable: Callable[[], object] = nothing
        self.on_writable: Callable[[], object] = nothing
        self.held_by_reader: Callable[[], int] = nothing

    def broken(self, error: P2PIdentError) -> ConnectionFailed:
        """The error to raise, in the form that this loop's programs catch."""
        self._was_told = True
        return self._owner.runtime.broken_error.of(error)

    @property
    def was_told(self) -> bool:
        """Whether its program has had an error, so that a loss needs no second one."""
        held = self.error_for_reader
        return self._was_told or (held is not None and held.__traceback__ is not None)

    def report_no_loss(self) -> None:
        """For a stream whose loss nobody could act on, such as that of a ping."""
        self._was_told = True

    # What the Session reports

    def send_negotiation(self, negotiation: MultistreamLayer) -> None:
        if data := negotiation.data_to_send():
            self.write(data)
            self.written -= len(data)

    def received(self, data: bytes) -> None:
        if self._negotiation is not None:
            data = self._negotiate(self._negotiation, data)
        if not self.state.expects_data:
            self._drop(len(data))
        elif data:
            self.is_answered = True
            if len(data) < _SMALL and self._incoming and len(self._incoming[-1]) < _SMALL:
                self._incoming[-1] += data
            else:
                self._incoming.append(data)
        self.on_readable()

    def _drop(self, size: int) -> None:
        self._dropped += size
        self.is_answered |= self._dropped > _MAX_DROPPED
        if self.unsent:  # the peer may read on only once it has written
            self.consume(size)
        self._review()

    def _negotiate(self, negotiation: MultistreamLayer, data: bytes) -> bytes:
        """Returns what follows the negotiation."""
        rest: list[bytes] = []
        try:
            negotiation.receive(data, rest)
        except P2PIdentError as error:
            self.fail(error, Break.RESET)
            return b""
        following = b"".join(rest)
        self._muxer.consume(self.id, len(data) - len(following))
        self.send_negotiation(negotiation)
        if negotiation.protocol is not None:
            self._negotiation = None
            self.name = self.protocol = negotiation.protocol
            self._owner.negotiated(self)
        return following

    def reading_ended(self, error: P2PIdentError | None) -> None:
        if self.state.peer_has_ended:
            return
        if self._negotiation is not None:
            cause = "the peer ended the stream before it had agreed on a protocol"
            remedy = "check that it supports the protocol"
            self.fail(error or ConnectionFailed(cause, remedy), Break.RESET)
            return
        self.state, self.read_error = self.state.after(StreamEvent.PEER_END), error
        self.is_answered |= error is None
        self.on_readable()
        self._review()

    def writing_ended(self, error: P2PIdentError, how: Break) -> None:
        if self.receipt is None and not self.unsent:
            self.receipt = self._muxer.receipt(self.id)
        self._deliveries.broke(self, error, how)
        self.write_error, self.unsent = self.write_error or error, 0
        self._outgoing.clear()
        self.on_writable()
        self._release_if_done()

    # Reading

    @property
    def is_readable(self) -> bool:
        return bool(self._incoming) or not self.state.expects_data

    @property
    def unread(self) -> int:
        return sum(map(len, self._incoming)) + self.held_by_reader()

    def take(self, max_bytes: int | None = None) -> bytes:
        """The data that has come. The peer's window opens only when it is `consume`d."""
        pieces, start = self._incoming, self._offset
        if not pieces:
            return b""
        if max_bytes is not None and len(pieces[0]) > start + max_bytes:
            self._offset += max_bytes
            return pieces[0][start : self._offset]
        data, self._offset = pieces.popleft()[start:], 0
        if pieces and max_bytes is None:  # on mplex, a reader that took less would fall behind
            data = b"".join([data, *pieces])
            pieces.clear()
        if self.state.peer_has_ended:
            self._release_if_done()
        return data

    def consume(self, size: int) -> None:
        if self._muxer.consume(self.id, size):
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
        if may_send and 0 < (size := len(data)) <= TURN_SIZE and self.write_error is None:
            sent = self._muxer.send(self.id, data)
            self.written, self.is_answered = self.written + sent, False
            self._carrier.flush()
            if sent == size:
                return
            data = memoryview(data)[sent:]
        self.queue(data)
        self.flush()

    def queue(self, data: Buffer) -> None:
        """As `write`, but the small writes of one turn of the loop share a frame."""
        if data and self.write_error is None:
            if not self.unsent:
                self._owner.waiting_to_send[self] = None
                self._carrier.flush()
            self._outgoing.append(data)
            self.unsent += len(data)
            self.written += len(data)
        elif data:  # asyncio's `write` cannot raise, so the stream's end must
            self.undelivered = self.undelivered or self.write_error

    def flush(self) -> None:
        if self.unsent:
            self._owner.waiting_to_send[self] = None
            self._owner.send_waiting()
        elif self.state.is_ended or self.write_error:
            self._finish_sending()
            self._carrier.flush()
        else:
            self.on_writable()

    def cancel_last_write(self) -> None:
        if self._outgoing:
            self.unsent -= len(self._outgoing.pop())
            self.flush()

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
        self.unsent, self.is_answered = self.unsent - size, False
        if not self.unsent and (self.state.is_ended or self.write_error):
            self._finish_sending()
        self.on_writable()
        return self.unsent > 0

    async def wait_sent(self) -> None:
        while self.unsent and not (self.write_error or self.state.is_closed):
            self.on_writable = (event := self._owner.runtime.event()).set
            await event.wait()

    async def wait_for_window(self) -> None:
        while not (self._muxer.send_window(self.id) or self.write_error or self.state.is_closed):
            self.on_writable = (event := self._owner.runtime.event()).set
            await event.wait()

    async def send(self, data: Buffer) -> None:
        self.write(data)
        await self.wait_sent()
        if self.write_error is not None:
            raise self.broken(self.write_error)

    # Ending

    def _queue_end(self, event: StreamEvent) -> None:
        """Our half ends in good order, after what is queued."""
        was_ended, self.state = self.state.is_ended, self.state.after(event)
        if not was_ended:
            self._deliveries.expect(self)

    def write_eof(self) -> None:
        self._queue_end(StreamEvent.END)
        self.flush()

    def close(self) -> None:
        """Send what is queued and then the end, and drop whatever else comes."""
        self._queue_end(StreamEvent.CLOSE)
        if self._incoming:
            unread = sum(map(len, self._incoming)) - self._offset
            self._incoming.clear()
            self._drop(unread)
        self.flush()
        self.on_writable()
        self.on_readable()

    def reset(self) -> None:
        """Break off both directions, so that the peer cannot take a part for the whole."""
        self.report_no_loss()
        self._deliveries.pending.pop(self, None)
        self.state = self.state.after(StreamEvent.CLOSE)
        self.fail(ConnectionFailed("this stream was reset", "open another"), Break.OURS)

    def fail(self, error: P2PIdentError, how: Break, code: int = 0) -> None:
        """Reset it though its program has not asked. What is unread is dropped."""
        self._negotiation = None
        self._incoming.clear()
        self._deliveries.broke(self, error, how)
        self._deliveries.pending.pop(self, None)
        self._muxer.reset_stream(self.id, code)
        self.state = self.state.after(StreamEvent.PEER_END)
        self.read_error = self.read_error or error
        self.writing_ended(error, how)
        self.on_readable()
        self._carrier.flush()

    def cut(self, error: P2PIdentError) -> None:
        """Its connection is closing. What was written goes out, and then a reset and not an end."""
        if self.state.is_ended or self.write_error is not None:
            self.flush()
            return
        is_answered = is_short_exchange(self) and not self.is_inbound
        if self.written and not is_answered:
            self._deliveries.pending[self] = None
            self.undelivered = error
        self.write_error = error
        if not self.state.peer_has_ended:
            self.state, self.read_error = self.state.after(StreamEvent.PEER_END), error
        self.on_readable()
        self.on_writable()
        if self in self._deliveries.pending:
            self.flush()
        else:
            self._negotiation = None
            self.writing_ended(error, Break.PEER)
            self.settled()

    def _finish_sending(self) -> None:
        if self.receipt is None:
            if self.write_error is None:
                self._muxer.end_stream(self.id)
            self.receipt = self._muxer.receipt(self.id)
        self._review()

    def _review(self) -> None:
        if self in self._deliveries.pending:
            self._deliveries.review(self)  # which may call `settled`
        else:
            self._release_if_done()

    def settled(self) -> None:
        """The peer has all that it will get."""
        if self.write_error is not None and self.state.peer_has_ended:
            self._muxer.reset_stream(self.id)
        self._release_if_done()

    def _release_if_done(self) -> None:
        state = self.state
        if state.expects_data or not (state.is_ended or self.write_error):
            return
        # A stream whose proposal is unanswered stays, so that the peer can answer it.
        is_needed = self.unsent or self._incoming or self._negotiation
        if not is_needed and self not in self._deliveries.pending:
            self._owner.release(self)
