"""Muxer: the interface behind which yamux and QUIC carry many streams on one connection."""

from typing import Protocol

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

    def stream_reset(self, stream_id: int) -> None:
        """The peer has broken off what it was sending."""

    def stream_stopped(self, stream_id: int) -> None:
        """The peer takes no more data on this stream."""

    def stream_writable(self, stream_id: int) -> None:
        """The stream's `send_window`, which was zero, has opened."""


class Muxer(Protocol):
    """Opens, feeds, closes and resets streams. A call for a stream that is gone does nothing."""

    events: StreamEvents

    def open_stream(self) -> int:
        """The ID of a new stream. Raises LimitExceeded if too many are open."""

    def send_window(self, stream_id: int) -> int:
        """How many bytes `send` would take now."""

    def send(self, stream_id: int, data: Buffer) -> int:
        """Queue as much of `data` as the window allows, and return how many bytes that was."""

    def consume(self, stream_id: int, size: int) -> None:
        """The application has read `size` bytes, so the peer may send that many more."""

    def end_stream(self, stream_id: int) -> None:
        """Half-close: we have sent all that we will."""

    def close_stream(self, stream_id: int) -> None:
        """End our half, deliver what is queued, and report nothing more of this stream."""

    def reset_stream(self, stream_id: int) -> None:
        """Break off both halves, and report nothing more of this stream."""

    def close(self) -> None:
        """Tell the peer that the connection is ending."""
