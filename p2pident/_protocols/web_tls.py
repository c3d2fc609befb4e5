"""The web's TLS, under a secure WebSocket. It names a host, and proves no peer ID."""

import contextlib
import encodings.idna  # noqa: F401 (or `ssl` would import it in the middle of a connection)
import ssl

from p2pident._protocols.layer import Buffer
from p2pident._protocols.proof import malformed
from p2pident._protocols.tls.certificate import handshake_too_large
from p2pident._protocols.tls.records import MAX_PLAINTEXT_SIZE, RecordCounter
from p2pident._wire.text import printable
from p2pident.errors import (
    ConnectionFailed,
    HandshakeError,
    InvalidArgument,
    InvalidCertificate,
    P2PIdentError,
)

MAX_HANDSHAKE_SIZE = 128 * 1024  # OpenSSL itself takes a chain of up to 100 KiB


class WebTlsLayer:
    """A client if `server_hostname` is given, else a server.

    `peer_closed` is true once the peer's close_notify has come.
    """

    def __init__(self, context: ssl.SSLContext, *, server_hostname: str | None) -> None:
        self.established = self.peer_closed = False
        self._incoming, self._outgoing = ssl.MemoryBIO(), ssl.MemoryBIO()
        self._records, self._handshake_size = RecordCounter(), 0
        is_server = server_hostname is None
        try:
            self._tls = context.wrap_bio(self._incoming, self._outgoing, is_server, server_hostname)
            with contextlib.suppress(ssl.SSLWantReadError):
                self._tls.do_handshake()
        except (ssl.SSLError, ValueError) as error:
            side, purpose = ("listen", "CLIENT_AUTH") if is_server else ("dial", "SERVER_AUTH")
            raise InvalidArgument(
                f"the TLS context cannot be used to {side} ({error})",
                f"make `ssl_context=` with ssl.create_default_context(ssl.Purpose.{purpose})",
            ) from None

    def receive(self, data: Buffer, output: list[bytes]) -> None:
        if not data or self.peer_closed:
            return
        self._incoming.write(data)
        records, pieces = self._records.feed(data), []
        try:
            if not self.established:
                self._handshake_size += len(data)
                self._tls.do_handshake()
                self.established = True
            for _ in range(records):
                if not (piece := self._tls.read(MAX_PLAINTEXT_SIZE)):
                    self.peer_closed = True
                    break
                pieces.append(piece)
        except ssl.SSLWantReadError:
            if not self.established and self._handshake_size > MAX_HANDSHAKE_SIZE:
                raise handshake_too_large(MAX_HANDSHAKE_SIZE) from None
        except ssl.SSLError as error:
            if not (self.established and isinstance(error, ssl.SSLZeroReturnError)):
                raise self._explain(error) from None
            self.peer_closed = True
        finally:
            if pieces:
                output.append(b"".join(pieces))

    def _explain(self, error: ssl.SSLError) -> P2PIdentError:
        if isinstance(error, ssl.SSLCertVerificationError):
            return InvalidCertificate(
                f"the peer's web certificate is not trusted: {printable(error.verify_message)}",
                "dial the name that it was issued for, or pass an `ssl_context=` that trusts it",
                _command_remedy="dial the host name that it was issued for, or name a file of "
                "trusted certificates in the variable SSL_CERT_FILE",
            )
        reason = (getattr(error, "reason", None) or "it ended early").lower().replace("_", " ")
        if self.established:
            return malformed("TLS record", reason)
        return HandshakeError(
            f"the TLS handshake under WebSocket failed ({reason})",
            "check that both ends use /tls/ws on this port, and the listener has a certificate",
        )

    def receive_eof(self) -> None:
        if not self.peer_closed:
            self._records.feed_eof()

    def send(self, data: Buffer) -> bytes:
        view = memoryview(data)
        try:
            while view:
                view = view[self._tls.write(view) :]
        except ssl.SSLError:
            if not self.peer_closed:
                raise ConnectionFailed("this TLS session is closed", "connect again") from None
        return self._outgoing.read()

    def data_to_send(self) -> bytes:
        return self._outgoing.read()

    def close(self) -> None:
        if self.established:
            with contextlib.suppress(ssl.SSLError):  # we do not wait for the peer's answer
                self._tls.unwrap()
