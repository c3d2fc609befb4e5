"""libp2p's TLS 1.3 as a Layer. OpenSSL runs the protocol, and we judge the certificate."""

import contextlib
from collections.abc import Collection, Sequence
from dataclasses import dataclass
from typing import Any

from OpenSSL import SSL, crypto

from p2pident._protocols import forks
from p2pident._protocols.layer import Buffer
from p2pident._protocols.per_signer import cached, is_cached
from p2pident._protocols.proof import VerifiedPeer, malformed
from p2pident._protocols.tls.certificate import (
    MAX_HANDSHAKE_SIZE,
    certificate_for,
    check_chain_length,
    handshake_too_large,
    verify_certificate,
)
from p2pident._protocols.tls.records import MAX_PLAINTEXT_SIZE, RecordCounter
from p2pident.errors import (
    ConnectionFailed,
    HandshakeError,
    InvalidCertificate,
    MalformedMessage,
    P2PIdentError,
)
from p2pident.ids import PeerId
from p2pident.keys import KeyType, Signer

PROTOCOL_ID = "/tls/1.0.0"

_NO_MUXER = b"libp2p"  # in ALPN: the muxer is negotiated inside the channel
_MODE_PARTIAL_WRITE, _MODE_NO_AUTO_CHAIN = 0x1, 0x8  # OpenSSL's, which pyOpenSSL does not name
_READ_SIZE = 16 * 1024


@dataclass(slots=True)
class _Verification:
    """One connection's part in the callbacks, which all connections of a context share.

    A callback records its refusal here, since pyOpenSSL may raise it in another connection.
    """

    expect: PeerId | None
    allowed_types: Collection[KeyType] | None
    alpn: list[bytes]
    der: bytes | None = None
    claimed: VerifiedPeer | None = None  # unproved until the handshake ends
    refusal: P2PIdentError | None = None


def _der(certificate: crypto.X509) -> bytes:
    return crypto.dump_certificate(crypto.FILETYPE_ASN1, certificate)


def _verify(tls: SSL.Connection, certificate: crypto.X509, _: int, depth: int, _ok: int) -> bool:
    """Replaces OpenSSL's verdict. It runs before a dialer shows its own certificate."""
    state: _Verification = tls.get_app_data()
    try:
        check_chain_length(depth + 1)
        if state.der is None:  # OpenSSL asks again for each fault that it finds
            state.der = _der(certificate)
            state.claimed = verify_certificate(
                state.der, state.expect, allowed_types=state.allowed_types
            )
    except P2PIdentError as error:
        state.refusal = error
    return state.refusal is None


def _select_alpn(tls: SSL.Connection, offered: list[bytes]) -> Any:
    """The dialer's first choice that we have too."""
    state: _Verification = tls.get_app_data()
    for name in offered:
        if name in state.alpn:
            return name
    state.refusal = HandshakeError(
        "the peer's TLS offers neither libp2p nor a muxer of ours",
        "check that it is a libp2p node",
    )
    return SSL.NO_OVERLAPPING_PROTOCOLS


class TlsContext:
    """A signer's certificate and OpenSSL's settings. Making one may sign, and so may block."""

    def __init__(self, signer: Signer) -> None:
        ours = certificate_for(signer)
        self.openssl = context = SSL.Context(SSL.TLS_METHOD)
        context.set_min_proto_version(SSL.TLS1_3_VERSION)
        context.use_certificate(ours.certificate)
        context.use_privatekey(ours.private_key)
        # A resumed session would show no certificate.
        context.set_options(SSL.OP_NO_TICKET)
        context.set_session_cache_mode(SSL.SESS_CACHE_OFF)
        # An idle connection keeps no buffers, and one call writes any number of records.
        context.set_mode(SSL.MODE_RELEASE_BUFFERS | _MODE_NO_AUTO_CHAIN)
        context.clear_mode(_MODE_PARTIAL_WRITE)
        context.set_verify(SSL.VERIFY_PEER | SSL.VERIFY_FAIL_IF_NO_PEER_CERT, _verify)
        context.set_alpn_select_callback(_select_alpn)


def context_for(signer: Signer) -> TlsContext:
    return cached(signer, TlsContext, lambda: TlsContext(signer))


def has_context(signer: Signer) -> bool:
    """Whether `context_for` would return without signing."""
    return is_cached(signer, TlsContext)


class TlsLayer:
    """One end of a TLS session. After a failure, `data_to_send` gives the alert, if any.

    `peer_closed` is true once the peer's close_notify has come.
    """

    def __init__(
        self,
        context: TlsContext,
        *,
        initiator: bool,
        expect: PeerId | None = None,
        allowed_types: Collection[KeyType] | None = None,
        muxers: Sequence[str] = (),
    ) -> None:
        self.established = False
        self.muxer: str | None = None
        self._initiator, self._process = initiator, forks.process
        self._remote: VerifiedPeer | None = None
        self._records = RecordCounter()
        self._handshake_size = 0
        self._has_output = self._got_data = self.peer_closed = self._failed = False
        alpn = [*(muxer.encode() for muxer in muxers), _NO_MUXER]
        self._verification = _Verification(expect, allowed_types, alpn)
        self._tls = SSL.Connection(context.openssl)
        self._tls.set_app_data(self._verification)
        if initiator:
            self._tls.set_alpn_protos(alpn)
            self._tls.set_connect_state()
            self._continue_handshake()
        else:
            self._tls.set_accept_state()

    @property
    def remote(self) -> VerifiedPeer:
        if self._remote is None:
            raise HandshakeError("the peer has not proved itself yet", "finish the handshake")
        return self._remote

    def _continue_handshake(self) -> None:
        state = self._verification
        try:
            self._tls.do_handshake()
        except SSL.WantReadError:
            if state.refusal:
                raise state.refusal from None
        else:
            self._check_peer()
            alpn = self._tls.get_alpn_proto_negotiated()
            self.muxer = alpn.decode() if alpn in state.alpn[:-1] else None
            self._remote, self.established = state.claimed, True
        self._has_output = True

    def _check_peer(self) -> None:
        """What the callback cannot see. A dialer's certificate is still in our buffer."""
        state, leaf = self._verification, self._tls.get_peer_certificate()
        if state.refusal:
            raise state.refusal
        # A listener's copy of the chain lacks the peer's own certificate.
        listed = len(self._tls.get_peer_cert_chain() or ())
        check_chain_length(listed if self._initiator or leaf is None else listed + 1)
        if leaf is None or state.claimed is None or _der(leaf) != state.der:
            raise InvalidCertificate("the peer's certificate was not checked", "do not trust it")

    def receive(self, data: Buffer, output: list[bytes]) -> None:
        if self._process is not forks.process:
            raise forks.inherited()
        if self._failed:
            raise MalformedMessage("this TLS session has failed", "close the connection")
        if not data or self.peer_closed:  # RFC 8446 ignores what follows close_notify
            return None
        tls, pieces = self._tls, []
        try:
            tls.bio_write(data)  # type: ignore[arg-type, unused-ignore]
            records = self._records.feed(data)
            if not self.established:
                self._continue_handshake()
                if not self.established:
                    return self._count_handshake_bytes(len(data))
            # One read for each whole record: asking until OpenSSL raises is slower.
            for _ in range(records):
                pieces.append(tls.recv(MAX_PLAINTEXT_SIZE))
        except SSL.WantReadError:
            pass  # some records held no data
        except SSL.Error as error:
            if not (self.established and isinstance(error, SSL.ZeroReturnError)):
                self._failed = self._has_output = True
                raise self._verification.refusal or self._explain(error, pieces) from None
            self.peer_closed = True
        except P2PIdentError:
            self._failed, self._has_output = True, False  # it may hold our certificate
            raise
        finally:
            if pieces:
                self._got_data = True
                output.append(b"".join(pieces))

    def _count_handshake_bytes(self, size: int) -> None:
        self._handshake_size += size
        if self._handshake_size > MAX_HANDSHAKE_SIZE:
            raise handshake_too_large()

    def _explain(self, error: SSL.Error, pieces: list[bytes]) -> P2PIdentError:
        details = error.args[0] if error.args and isinstance(error.args[0], list) else []
        reason = details[0][2] if details and details[0][2] else "it ended early"
        if "alert" in reason or not details:
            if self._got_data or pieces:
                return ConnectionFailed(f"the peer broke off TLS ({reason})", "connect again")
            # A dialer that is refused learns of it only after its own handshake has ended.
            return HandshakeError(
                f"the peer refused our TLS handshake ({reason})",
                "check both clocks, and that the peer accepts this identity and its key type",
            )
        if "did not return a certificate" in reason:
            check_chain_length(0)
        if "unsupported protocol" in reason:
            return HandshakeError("the peer does not speak TLS 1.3", "libp2p allows no other")
        return malformed("TLS record" if self.established else "TLS handshake", reason)

    def receive_eof(self) -> None:
        if not self.peer_closed:
            self._records.feed_eof()

    def send(self, data: Buffer) -> bytes:
        if self._process is not forks.process:
            raise forks.inherited()
        if self._failed or not self.established:
            raise HandshakeError("this TLS session is not open", "make a new connection")
        if not data:
            return b""
        try:
            size = self._tls.send(data)  # type: ignore[arg-type, unused-ignore]
        except SSL.Error:
            raise ConnectionFailed("this TLS session is closed", "make a new connection") from None
        # A record adds 22 bytes, so this is room for all of them and for a key update.
        return self._take_output(size + (size >> 9) + 128)

    def _take_output(self, size: int) -> bytes:
        self._has_output = False
        try:
            data = self._tls.bio_read(size)
        except SSL.WantReadError:
            return b""
        return data if len(data) < size else data + self._take_output(2 * size)

    def data_to_send(self) -> bytes:
        if self._has_output and self._process is forks.process:
            return self._take_output(_READ_SIZE)
        return b""

    def close(self) -> None:
        if self.established and not self._failed and self._process is forks.process:
            with contextlib.suppress(SSL.Error):
                self._tls.shutdown()
            self._has_output = True
