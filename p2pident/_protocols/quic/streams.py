"""QUIC's streams as a Muxer, with a window that opens only as the application reads."""

from collections.abc import Callable
from dataclasses import dataclass

from aioquic.quic import events as quic_events
from aioquic.quic.stream import QuicStream

from p2pident._protocols.layer import Buffer
from p2pident._protocols.muxer import INITIAL_WINDOW, UPDATE_THRESHOLD, StreamEvents
from p2pident._protocols.quic.engine import Engine, StreamOpened
from p2pident.errors import LimitExceeded

# Both directions, and closed streams whose end the peer has not acknowledged.
MAX_STREAMS = 1024
# A stream that is read quickly grows its window, out of one allowance for the connection.
MAX_WINDOW = 4 * 1024 * 1024
MAX_WINDOW_GROWTH = 16 * 1024 * 1024
# How many streams that we have closed may wait for the peer to end its half too.
MAX_CLOSED_STREAMS = 16


@dataclass(slots=True)
class _Stream:
    quic: QuicStream
    window: int = INITIAL_WINDOW
    consumed: int = 0
    granted_at: float | None = None


class QuicMuxer:
    """Set `events`, then call `deliver` after each batch of datagrams."""

    events: StreamEvents
    name = "quic"
    drops_unread = True  # quic-go does, though it has acknowledged the data

    def __init__(self, engine: Engine, clock: Callable[[], float], max_growth: int) -> None:
        self._engine, self._clock = engine, clock
        self._streams: dict[int, _Stream] = {}
        self._blocked: set[int] = set()
        self._closed: dict[int, QuicStream] = {}
        self._requested: set[QuicStream] = set()
        self._growth_left = min(max_growth, MAX_WINDOW_GROWTH)
        self.closing = False

    def deliver(self) -> bool:
        """Report what has come, and return whether that was more than acknowledgements."""
        queue, streams, events = self._engine.events, self._streams, self.events
        has_news = bool(queue)
        while queue:
            event = queue.popleft()
            if type(event) is quic_events.StreamDataReceived:
                self._deliver_data(event)
            elif type(event) is StreamOpened:
                streams[event.stream_id] = _Stream(self._engine.streams[event.stream_id])
                events.stream_opened(event.stream_id)
            elif type(event) is quic_events.StreamReset:
                self._stop_closed(event.stream_id)
                if event.stream_id in streams:
                    events.stream_reset(event.stream_id, event.error_code)
            elif type(event) is quic_events.StopSendingReceived and event.stream_id in streams:
                self._blocked.discard(event.stream_id)
                events.stream_stopped(event.stream_id, event.error_code)
        for stream_id in tuple(self._blocked):
            if self.send_window(stream_id):
                self._blocked.discard(stream_id)
                events.stream_writable(stream_id)
        if self._requested and (over := {*filter(self._engine.has_sent_all, self._requested)}):
            self._requested -= over
            events.receipts_came()
        return has_news

    def _deliver_data(self, event: quic_events.StreamDataReceived) -> None:
        """A stream's data from consecutive packets is reported once."""
        queue, stream_id, pieces = self._engine.events, event.stream_id, [event.data]
        while (
            queue
            and type(following := queue[0]) is quic_events.StreamDataReceived
            and following.stream_id == stream_id
        ):
            event = following
            pieces.append(event.data)
            queue.popleft()
        if stream_id not in self._streams:
            self._stop_closed(stream_id)
        elif data := b"".join(pieces):
            self.events.stream_data(stream_id, data)
        if event.end_stream and stream_id in self._streams:
            self.events.stream_ended(stream_id)

    def open_stream(self) -> int:
        """Past the number that the peer allows, the stream's data waits until it allows more."""
        if len(self._engine.streams) >= MAX_STREAMS:
            raise LimitExceeded(
                f"the connection has reached its limit of {MAX_STREAMS:,} streams",
                "close those that are no longer needed",
            )
        stream_id = self._engine.get_next_available_stream_id()
        self._engine.send_stream_data(stream_id, b"")
        self._streams[stream_id] = _Stream(self._engine.streams[stream_id])
        return stream_id

    def accept_stream(self, stream_id: int) -> None:
        """QUIC counts a stream against the peer until it is closed, so there is nothing to say."""

    def send_window(self, stream_id: int) -> int:
        if (stream := self._streams.get(stream_id)) is None:
            return 0
        if not (window := self._engine.send_window(stream.quic)):
            self._blocked.add(stream_id)
        return window

    def send(self, stream_id: int, data: Buffer) -> int:
        window = self.send_window(stream_id)
        if size := min(window, len(data)):
            self._streams[stream_id].quic.sender.write(data[:size])  # type: ignore[arg-type]
            if size == window:
                self._blocked.add(stream_id)
        return size

    def consume(self, stream_id: int, size: int) -> bool:
        if (stream := self._streams.get(stream_id)) is None:
            return False
        stream.consumed += size
        credit = stream.quic.max_stream_data_local - stream.consumed
        if stream.window - credit <= stream.window * UPDATE_THRESHOLD:
            return False
        now = self._clock()
        # That much within two round trips: the window, not the reader, is what limits the stream.
        if stream.granted_at is not None and now - stream.granted_at < 2 * self._engine.round_trip:
            growth = min(stream.window, MAX_WINDOW - stream.window, self._growth_left)
            stream.window += growth
            self._growth_left -= growth
        stream.granted_at = now
        stream.quic.max_stream_data_local = stream.consumed + stream.window
        return True

    def end_stream(self, stream_id: int) -> None:
        if (stream := self._streams.get(stream_id)) and not stream.quic.sender.is_ended:
            stream.quic.sender.write(b"", end_stream=True)
            self._blocked.discard(stream_id)

    def close_stream(self, stream_id: int) -> None:
        """The peer is stopped only if it sends more, since its own end shows that it has read."""
        self.end_stream(stream_id)
        if stream := self._forget(stream_id):
            receiver = stream.quic.receiver
            if receiver.is_finished or receiver.highest_offset > stream.consumed:
                self._stop_closed(stream_id)
            elif len(self._closed) > MAX_CLOSED_STREAMS:
                self._stop_closed(next(iter(self._closed)))

    def reset_stream(self, stream_id: int, code: int = 0) -> None:
        if stream := self._forget(stream_id):
            stream.quic.sender.reset(error_code=code)
            self._stop_closed(stream_id, code)

    def receipt(self, stream_id: int) -> QuicStream | None:
        return stream.quic if (stream := self._streams.get(stream_id)) else None

    def has_arrived(self, receipt: QuicStream) -> bool:
        return self._engine.is_acknowledged(receipt)

    def request_receipt(self, receipt: QuicStream) -> None:
        self._requested.add(receipt)

    def _forget(self, stream_id: int) -> _Stream | None:
        if stream := self._streams.pop(stream_id, None):
            self._closed[stream_id] = stream.quic
            self._engine.release(stream.quic)
            self._blocked.discard(stream_id)
            self._growth_left += stream.window - INITIAL_WINDOW
        return stream

    def _stop_closed(self, stream_id: int, code: int = 0) -> None:
        if (stream := self._closed.pop(stream_id, None)) and not stream.receiver.is_finished:
            stream.receiver.stop(code)

    def close(self) -> None:
        """The session ends once the peer has taken what is queued."""
        self.closing = True
