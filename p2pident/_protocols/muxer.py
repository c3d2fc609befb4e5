"""Muxer: the interface behind which yamux, mplex and QUIC carry many streams on one connection."""

from abc import ABC, abstractmethod
from collections.abc import Hashable
from typing import Any, Protocol

from p2pident._protocols.layer import Buffer
from p2pident.errors import ConnectionFailed

# What a peer may send on a new stream before we have read any of it.
INITIAL_WINDOW = 256 * 1024
# How much of a window is consumed before the peer gets more. It is over half, because asyncio's
# reader takes 128 KiB unasked, and that must not open the window of a stream that nobody reads.
UPDATE_THRESHOLD = 9 / 16
# The most streams that a peer may have open towards us on one connection.
MAX_INBOUND_STREAMS = 256
# From libp2p's specification of error codes: the peer's own rules have refused the connection.
GATED = 0x1007
OVER_LIMIT = 0x1002  # from the same: a limit on resources has refused the stream


class PeerSilent(ConnectionFailed):
    """The peer has not ended the connection. It has stopped answering, or reading."""


def reset_by_peer(code: int) -> ConnectionFailed:
    if code == OVER_LIMIT:
        return ConnectionFailed(
            "the peer reset the stream, which was past one of its limits",
            "keep fewer streams open at once, or raise the peer's limit",
        )
    return ConnectionFailed(
        "the peer reset the stream" + (f" with code {code:#x}" if code else ""),
        "check whether its handler failed or stopped reading, or its node is ending",
    )


def not_admitted() -> ConnectionFailed:
    return ConnectionFailed("the peer did not admit us", "ask its operator to allow our ID")


class StreamEvents(Protocol):
    """What a muxer reports while it reads from the peer. A call may use the muxer in turn."""

    def stream_opened(self, stream_id: int) -> None:
        """The peer has opened a stream."""

    def stream_data(self, stream_id: int, data: bytes) -> None:
        """Data has come. It counts against the stream's window until it is `consume`d."""

    def stream_ended(self, stream_id: int) -> None:
        """The peer has sent all that it will."""

    def stream_reset(self, stream_id: int, code: int) -> None:
        """The peer has broken off what it was sending."""

    def stream_stopped(self, stream_id: int, code: int) -> None:
        """The peer takes no more data on this stream."""

    def stream_writable(self, stream_id: int) -> None:
        """The stream's `send_window`, which was zero, has opened."""

    def stream_overflowed(self, stream_id: int, limit: str) -> None:
        """A muxer that cannot slow the peer down holds too much of the stream. Reset it."""

    def receipts_came(self) -> None:
        """A receipt that was requested has arrived."""


class Muxer(Protocol):
    """Opens, feeds, closes and resets streams. A call for a stream that is gone does nothing."""

    events: StreamEvents
    name: str
    drops_unread: bool  # whether a peer may drop what it has not read when the connection ends

    def open_stream(self) -> int:
        """The ID of a new stream. Raises LimitExceeded if too many are open."""

    def accept_stream(self, stream_id: int) -> None:
        """Tell the peer that we have taken up its stream, so that it may open another."""

    def send_window(self, stream_id: int) -> int:
        """How many bytes `send` would take now."""

    def send(self, stream_id: int, data: Buffer) -> int:
        """Queue as much of `data` as the window allows, and return how many bytes that was."""

    def consume(self, stream_id: int, size: int) -> bool:
        """The application has read `size` bytes. Returns whether the peer is to be told now."""

    def end_stream(self, stream_id: int) -> None:
        """Half-close: we have sent all that we will."""

    def close_stream(self, stream_id: int) -> None:
        """End our half, deliver what is queued, and report nothing more of this stream."""

    def reset_stream(self, stream_id: int, code: int = 0) -> None:
        """Break off both halves, and report nothing more of this stream."""

    def receipt(self, stream_id: int) -> Hashable | None:
        """What stands for all that has been sent on the stream so far. None if it is gone."""

    def has_arrived(self, receipt: Any) -> bool:
        """Whether all that has reached the peer's muxer."""

    def request_receipt(self, receipt: Any) -> None:
        """Find out, and report `receipts_came`."""

    def close(self) -> None:
        """Tell the peer that the connection is ending."""


class ChannelMuxer(ABC):
    """The receipts of a Muxer on one ordered channel.

    The peer answers a ping only after it has read all that came before. So the receipt for
    anything is the number of the next ping. One ping is out at a time.
    """

    events: StreamEvents
    drops_unread = False
    _pings_sent = _pings_answered = _pings_wanted = 0

    @abstractmethod
    def _send_ping(self, number: int) -> None: ...

    @property
    def awaits_pong(self) -> bool:
        return self._pings_answered < self._pings_sent

    def ping(self) -> None:
        if not self.awaits_pong:
            self._pings_sent += 1
            self._send_ping(self._pings_sent)

    def _on_pong(self) -> None:
        self._pings_answered = self._pings_sent
        if self._pings_wanted > self._pings_sent:
            self.ping()
        self.events.receipts_came()

    def receipt(self, stream_id: int) -> int:
        return self._pings_sent + 1

    def has_arrived(self, receipt: int) -> bool:
        return receipt <= self._pings_answered

    def request_receipt(self, receipt: int) -> None:
        if receipt > self._pings_sent:
            self._pings_wanted = receipt
            self.ping()
