"""mplex: many streams on one channel, with no flow control. Newer nodes use yamux instead."""

from collections.abc import Iterable
from dataclasses import dataclass

from p2pident._protocols.layer import Buffer
from p2pident._protocols.multistream import MultistreamLayer
from p2pident._protocols.muxer import INITIAL_WINDOW, ChannelMuxer
from p2pident._protocols.proof import malformed
from p2pident._wire import varint

PROTOCOL_ID = "/mplex/6.7.0"
MAX_MESSAGE_SIZE = 1024 * 1024
# A sender cannot be slowed down, so a stream that holds more than this is reset. As in js-libp2p.
MAX_UNREAD = 4 * 1024 * 1024

# These are the flags of a stream's opener. Those of its other end are each one less.
_NEW, _MESSAGE, _CLOSE, _RESET = 0, 2, 4, 6
_SENT_SIZE = 65_500  # with its header, this fits one Noise message
_MAX_CLOSED_STREAMS = 1024
# mplex has no ping. But any node answers a new stream's proposal, if only to refuse it.
_PROBE = MultistreamLayer(["/p2pident/keep-alive"], initiator=True).data_to_send()
# A stream with this name is reset at once, so that we answer a probe even when we are full.
_PROBE_NAME = b"keep-alive"


@dataclass(slots=True)
class _Stream:
    unread: int = 0
    sending: bool = True
    receiving: bool = True
    is_reset: bool = False


class Mplex(ChannelMuxer):
    """A Muxer. Pass the channel's bytes to `receive`, and send it `data_to_send()`.

    Each end numbers its own streams. An ID here is twice that number, plus one if it is ours.
    """

    name = "mplex"

    def __init__(self) -> None:
        self._streams: dict[int, _Stream] = {}
        self._closed: dict[int, _Stream] = {}  # by us, while the peer may still send
        self._next_id, self._probe_id = 1, -1
        self.outgoing: list[Buffer] = []
        self.queued = 0  # the bytes of data in `data_to_send`
        # The message that is being read. Its data is passed on as it comes.
        self._partial_header, self._left = b"", 0
        self._receiver: int | None = None

    # From the peer

    def receive(self, pieces: Iterable[bytes]) -> None:
        for piece in pieces:
            data, offset, self._partial_header = self._partial_header + piece, 0, b""
            while offset < len(data):
                if self._left:
                    part = data[offset : offset + self._left]
                    offset, self._left = offset + len(part), self._left - len(part)
                    self._on_data(part)
                    continue
                try:
                    header, end = varint.decode(data, start := offset, minimal=False)
                    length, offset = varint.decode(data, end, minimal=False)
                except varint.Truncated:
                    self._partial_header = data[offset:]
                    break
                except ValueError as error:
                    raise malformed("mplex message", error) from None
                may_be_probe = header & 7 == _NEW and length == len(_PROBE_NAME)
                if may_be_probe and offset + length > len(data):
                    self._partial_header = data[start:]
                    break
                is_probe = may_be_probe and data.startswith(_PROBE_NAME, offset)
                self._on_header(header >> 3, header & 7, length, is_probe)

    def _on_header(self, number: int, flag: int, length: int, is_probe: bool) -> None:
        if flag > _RESET or length > MAX_MESSAGE_SIZE:
            raise malformed("mplex message", "its flag is unknown, or it is longer than 1 MiB")
        stream_id, kind = 2 * number + flag % 2, flag + flag % 2
        self._left, self._receiver = length, stream_id if kind == _MESSAGE else None
        stream = self._streams.get(stream_id)
        if is_probe:
            self._queue(stream_id, _RESET)
        elif kind == _NEW:
            if stream is not None:
                raise malformed("mplex message", "it opens a stream with an ID that is not free")
            self._closed.pop(stream_id, None)
            self._streams[stream_id] = _Stream()
            self.events.stream_opened(stream_id)
        elif stream_id == self._probe_id:
            self._probe_id = -1
            self.reset_stream(stream_id)
            self._on_pong()
        elif stream is None:
            if kind != _MESSAGE:
                self._closed.pop(stream_id, None)
        elif kind == _CLOSE and stream.receiving:
            stream.receiving = False
            self.events.stream_ended(stream_id)
        elif kind == _RESET and not stream.is_reset:
            was_receiving = stream.receiving
            stream.is_reset, stream.sending, stream.receiving = True, False, False
            self.events.stream_stopped(stream_id, 0)
            if was_receiving and stream_id in self._streams:
                self.events.stream_reset(stream_id, 0)

    def _on_data(self, data: bytes) -> None:
        if (stream_id := self._receiver) is None:
            return
        if (stream := self._streams.get(stream_id)) is not None and stream.receiving:
            stream.unread += len(data)
            if stream.unread > MAX_UNREAD:
                self.events.stream_overflowed(stream_id, f"{MAX_UNREAD:,} unread bytes on mplex")
            else:
                self.events.stream_data(stream_id, data)
        elif (stream := self._closed.get(stream_id)) is not None:
            # An earlier reset could make the peer drop our last data unread.
            stream.unread += len(data)
            if stream.unread >= INITIAL_WINDOW:
                del self._closed[stream_id]
                self._queue(stream_id, _RESET)

    # From the application

    def _queue(self, stream_id: int, kind: int, data: Buffer = b"") -> None:
        flag = kind if stream_id % 2 else kind - 1
        self.outgoing += varint.encode(stream_id // 2 << 3 | flag), varint.encode(len(data)), data

    def data_to_send(self) -> bytes:
        data, self.queued = b"".join(self.outgoing), 0
        self.outgoing.clear()
        return data

    def _send_ping(self, number: int) -> None:
        self._probe_id = self.open_stream(_PROBE_NAME)
        self.send(self._probe_id, _PROBE)

    def open_stream(self, name: bytes = b"") -> int:
        stream_id, self._next_id = self._next_id, self._next_id + 2
        self._streams[stream_id] = _Stream()
        self._queue(stream_id, _NEW, name)
        return stream_id

    def accept_stream(self, stream_id: int) -> None:
        """mplex acknowledges nothing."""

    def send_window(self, stream_id: int) -> int:
        stream = self._streams.get(stream_id)
        return MAX_MESSAGE_SIZE if stream is not None and stream.sending else 0

    def send(self, stream_id: int, data: Buffer) -> int:
        """`data` must stay as it is until `data_to_send` is called."""
        view = memoryview(data)[: self.send_window(stream_id)]
        for start in range(0, len(view), _SENT_SIZE):
            self._queue(stream_id, _MESSAGE, view[start : start + _SENT_SIZE])
        self.queued += len(view)
        return len(view)

    def consume(self, stream_id: int, size: int) -> bool:
        if (stream := self._streams.get(stream_id)) is not None:
            stream.unread -= size
        return False

    def end_stream(self, stream_id: int) -> None:
        if (stream := self._streams.get(stream_id)) is not None and stream.sending:
            stream.sending = False
            self._queue(stream_id, _CLOSE)

    def close_stream(self, stream_id: int) -> None:
        self.end_stream(stream_id)
        if (stream := self._streams.pop(stream_id, None)) is not None and stream.receiving:
            self._closed[stream_id] = stream
            if len(self._closed) > _MAX_CLOSED_STREAMS:
                del self._closed[oldest := next(iter(self._closed))]
                self._queue(oldest, _RESET)

    def reset_stream(self, stream_id: int, code: int = 0) -> None:
        if (stream := self._streams.pop(stream_id, None)) is not None and not stream.is_reset:
            self._queue(stream_id, _RESET)

    def close(self) -> None:
        """mplex has no closing message."""
