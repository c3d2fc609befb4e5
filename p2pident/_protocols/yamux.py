"""yamux: many streams on one channel, each with a window that opens as the application reads."""

import struct
from collections.abc import Callable, Iterable
from dataclasses import dataclass

from p2pident._protocols.layer import Buffer
from p2pident._protocols.muxer import (
    GATED,
    INITIAL_WINDOW,
    UPDATE_THRESHOLD,
    ChannelMuxer,
    not_admitted,
)
from p2pident._protocols.proof import malformed
from p2pident.errors import ConnectionFailed, LimitExceeded, MalformedMessage

PROTOCOL_ID = "/yamux/1.0.0"
# With its header, this fills one Noise message.
MAX_FRAME_SIZE = 65_507
# A stream that is read quickly grows its window, out of one allowance for the connection.
MAX_WINDOW = 16 * 1024 * 1024
MAX_WINDOW_GROWTH = 32 * 1024 * 1024

_HEADER = struct.Struct(">BBHII")  # version, type, flags, stream ID, length
_DATA, _WINDOW_UPDATE, _PING, _GO_AWAY = range(4)
_SYN, _ACK, _FIN, _RST = 1, 2, 4, 8
_NORMAL, _PROTOCOL_ERROR = 0, 1
_MAX_VALUE = 2**32 - 1
_MAX_CLOSED_STREAMS = 1024
# On a short path it is the two programs' delays, not the round trip, that a window must cover.
_MIN_ROUND_TRIP = 0.002


@dataclass(slots=True)
class _Stream:
    send_window: int = INITIAL_WINDOW
    window: int = INITIAL_WINDOW  # the most that may be on its way to us, or unread
    credit: int = INITIAL_WINDOW  # what the peer may still send
    consumed: int = 0  # since the last window update
    updated_at: float | None = None
    sending: bool = True
    receiving: bool = True
    is_reset: bool = False


class Yamux(ChannelMuxer):
    """A Muxer. Pass the channel's bytes to `receive`, and send it `data_to_send()`.

    `max_growth` lowers the allowance out of which the streams' windows grow.
    """

    name = "yamux"

    def __init__(
        self, *, initiator: bool, clock: Callable[[], float], max_growth: int = MAX_WINDOW_GROWTH
    ) -> None:
        self._clock, self._next_id = clock, 1 if initiator else 2
        self._streams: dict[int, _Stream] = {}
        self._closed: dict[int, _Stream] = {}  # by us, while the peer may still send
        self._growth_left = self._max_growth = min(max_growth, MAX_WINDOW_GROWTH)
        self._growing_count, self._ping_sent_at = 0, 0.0
        self._round_trip: float | None = None
        self._is_going_away = False
        self.outgoing: list[Buffer] = []
        self.queued = 0  # the bytes of data in `data_to_send`
        # The frame that is being read.
        self._partial_header = b""
        self._frame_id = self._frame_flags = self._frame_left = self._frame_code = 0
        self._frame_stream: _Stream | None = None
        self._frame_data: list[Buffer] = []

    # From the peer

    def receive(self, pieces: Iterable[bytes]) -> None:
        """Raises MalformedMessage or ConnectionFailed, and the connection must then end."""
        try:
            for data in pieces:
                self._parse(self._partial_header + data if self._partial_header else data)
        except MalformedMessage:
            self._queue(_GO_AWAY, 0, 0, _PROTOCOL_ERROR)
            raise
        finally:
            self._deliver_data()

    def _parse(self, data: bytes) -> None:
        view, offset, size, left = memoryview(data), 0, len(data), self._frame_left
        while True:
            if left:
                start, offset = offset, offset + left
                if self._frame_stream is not None:
                    self._frame_data.append(view[start:offset])
                if offset > size:
                    left, offset = offset - size, size
                    break
                left = 0
            if self._frame_flags:
                self._end_frame()
            if size - offset < _HEADER.size:
                break
            version, kind, flags, stream_id, length = _HEADER.unpack_from(data, offset)
            offset += _HEADER.size
            # One stream's data from consecutive frames is reported once.
            if version or kind or flags or stream_id != self._frame_id or not self._frame_data:
                self._begin_frame(version, kind, flags, stream_id, length)
            if kind == _DATA:
                left = length
                self._charge(length)
        self._frame_left, self._partial_header = left, data[offset:]

    def _begin_frame(self, version: int, kind: int, flags: int, stream_id: int, value: int) -> None:
        if self._frame_data:
            self._deliver_data()
        self._frame_id, self._frame_stream = stream_id, None
        if version or kind > _GO_AWAY:
            raise malformed("yamux frame", "its version or type is unknown")
        if kind == _PING:
            self._on_ping(flags, value)
        elif kind == _GO_AWAY:
            self._on_go_away(value)
        else:
            if flags & _SYN:
                self._accept(stream_id)
            stream = self._streams.get(stream_id) or self._closed.get(stream_id)
            self._frame_stream, self._frame_flags = stream, flags & (_FIN | _RST)
            if flags & _RST:  # in its length, go-yamux gives an error code and not more window
                self._frame_code = value if kind == _WINDOW_UPDATE else 0
            elif kind == _WINDOW_UPDATE and value and stream is not None:
                stream.send_window += value
                if stream.send_window == value and stream.sending:
                    self.events.stream_writable(stream_id)

    def _charge(self, size: int) -> None:
        stream = self._frame_stream
        if size > (MAX_WINDOW if stream is None else stream.credit):
            raise malformed("yamux frame", "it holds more than the stream's window allows")
        if stream is not None:
            stream.credit -= size
            if not stream.credit:
                self._frame_flags |= _ACK  # so that `_end_frame` looks at the stream

    def _deliver_data(self) -> None:
        if pieces := self._frame_data:
            self._frame_data = []
            stream = self._streams.get(self._frame_id)
            if stream is not None and stream.receiving and (data := b"".join(pieces)):
                self.events.stream_data(self._frame_id, data)

    def _end_frame(self) -> None:
        self._deliver_data()
        stream_id, flags, self._frame_flags = self._frame_id, self._frame_flags, 0
        if (stream := self._streams.get(stream_id)) is not None:
            if flags & _RST and not stream.is_reset:
                was_receiving = stream.receiving
                stream.is_reset, stream.sending, stream.receiving = True, False, False
                self.events.stream_stopped(stream_id, self._frame_code)
                if was_receiving and stream_id in self._streams:
                    self.events.stream_reset(stream_id, self._frame_code)
            elif flags & _FIN and stream.receiving:
                stream.receiving = False
                self.events.stream_ended(stream_id)
        elif (stream := self._closed.get(stream_id)) is not None:
            if flags & (_FIN | _RST):
                del self._closed[stream_id]
            elif not stream.credit:
                self._reset_closed(stream_id)

    def _accept(self, stream_id: int) -> None:
        is_ours = stream_id % 2 == self._next_id % 2
        if is_ours or not stream_id or stream_id in self._streams or stream_id in self._closed:
            raise malformed("yamux frame", "it opens a stream with an ID that is not free")
        self._streams[stream_id] = _Stream()
        self.events.stream_opened(stream_id)

    def _on_ping(self, flags: int, value: int) -> None:
        if flags & _SYN:
            self._queue(_PING, _ACK, 0, value)
        elif self.awaits_pong and value == self._pings_sent & _MAX_VALUE:
            # A ping may have waited behind data, so the quickest one counts.
            seconds = max(self._clock() - self._ping_sent_at, _MIN_ROUND_TRIP)
            self._round_trip = min(seconds, self._round_trip or seconds)
            self._on_pong()

    def _send_ping(self, number: int) -> None:
        self._ping_sent_at = self._clock()
        self._queue(_PING, _SYN, 0, number & _MAX_VALUE)

    def _on_go_away(self, code: int) -> None:
        self._is_going_away = True
        if code == GATED:
            raise not_admitted()
        if code != _NORMAL:
            raise ConnectionFailed(
                f"the peer ended the connection with error {code:#x}", "see its log for the reason"
            )

    # From the application

    def _queue(self, kind: int, flags: int, stream_id: int, value: int = 0) -> None:
        self.outgoing.append(_HEADER.pack(0, kind, flags, stream_id, value))

    def data_to_send(self) -> bytes:
        data, self.queued = b"".join(self.outgoing), 0
        self.outgoing.clear()
        return data

    def open_stream(self) -> int:
        if self._is_going_away:
            raise ConnectionFailed("the connection is closing", "connect again")
        if (stream_id := self._next_id) > _MAX_VALUE:
            raise LimitExceeded("the connection has used up its stream IDs", "connect again")
        self._next_id += 2
        self._streams[stream_id] = _Stream()
        self._queue(_WINDOW_UPDATE, _SYN, stream_id)
        return stream_id

    def accept_stream(self, stream_id: int) -> None:
        self._queue(_WINDOW_UPDATE, _ACK, stream_id)

    def send_window(self, stream_id: int) -> int:
        stream = self._streams.get(stream_id)
        return stream.send_window if stream is not None and stream.sending else 0

    def send(self, stream_id: int, data: Buffer) -> int:
        """`data` must stay as it is until `data_to_send` is called."""
        if (stream := self._streams.get(stream_id)) is None or not stream.sending:
            return 0
        if 0 < (size := len(data)) <= MAX_FRAME_SIZE and size <= stream.send_window:
            self.outgoing += _HEADER.pack(0, _DATA, 0, stream_id, size), data
        else:
            view = memoryview(data)[: stream.send_window]
            for start in range(0, size := len(view), MAX_FRAME_SIZE):
                part = view[start : start + MAX_FRAME_SIZE]
                self.outgoing += _HEADER.pack(0, _DATA, 0, stream_id, len(part)), part
        stream.send_window -= size
        self.queued += size
        return size

    def consume(self, stream_id: int, size: int) -> bool:
        if (stream := self._streams.get(stream_id)) is None or not stream.receiving:
            return False
        stream.consumed += size
        if is_due := stream.consumed > stream.window * UPDATE_THRESHOLD:
            growth = self._next_window(stream) - stream.window
            stream.window += growth
            self._growth_left -= growth
            stream.credit += stream.consumed + growth
            self._queue(_WINDOW_UPDATE, 0, stream_id, stream.consumed + growth)
            stream.consumed = 0
        return is_due

    def _next_window(self, stream: _Stream) -> int:
        """Double a window that is used up in a few round trips, within a fair share."""
        now = self._clock()
        if self._round_trip is None:
            self.ping()
        last_update, stream.updated_at = stream.updated_at, now
        if last_update is None:
            self._growing_count += 1
            return stream.window
        is_quick = self._round_trip is None or now - last_update < 4 * self._round_trip
        share = min(MAX_WINDOW, INITIAL_WINDOW + self._max_growth // self._growing_count)
        wanted = stream.window + (min(stream.window, self._growth_left) if is_quick else 0)
        return max(min(wanted, share), stream.window // 2)

    def end_stream(self, stream_id: int) -> None:
        if (stream := self._streams.get(stream_id)) is not None and stream.sending:
            stream.sending = False
            self._queue(_WINDOW_UPDATE, _FIN, stream_id)

    def close_stream(self, stream_id: int) -> None:
        self.end_stream(stream_id)
        if (stream := self._forget(stream_id)) is not None and stream.receiving:
            # A reset now could make the peer drop our last data unread. It gets one only when it
            # has filled the window, and would otherwise wait for ever.
            self._closed[stream_id] = stream
            if not stream.credit:
                self._reset_closed(stream_id)
            elif len(self._closed) > _MAX_CLOSED_STREAMS:
                self._reset_closed(next(iter(self._closed)))

    def _reset_closed(self, stream_id: int) -> None:
        del self._closed[stream_id]
        self._queue(_WINDOW_UPDATE, _RST, stream_id)

    def reset_stream(self, stream_id: int, code: int = 0) -> None:
        if (stream := self._forget(stream_id)) is not None and not stream.is_reset:
            self._queue(_WINDOW_UPDATE, _RST, stream_id, code)

    def _forget(self, stream_id: int) -> _Stream | None:
        if (stream := self._streams.pop(stream_id, None)) is not None:
            self._growing_count -= stream.updated_at is not None
            self._growth_left += stream.window - INITIAL_WINDOW
        return stream

    def close(self) -> None:
        self._is_going_away = True
        self._queue(_GO_AWAY, 0, 0, _NORMAL)
