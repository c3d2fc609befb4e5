"""One QUIC connection without I/O: datagrams and the time go in, and datagrams come out."""

import functools
import math
import ssl
from collections.abc import Callable, Collection
from typing import Any

from aioquic import tls
from aioquic.quic.configuration import QuicConfiguration
from aioquic.quic.events import ConnectionTerminated
from aioquic.quic.packet import QuicErrorCode, QuicFrameType, QuicProtocolVersion
from cryptography import x509
from cryptography.hazmat.primitives.serialization import Encoding

from p2pident._protocols import forks
from p2pident._protocols.muxer import GATED, INITIAL_WINDOW, PeerSilent, not_admitted
from p2pident._protocols.per_signer import cached, is_cached
from p2pident._protocols.proof import VerifiedPeer, malformed
from p2pident._protocols.quic.engine import Engine
from p2pident._protocols.quic.routing import CONNECTION_ID_SIZE, Address, Attempt
from p2pident._protocols.quic.streams import MAX_WINDOW_GROWTH, QuicMuxer
from p2pident._protocols.tls.certificate import (
    certificate_for,
    check_chain_length,
    verify_certificate,
)
from p2pident._wire.text import printable
from p2pident.errors import ConnectionFailed, HandshakeError, P2PIdentError
from p2pident.ids import PeerId
from p2pident.keys import KeyType, Signer

IDLE_TIMEOUT = 30.0
# When a connection closes, quic-go drops what its program has not read, though it has acknowledged
# it. A stream that the peer has not answered is waited for before we close. The peer then has this
# long to end the others that we have ended.
READ_GRACE = 1.0
NO_ERROR = 0

# What may come before anybody reads streams. The peer sends the rest again.
_MAX_EARLY_DATAGRAMS = 256
_CIPHER_SUITES = [
    tls.CipherSuite.TLS_AES_128_GCM_SHA256,
    tls.CipherSuite.TLS_AES_256_GCM_SHA384,
    tls.CipherSuite.TLS_CHACHA20_POLY1305_SHA256,
]


class QuicContext:
    """A signer's certificate and aioquic's settings. Making one may sign, and so may block."""

    def __init__(self, signer: Signer) -> None:
        ours = certificate_for(signer)
        configure = functools.partial(
            QuicConfiguration,
            alpn_protocols=["libp2p"],
            certificate=ours.certificate,
            cipher_suites=_CIPHER_SUITES,
            connection_id_length=CONNECTION_ID_SIZE,
            idle_timeout=IDLE_TIMEOUT,
            max_data=16 * 1024 * 1024,  # renewed as data comes: the streams' windows are the limit
            max_stream_data=INITIAL_WINDOW,
            migrate_to_preferred_address=False,
            private_key=ours.private_key,
            supported_versions=[QuicProtocolVersion.VERSION_1],
            verify_mode=ssl.CERT_NONE,  # for the web's rules; `_verify` applies libp2p's
        )
        self.dialer, self.listener = configure(is_client=True), configure(is_client=False)


def context_for(signer: Signer) -> QuicContext:
    return cached(signer, QuicContext, lambda: QuicContext(signer))


def has_context(signer: Signer) -> bool:
    """Whether `context_for` would return without signing."""
    return is_cached(signer, QuicContext)


def _verify(
    expect: PeerId | None, allowed_types: Collection[KeyType] | None, chain: list[x509.Certificate]
) -> VerifiedPeer:
    check_chain_length(len(chain))
    der = chain[0].public_bytes(Encoding.DER)
    return verify_certificate(der, expect, allowed_types=allowed_types)


class QuicSession(QuicMuxer):
    """A dialer if `peer` is an address, and a listener's end if it is a Router's Attempt.

    After any call that may have changed something, send `datagrams_to_send()`, look at `ended`,
    and have `handle_timer` called at `timer()`.

    Attributes:
        ended: The connection is over, and its last datagram has been given out.
        failure: Why it ended; None if either end closed it in good order.
    """

    def __init__(
        self,
        context: QuicContext,
        peer: Address | Attempt,
        clock: Callable[[], float],
        *,
        expect: PeerId | None = None,
        allowed_types: Collection[KeyType] | None = None,
        max_growth: int = MAX_WINDOW_GROWTH,
        reset_token: Callable[[bytes], bytes] | None = None,
    ) -> None:
        verify = functools.partial(_verify, expect, allowed_types)
        if isinstance(peer, Attempt):
            engine = Engine(
                verify,
                configuration=context.listener,
                original_destination_connection_id=peer.original_id,
                retry_source_connection_id=peer.retry_id,
            )
            if reset_token is not None:
                engine.set_reset_token(reset_token(engine.host_cid))
        else:
            engine = Engine(verify, configuration=context.dialer)
            engine.connect(peer, clock())
        super().__init__(engine, clock, max_growth)
        self.connection_id, self.ended = engine.host_cid, False
        self.failure: P2PIdentError | None = None
        self._process, self._closed_by_us = forks.process, False
        self._next_ping = self._close_by = math.inf
        self._early_datagrams = 0

    @property
    def established(self) -> bool:
        return self._engine.remote is not None

    @property
    def remote(self) -> VerifiedPeer:
        if self._engine.remote is None:
            raise HandshakeError("the peer has not proved itself yet", "finish the handshake")
        return self._engine.remote

    @property
    def remote_address(self) -> Any:
        return self._engine.get_peer_address()

    @property
    def is_flushed(self) -> bool:
        return self._engine.is_flushed()

    def receive(self, datagram: bytes, source: Address) -> None:
        """Bad input raises nothing: QUIC ignores it, or it ends the session with a `failure`."""
        if self._process is not forks.process:
            raise forks.inherited()
        if self._engine.events and not hasattr(self, "events"):
            self._early_datagrams += 1
            if self._early_datagrams > _MAX_EARLY_DATAGRAMS:
                return
        if self._engine.termination is not None:
            return
        if self._engine.is_stateless_reset(datagram):
            self.failure = PeerSilent(
                "the peer has restarted, or has dropped this QUIC connection", "connect again"
            )
            self._engine.time_out()
            return
        try:
            self._engine.receive_datagram(datagram, source, self._clock())
        except Exception as error:  # aioquic meets some bad messages with a failed assertion
            self._break_off(error)

    def _break_off(self, error: Exception) -> None:
        self.failure = self.failure or malformed("QUIC packet", type(error).__name__)
        self._engine.close(QuicErrorCode.PROTOCOL_VIOLATION, QuicFrameType.PADDING)

    def deliver(self) -> bool:
        return self.established and hasattr(self, "events") and super().deliver()

    def abort(self, code: int = NO_ERROR) -> None:
        """End the connection now, and drop what the peer has not acknowledged."""
        if self._engine.termination is None:
            self._closed_by_us = True
            self._engine.close(code)

    def port_unreachable(self) -> None:
        """An ICMP error came. Anybody can forge one, so it counts only if the peer stays silent."""
        self._engine.expect_answer(self._clock())

    def datagrams_to_send(self) -> list[tuple[bytes, Address]]:
        if self._process is not forks.process:
            raise forks.inherited()
        if self.ended:
            return []
        engine, datagrams, now = self._engine, [], self._clock()
        if self.closing and engine.is_flushed():
            self._close_by = min(self._close_by, now + READ_GRACE)
        is_over = now >= self._close_by or (
            self._close_by < math.inf and not engine.has_half_closed_streams()
        )
        try:
            datagrams = engine.datagrams_to_send(now)
            if is_over:  # only now, or the peer would get no acknowledgement of its last data
                self.abort()
                datagrams += engine.datagrams_to_send(now)
        except Exception as error:  # a fault here must not reach a listener's other connections
            self._break_off(error)
        if engine.termination is not None:
            self.ended = True
            self.failure = self.failure or engine.refusal or self._explain(engine.termination)
        return datagrams

    def timer(self) -> float:
        if self._next_ping == math.inf and self.established:
            self._next_ping = self._clock() + self._engine.idle_timeout / 3
        due = None if self.ended else self._engine.get_timer()
        return math.inf if due is None else min(due, self._next_ping, self._close_by)

    def handle_timer(self) -> None:
        now = self._clock()
        if now >= self._next_ping:
            self._next_ping = math.inf
            self._engine.keep_alive(now)
        self._engine.handle_timer(now)

    def _explain(self, end: ConnectionTerminated) -> P2PIdentError | None:
        code, by_application = end.error_code, end.frame_type is None
        if self._closed_by_us or (self.established and code == NO_ERROR):
            return None
        reason = printable(end.reason_phrase[:100])
        if reason == "Idle timeout":
            return PeerSilent(
                "the peer stopped answering over QUIC",
                "check that it is running, and connect again",
            )
        detail = f"code {code:#x}: {reason}" if reason else f"code {code:#x}"
        if not self.established or (not by_application and code >> 8 == 1):  # a TLS alert
            return HandshakeError(
                f"the QUIC handshake was refused ({detail})",
                "check both clocks, and that the peer is a libp2p node that accepts this identity",
            )
        if by_application and code == GATED:
            return not_admitted()
        return ConnectionFailed(f"the QUIC connection was broken off ({detail})", "connect again")
