"""The server's end of peer ID authentication over HTTP, with no I/O and no signing.

It needs no state for a client. What it must remember, the client carries in a ticket:

    expiry (8 bytes) | content | HMAC-SHA256

The content of `opaque` is our challenge, then the client's key if the client started. That of
`bearer` is the client's peer ID. The HMAC also covers which of the two it is, the hostname and our
key, so a ticket is good for nothing else.
"""

import functools
import hmac
import secrets
import struct
import time
from typing import NamedTuple

from p2pident._protocols.http_auth.header import (
    CHALLENGE_SIZE,
    Parameters,
    encode,
    read_header,
    read_key,
    signed_by_client,
    signed_by_server,
    write_header,
)
from p2pident._wire import multibase, varint
from p2pident.errors import HandshakeError, InvalidArgument, LimitExceeded
from p2pident.ids.peer_id import PeerId
from p2pident.keys import PublicKey

CHALLENGE_LIFETIME = 300.0
TOKEN_LIFETIME = 3600.0
_SECRET_SIZE = _MAC_SIZE = 32
_EXPIRY = struct.Struct(">d")
# Each is under 2 kB, as any header is, and usually a tenth of that.
_MAX_VERIFIED_TOKENS = 1024


class Verdict(NamedTuple):
    """The client that a request proved, if any, and what to tell it."""

    client_id: PeerId | None
    parameters: dict[str, bytes]
    # What our signature must cover, when the client has challenged us.
    to_sign: bytes | None = None


class ServerHandshakes:
    """Judges each request by its Authorization header alone."""

    def __init__(
        self,
        public_key: PublicKey,
        secret: bytes | None = None,
        token_lifetime: float = TOKEN_LIFETIME,
    ) -> None:
        if secret is None:
            secret = secrets.token_bytes(_SECRET_SIZE)
        if not isinstance(secret, bytes) or len(secret) < _SECRET_SIZE:
            raise InvalidArgument(
                f"`secret=` must be at least {_SECRET_SIZE} random bytes",
                f"make it with secrets.token_bytes({_SECRET_SIZE})",
            )
        if not (isinstance(token_lifetime, int | float) and 0 < token_lifetime < float("inf")):
            raise InvalidArgument(
                "`token_lifetime=` must be a number of seconds above zero", "pass one such as 3600"
            )
        self._key, self._secret = public_key.to_protobuf(), secret
        self._token_lifetime = token_lifetime
        self._started_mac = functools.lru_cache(maxsize=64)(self._start_mac)
        # Nearly every request repeats a header that has been verified. By host name and header,
        # this has the verdict and its expiry. A token that is not here is simply verified again.
        self._verified_tokens: dict[tuple[str, str], tuple[Verdict, float]] = {}

    def challenge(self, hostname: str, client_key: bytes = b"") -> Verdict:
        """The verdict on a request that proves nothing."""
        challenge = secrets.token_bytes(CHALLENGE_SIZE)
        opaque = self._seal("opaque", hostname, challenge + client_key, CHALLENGE_LIFETIME)
        parameters = {"challenge-client": challenge, "public-key": self._key, "opaque": opaque}
        return Verdict(None, parameters)

    def judge(self, hostname: str, authorization: str) -> Verdict:
        """Raises MalformedMessage or LimitExceeded for a header that no client should send, and
        InvalidSignature or HandshakeError where a new challenge is due.
        """
        verified = self._verified_tokens.get((hostname, authorization))
        if verified and time.time() < verified[1]:
            return verified[0]
        sent = read_header(authorization)
        if sent is None:
            return self.challenge(hostname)
        if "sig" in sent:
            return self._judge_answer(hostname, sent)
        if "bearer" in sent:
            content, expiry = self._open("bearer", hostname, sent["bearer"])
            verdict = Verdict(PeerId(content), {})
            if len(self._verified_tokens) >= _MAX_VERIFIED_TOKENS:
                self._verified_tokens.clear()
            self._verified_tokens[hostname, authorization] = verdict, expiry
            return verdict
        client_key = sent.binary("public-key")
        read_key(client_key)
        to_sign = signed_by_server(sent.challenge("challenge-server"), client_key, hostname)
        return self.challenge(hostname, client_key)._replace(to_sign=to_sign)

    def header(self, hostname: str, verdict: Verdict, signature: bytes | None = None) -> str:
        """Authentication-Info for a proved client, and WWW-Authenticate for any other."""
        try:
            return write_header(verdict.parameters | ({"sig": signature} if signature else {}))
        except LimitExceeded:
            # Large RSA keys and a signature do not fit in one header. The spec lets a server
            # ignore the client's opening and start itself, which spreads them over three.
            return write_header(self.challenge(hostname).parameters)

    def _judge_answer(self, hostname: str, sent: Parameters) -> Verdict:
        content, _ = self._open("opaque", hostname, sent["opaque"])
        challenge, client_key = content[:CHALLENGE_SIZE], content[CHALLENGE_SIZE:]
        to_sign = None
        if not client_key:  # we started, so our own proof is still due
            client_key = sent.binary("public-key")
            to_sign = signed_by_server(sent.challenge("challenge-server"), client_key, hostname)
        key = read_key(client_key)
        key.verify(signed_by_client(encode(challenge), self._key, hostname), sent.binary("sig"))
        client_id = PeerId.from_public_key(key)
        token = self._seal("bearer", hostname, bytes(client_id), self._token_lifetime)
        return Verdict(client_id, {"bearer": token}, to_sign)

    def _start_mac(self, kind: str, hostname: str) -> hmac.HMAC:
        covered = map(varint.prefixed, (kind.encode(), hostname.encode(), self._key))
        return hmac.new(self._secret, b"".join(covered), "sha256")

    def _with_mac(self, kind: str, hostname: str, body: bytes) -> bytes:
        mac = self._started_mac(kind, hostname).copy()
        mac.update(varint.prefixed(body))
        return body + mac.digest()

    def _seal(self, kind: str, hostname: str, content: bytes, lifetime: float) -> bytes:
        return self._with_mac(kind, hostname, _EXPIRY.pack(time.time() + lifetime) + content)

    def _open(self, kind: str, hostname: str, ticket: str) -> tuple[bytes, float]:
        """The content and the expiry of a ticket that is ours and still valid."""
        try:
            body = multibase.decode_base64(ticket)[:-_MAC_SIZE]
        except ValueError:
            body = b""
        # Compared as text, because base64 has several spellings of the same bytes.
        genuine = encode(self._with_mac(kind, hostname, body))
        if not hmac.compare_digest(ticket.rstrip("="), genuine.rstrip("=")):
            raise HandshakeError(
                f"the {kind} value was not issued here for this host", "answer the new challenge"
            )
        (expiry,) = _EXPIRY.unpack_from(body)
        if time.time() >= expiry:
            raise HandshakeError(f"the {kind} value has expired", "answer the new challenge")
        return body[_EXPIRY.size :], expiry
