"""aioquic's connection, changed where libp2p needs it. Only this file uses its private names.

Unchanged, aioquic asks a client for no certificate, and grants a peer more data and more streams
whether or not anybody has read the last.
"""

import hmac
import logging
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

from aioquic import tls
from aioquic.buffer import Buffer  # type: ignore[attr-defined]
from aioquic.quic import connection, events
from aioquic.quic.packet import QuicErrorCode, QuicFrameType
from aioquic.quic.recovery import QuicPacketPacer
from aioquic.quic.stream import QuicStream
from cryptography import x509

from p2pident._protocols.muxer import INITIAL_WINDOW, MAX_INBOUND_STREAMS
from p2pident._protocols.proof import VerifiedPeer
from p2pident._protocols.tls.certificate import MAX_HANDSHAKE_SIZE, handshake_too_large
from p2pident.errors import P2PIdentError

# What all streams together may hold for sending, beyond one initial window each.
MAX_EXTRA_SEND_BUFFER = 4 * 1024 * 1024
# The shortest wait that an event loop can keep. uvloop's clock is no finer either.
TIMER_GRANULARITY = 0.001

_MAX_BURST = 64  # datagrams; building more would keep the loop's other tasks waiting
_BAD_CERTIFICATE = QuicErrorCode.CRYPTO_ERROR + tls.AlertDescription.bad_certificate
_POST_HANDSHAKE = (tls.State.CLIENT_POST_HANDSHAKE, tls.State.SERVER_POST_HANDSHAKE)
# aioquic would log a peer's words as warnings. Failures reach our own log as exceptions.
_SILENT: Any = logging.Logger(__name__, logging.CRITICAL)


@dataclass
class StreamOpened(events.QuicEvent):
    stream_id: int


class _HeldStream(QuicStream):
    """Never finished, so that aioquic lets the peer open no other stream in its place."""

    @property
    def is_finished(self) -> bool:
        return False


class _Pacer(QuicPacketPacer):
    """Sends at once what is due before a timer could fire, where aioquic stops at 16 datagrams."""

    def update_rate(self, congestion_window: int, smoothed_rtt: float) -> None:
        saved = self.bucket_time
        super().update_rate(congestion_window, smoothed_rtt)
        burst = min(2 * TIMER_GRANULARITY, _MAX_BURST * (self.packet_time or 0))
        self.bucket_max = max(self.bucket_max, burst)
        self.bucket_time = min(saved, self.bucket_max)


class Engine(connection.QuicConnection):
    """`verify` judges the peer's certificates. Its result is `remote`, or its error `refusal`."""

    def __init__(
        self, verify: Callable[[list[x509.Certificate]], VerifiedPeer], **options: Any
    ) -> None:
        super().__init__(**options)
        self.remote: VerifiedPeer | None = None
        self.refusal: P2PIdentError | None = None
        self.streams, self.events = self._streams, self._events
        self._verify, self._logger = verify, _SILENT
        # Datagrams are read in batches. One acknowledgement goes with the answer to each batch.
        self._ack_delay = 0
        self._loss._pacer = _Pacer(max_datagram_size=self._max_datagram_size)
        self._local_max_streams_bidi.value = self._local_max_streams_bidi.sent = MAX_INBOUND_STREAMS
        self._local_max_streams_uni.value = self._local_max_streams_uni.sent = 0

    # The handshake

    def _initialize(self, peer_cid: bytes) -> None:
        super()._initialize(peer_cid)
        self.tls._request_client_certificate = True
        self._handshake_deadline = None  # the listener's own timeout applies

    def _refuse(self, error: P2PIdentError, code: int) -> connection.QuicConnectionError:
        self.refusal = self.refusal or error
        return connection.QuicConnectionError(code, QuicFrameType.CRYPTO, "")

    def _handle_crypto_frame(
        self, context: connection.QuicReceiveContext, frame_type: int, buf: Buffer
    ) -> None:
        start = buf.tell()
        if buf.pull_uint_var() + buf.pull_uint_var() > MAX_HANDSHAKE_SIZE:  # offset and length
            raise self._refuse(handshake_too_large(), QuicErrorCode.CRYPTO_BUFFER_EXCEEDED)
        buf.seek(start)
        super()._handle_crypto_frame(context, frame_type, buf)

    def _push_crypto_data(self) -> None:
        """Queue what TLS has written, which is a dialer's certificate only if the peer passes."""
        if self.remote is None and self.tls.state in _POST_HANDSHAKE:
            try:
                self.remote = self._verify(self.tls.peer_certificates)
            except P2PIdentError as error:
                raise self._refuse(error, _BAD_CERTIFICATE) from None
        super()._push_crypto_data()

    def _replenish_connection_ids(self) -> None:
        """A listener keeps one ID, so that its table stays small.

        A dialer gives spare ones: without them, quic-go does not follow it when a NAT moves it.
        """
        if self._is_client:
            super()._replenish_connection_ids()

    # Back-pressure

    def _get_or_create_stream(self, frame_type: int, stream_id: int) -> QuicStream:
        if (stream := self._streams.get(stream_id)) is None:
            # A new stream opens all those with lower numbers too (RFC 9000, section 3.2).
            first = self._local_max_streams_bidi.used * 4 + stream_id % 4
            stream = super()._get_or_create_stream(frame_type, stream_id)
            for opened in range(first, stream_id + 1, 4):
                self._streams[opened].__class__ = _HeldStream
                self._events.append(StreamOpened(opened))
        return stream

    def release(self, stream: QuicStream) -> None:
        """Once both its halves are over, the stream no longer counts against the peer."""
        stream.__class__ = QuicStream

    def _write_stream_limits(self, builder: Any, space: Any, stream: QuicStream) -> None:
        """Announce a stream's limit when we have raised it, and never raise it here."""
        if stream.max_stream_data_local_sent != stream.max_stream_data_local:
            stream.max_stream_data_local_window = 0
            super()._write_stream_limits(builder, space, stream)

    def send_window(self, stream: QuicStream) -> int:
        """What the peer allows, and no more than keeps the path busy."""
        sender = stream.sender
        if sender.is_ended:
            return 0
        extra = min(2 * self._loss.congestion_window, MAX_EXTRA_SEND_BUFFER)
        room = INITIAL_WINDOW + extra // (len(self._streams) or 1) - len(sender._buffer)
        return max(0, min(room, stream.max_stream_data_remote - sender._buffer_stop))

    def has_sent_all(self, stream: QuicStream) -> bool:
        """Whether the peer will acknowledge no more of what the stream has been given."""
        sender = stream.sender
        is_reset = sender.reset_reliable_size is not None
        return is_reset or sender.is_finished or not (sender._buffer or sender.is_ended)

    def is_acknowledged(self, stream: QuicStream) -> bool:
        return self.has_sent_all(stream) and not stream.sender._buffer

    def is_flushed(self) -> bool:
        """Whether the peer has acknowledged the handshake, all data and each end of a stream."""
        senders = (stream.sender for stream in self._streams.values())
        return self._handshake_confirmed and all(
            each.is_finished or not (each._buffer or each.is_ended) for each in senders
        )

    def has_half_closed_streams(self) -> bool:
        """Whether we have ended a stream that the peer has not."""
        streams = self._streams.values()
        return any(each.sender.is_ended and not each.receiver.is_finished for each in streams)

    # Time and the end

    @property
    def round_trip(self) -> float:
        return self._loss._rtt_min

    @property
    def idle_timeout(self) -> float:
        return self._idle_timeout()

    @property
    def termination(self) -> events.ConnectionTerminated | None:
        """Why the connection has ended. aioquic's own event comes three round trips later."""
        return self._close_event

    def set_reset_token(self, token: bytes) -> None:
        """Before a listener's handshake: what a stateless reset of this connection will end in."""
        self._host_cids[0].stateless_reset_token = token

    def is_stateless_reset(self, datagram: bytes) -> bool:
        """Whether the peer says that it does not know this connection (RFC 9000, section 10.3)."""
        token = self._peer_cid.stateless_reset_token
        return bool(token) and hmac.compare_digest(datagram[-len(token) :], token)

    def keep_alive(self, now: float) -> None:
        """Ping, which also keeps a NAT's entry. Time out if earlier pings went unacknowledged.

        We remember each packet until then, so a peer that only talks would fill our memory.
        """
        oldest = next(iter(self._spaces[tls.Epoch.ONE_RTT].sent_packets.values()), None)
        if oldest and oldest.sent_time and now - oldest.sent_time > self._idle_timeout():
            self.time_out()
        self.send_ping(0)

    def time_out(self) -> None:
        """End the connection without a word to the peer."""
        self._close_at = 0
        self.handle_timer(0)

    def expect_answer(self, now: float) -> None:
        """Ping, and time out soon unless a packet of the peer's comes."""
        if self._close_at is not None:
            self.send_ping(0)
            self._close_at = min(self._close_at, now + max(1, 3 * self._loss.get_probe_timeout()))
            self._ack_eliciting_sent_since_receipt = True  # or the ping would restart the timer
