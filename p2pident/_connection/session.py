"""Session: the streams of one connection, whatever its muxer and its loop."""

from collections.abc import Callable, Collection, Sequence
from dataclasses import dataclass, field
from typing import Protocol

from p2pident._connection.address import Address
from p2pident._connection.carrier import TICK, Carrier
from p2pident._connection.delivery import Break, Deliveries
from p2pident._connection.runtime import Runtime, TaskGroup
from p2pident._connection.states import SessionState
from p2pident._connection.stream import UNOPENED, MuxedStream
from p2pident._protocols.multistream import MultistreamLayer
from p2pident._protocols.muxer import MAX_INBOUND_STREAMS, OVER_LIMIT, PeerSilent, reset_by_peer
from p2pident.errors import ConnectionFailed, LimitExceeded, P2PIdentError

# A closing connection gives up after LINGER seconds with no progress, or after MAX_LINGER in total.
# If giving up loses nothing, it waits only GRACE.
LINGER, MAX_LINGER, GRACE = 30.0, 600.0, 2.0
# The streams that may wait for their protocol to be agreed, as yamux's specification advises. We
# open no more than that, and we keep that many of the peer's waiting.
MAX_BACKLOG = 256
# js-libp2p ends the connection if more than 10 streams come before it is ready for the first.
FIRST_BACKLOG = 8
# For one connection. A handler may outlive its stream, so the limit on streams does not bound them.
MAX_RUNNING_HANDLERS = 2 * MAX_INBOUND_STREAMS
_MAX_KNOWN_PROTOCOLS = 1024
_CLOSING = SessionState.DELIVERING, SessionState.LEAVING


def closed_by_us() -> ConnectionFailed:
    return ConnectionFailed(
        "the connection was closed",
        "finish with its streams before you close it or leave its block",
    )


class SessionOwner(Protocol):
    """What a session needs of its Host."""

    runtime: Runtime
    tasks: TaskGroup
    charge: Callable[[int], None]

    @property
    def protocols(self) -> Collection[str]: ...

    def serve_stream(self, session: "Session", stream: MuxedStream) -> None: ...
    def note_loss(self, session: "Session") -> None: ...
    def note_limit(self, session: "Session", limit: str) -> None: ...
    def note_closing(self, session: "Session") -> None: ...


@dataclass(slots=True)
class _Unaccepted:
    """What has come on a stream of the peer's for which we have no room yet."""

    data: bytearray = field(default_factory=bytearray)
    is_ended: bool = False


class Session:
    """The muxer's StreamEvents.

    Attributes:
        handlers: For each task that runs on its behalf, the call that cancels it.
        failure: Why it has ended.
        waiters: How many callers wait for its end, to raise what it has failed to deliver.
    """

    def __init__(self, owner: SessionOwner, carrier: Carrier) -> None:
        self._owner, self.runtime, self.carrier = owner, owner.runtime, carrier
        self._muxer, self.state = carrier.muxer, SessionState.OPEN
        self._streams: dict[int, MuxedStream] = {}
        self._unopened: dict[MuxedStream, None] = {}
        # Opened by us, with no protocol yet. The error is that of a peer that takes no more.
        self._unanswered: dict[MuxedStream, P2PIdentError | None] = {}
        self._unaccepted: dict[int, _Unaccepted] = {}
        self._backlog, self._inbound_count = FIRST_BACKLOG, 0
        self._is_starting = False
        self._peers_protocols: set[str] = set()
        self._progress = self._seen_progress = self._seen_activity = self.waiters = 0
        self._stalled_for = self._closing_for = 0.0
        self.failure: P2PIdentError | None = None
        self.handlers: dict[MuxedStream | None, Callable[[], object]] = {}
        self.waiting_to_send: dict[MuxedStream, None] = {}
        self.deliveries = Deliveries(self._muxer, lambda: owner.note_loss(self))
        self.ended = self.runtime.event()
        self._muxer.events, carrier.on_writable = self, self.send_waiting
        carrier.call_soon = owner.tasks.call_soon

    @property
    def remote_address(self) -> Address:
        return Address.of_socket(self.carrier.remote_address, self.carrier.transport)

    @property
    def streams(self) -> list[MuxedStream]:
        """Also those that are over, while their handlers may still hold their data."""
        return [
            *dict.fromkeys([*self._streams.values(), *self._unopened, *filter(None, self.handlers)])
        ]

    @property
    def unread(self) -> int:
        if not (self._streams or self.handlers or self._unaccepted):
            return 0
        waiting = sum(len(each.data) for each in self._unaccepted.values())
        return waiting + sum(each.unread for each in self.streams)

    # Its life

    async def run(self) -> None:
        """Return when the connection has ended. Why it did is told to each of its streams."""
        failure: P2PIdentError | None = None
        try:
            await self.carrier.run()
            if self.state is not SessionState.LEAVING:
                failure = ConnectionFailed("the peer closed the connection", "connect again")
        except P2PIdentError as error:
            failure = error
        except OSError as error:
            kind = ConnectionFailed if isinstance(error, ConnectionError) else PeerSilent
            failure = kind(f"the connection broke ({error})", "connect again")
        except Exception as error:  # a fault here must not reach a node's other connections
            self.runtime.report("unhandled exception on a connection", error)
        finally:
            self.abort(failure, Break.PEER if type(failure) is ConnectionFailed else Break.OURS)

    def _enter(self, state: SessionState) -> None:
        was_open, self.state, self._stalled_for = self.state is SessionState.OPEN, state, 0
        if was_open:
            self._owner.note_closing(self)

    def abort(self, failure: P2PIdentError | None = None, how: Break = Break.OURS) -> None:
        if self.state is not SessionState.CLOSED:
            self._enter(SessionState.CLOSED)
            self.failure = failure = failure or closed_by_us()
            self.carrier.abort()
            self._unaccepted.clear()
            for stream in [*self._streams.values(), *self._unopened]:
                stream.writing_ended(failure, how)
                stream.reading_ended(failure)
                if stream.protocol is None:
                    stream.fail(failure, how)
            self.deliveries.connection_ended(failure, how)
            self.waiting_to_send.clear()
            self.ended.set()

    def close(self) -> None:
        """Begin to end. What has been written is delivered, and open streams are cut."""
        if self.state is SessionState.OPEN:
            for stream_id in list(self._unaccepted):
                self._reject(stream_id, 0)
            streams = [*self._streams.values(), *self._unopened]
            for stream in streams:
                stream.cut(closed_by_us())
            self._enter(SessionState.DELIVERING)
            self._advance(ask=True)

    def _advance(self, *, ask: bool) -> None:
        self.deliveries.review_all(ask=ask)
        self._leave_if_delivered()
        self.carrier.flush()

    def _leave_if_delivered(self) -> None:
        if self.state is SessionState.DELIVERING and not self.deliveries:
            self._enter(SessionState.LEAVING)
            self.carrier.close()

    def tick(self) -> None:
        self.carrier.tick()
        if self.deliveries:
            self._advance(ask=True)
        if self.state in _CLOSING:
            self._watch_closing()

    def _watch_closing(self) -> None:
        carrier = self.carrier
        # A peer that only talks makes no progress, unless our data is still on its way to it.
        is_moving = carrier.is_sending and carrier.activity != self._seen_activity
        has_progressed = is_moving or self._progress != self._seen_progress
        self._seen_activity, self._seen_progress = carrier.activity, self._progress
        self._stalled_for = 0 if has_progressed else self._stalled_for + TICK
        self._closing_for += TICK
        if self._closing_for >= MAX_LINGER:
            self.abort(PeerSilent(f"the peer had not taken it all after {MAX_LINGER:g} s"))
        elif self._stalled_for >= (LINGER if self.deliveries.owes_data else GRACE):
            cause = f"the peer has neither read nor confirmed anything for {self._stalled_for:g} s"
            self.abort(PeerSilent(cause, "connect again") if self.deliveries.owes_data else None)

    # Our streams

    def open_stream(self, protocols: Sequence[str]) -> MuxedStream:
        """Propose protocols on a new stream. If there is only one, data may follow at once."""
        if self.state is not SessionState.OPEN:
            raise self.runtime.broken_error.of(self.failure or closed_by_us())
        negotiation = MultistreamLayer(protocols, initiator=True)
        stream = MuxedStream(self, UNOPENED, negotiation, protocols[0])
        if len(self._unanswered) >= self._backlog:
            self._unopened[stream] = None
        else:
            try:
                self._open(stream)
            except ConnectionFailed as error:
                raise self.runtime.broken_error.of(error) from None
        stream.send_negotiation(negotiation)
        return stream

    def _open(self, stream: MuxedStream) -> None:
        stream.id = self._muxer.open_stream()
        self._streams[stream.id] = stream
        self._unanswered[stream] = None

    def peer_supports(self, protocol: str) -> bool:
        """Whether the peer has agreed to the protocol before, or named it in identify."""
        return protocol in self._peers_protocols

    def set_peers_protocols(self, protocols: list[str]) -> None:
        self._peers_protocols = set(protocols[:_MAX_KNOWN_PROTOCOLS])

    # The peer's streams

    def _has_room(self) -> bool:
        return (
            self._inbound_count < MAX_INBOUND_STREAMS and len(self.handlers) < MAX_RUNNING_HANDLERS
        )

    def _accept(self, stream_id: int) -> MuxedStream:
        self._muxer.accept_stream(stream_id)
        self._inbound_count += 1
        negotiation = MultistreamLayer(self._owner.protocols, initiator=False)
        stream = self._streams[stream_id] = MuxedStream(self, stream_id, negotiation)
        stream.send_negotiation(negotiation)
        return stream

    def start_waiting(self) -> None:
        """Open and accept the streams that there is room for now."""
        if self._is_starting:  # each may fail at once, which would recurse once for each of them
            return
        self._is_starting = True
        try:
            while self._unopened and len(self._unanswered) < self._backlog and not self.failure:
                del self._unopened[stream := next(iter(self._unopened))]
                try:
                    self._open(stream)
                    stream.flush()
                except (ConnectionFailed, LimitExceeded) as error:
                    stream.fail(error, Break.RESET)
            while self._unaccepted and self._has_room():
                waiting = self._unaccepted.pop(stream_id := next(iter(self._unaccepted)))
                (stream := self._accept(stream_id)).received(bytes(waiting.data))
                if waiting.is_ended:
                    stream.reading_ended(None)
        finally:
            self._is_starting = False

    def refuse(self, stream: MuxedStream, limit: str) -> None:
        self._owner.note_limit(self, limit)
        error = LimitExceeded(f"the stream was reset, past the limit of {limit}", "open another")
        stream.fail(error, Break.OURS, OVER_LIMIT)

    def _reject(self, stream_id: int, code: int) -> None:
        self._unaccepted.pop(stream_id, None)
        self._muxer.reset_stream(stream_id, code)

    # What a stream reports

    def negotiated(self, stream: MuxedStream) -> None:
        self._backlog = MAX_BACKLOG
        if stream.is_inbound:
            self._owner.serve_stream(self, stream)
        else:
            self._progress += 1
            if error := self._unanswered.pop(stream, None):
                stream.writing_ended(error, Break.PEER)
            if len(self._peers_protocols) < _MAX_KNOWN_PROTOCOLS:
                self._peers_protocols.add(stream.name)
        if self._unopened:
            self.start_waiting()

    def release(self, stream: MuxedStream) -> None:
        if self._streams.pop(stream.id, None) is None:
            self._unopened.pop(stream, None)
        else:
            self._progress += 1
            if stream.write_error is None:
                self._muxer.close_stream(stream.id)
            else:
                self._muxer.reset_stream(stream.id)
            if stream.is_inbound:
                self._inbound_count -= 1
            elif stream.protocol is None:
                self._unanswered.pop(stream, None)
                self._peers_protocols.discard(stream.name)
            if self._unopened or self._unaccepted:
                self.start_waiting()
            self.carrier.flush()
        if self.state is not SessionState.OPEN:
            self._leave_if_delivered()

    def send_waiting(self) -> None:
        """Streams take turns for as long as the carrier has room."""
        waiting, carrier = self.waiting_to_send, self.carrier
        while waiting and carrier.writable:
            del waiting[stream := next(iter(waiting))]
            unsent = stream.unsent
            if stream.send_turn():
                waiting[stream] = None
            self._progress += unsent != stream.unsent
            carrier.flush()

    # What the muxer reports

    def stream_opened(self, stream_id: int) -> None:
        if self.state is not SessionState.OPEN:
            self._reject(stream_id, 0)
        elif not self._unaccepted and self._has_room():
            self._accept(stream_id)
        elif len(self._unaccepted) < MAX_BACKLOG:
            self._unaccepted[stream_id] = _Unaccepted()
        else:
            self._reject(stream_id, OVER_LIMIT)
            limit = f"{MAX_INBOUND_STREAMS} open streams, and {MAX_BACKLOG} that wait"
            self._owner.note_limit(self, limit)

    def stream_data(self, stream_id: int, data: bytes) -> None:
        if stream := self._streams.get(stream_id):
            stream.received(data)
        elif waiting := self._unaccepted.get(stream_id):
            waiting.data += data
        self._owner.charge(len(data))

    def stream_ended(self, stream_id: int) -> None:
        if stream := self._streams.get(stream_id):
            stream.reading_ended(None)
        elif waiting := self._unaccepted.get(stream_id):
            waiting.is_ended = True

    def stream_reset(self, stream_id: int, code: int) -> None:
        if stream := self._streams.get(stream_id):
            self.deliveries.broke(stream, error := reset_by_peer(code), Break.RESET)
            stream.reading_ended(error)
        else:
            self._reject(stream_id, 0)

    def stream_stopped(self, stream_id: int, code: int) -> None:
        if (stream := self._streams.get(stream_id)) is None:
            self._reject(stream_id, 0)
        elif stream in self._unanswered and stream.write_error is None:
            # On QUIC, this can overtake the answer of a peer that has read the request and closed.
            self._unanswered[stream] = reset_by_peer(code)
        else:
            stream.writing_ended(reset_by_peer(code), Break.PEER)

    def stream_overflowed(self, stream_id: int, limit: str) -> None:
        if stream := self._streams.get(stream_id):
            self.refuse(stream, limit)
        else:
            self._owner.note_limit(self, limit)
            self._reject(stream_id, OVER_LIMIT)

    def stream_writable(self, stream_id: int) -> None:
        if stream := self._streams.get(stream_id):
            stream.flush()

    def receipts_came(self) -> None:
        self._advance(ask=self.state is not SessionState.OPEN)
