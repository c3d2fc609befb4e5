"""ASGI middleware that lets only proved peers reach an application."""

import datetime
import inspect
import logging
import re
from collections.abc import Awaitable, Callable, Iterable

from p2pident._protocols.http_auth.header import SCHEME
from p2pident._protocols.http_auth.server import TOKEN_LIFETIME, ServerHandshakes, Verdict
from p2pident.errors import (
    HandshakeError,
    InvalidArgument,
    InvalidSignature,
    LimitExceeded,
    MalformedMessage,
)
from p2pident.http.asgi import Headers, Message, Receive, Refusal, Send, only_header, with_headers
from p2pident.http.caching import never_stored, private_by_default
from p2pident.http.open_paths import OpenPaths
from p2pident.http.origins import is_loopback
from p2pident.http.shared import check_flag, sign_async
from p2pident.ids import PeerId
from p2pident.ids.admission import Admit, as_admit
from p2pident.keys.preload import load_algorithms
from p2pident.keys.signer import Signer, check_signer

_logger = logging.getLogger("p2pident.http")
_HOST = re.compile(r"(?:[A-Za-z0-9._-]+|\[[A-Fa-f0-9:.]+\])(?::[0-9]{1,5})?")


class PeerIdAuthMiddleware:
    """Runs `app` only for a peer that has proved itself, whose ID is then `scope["peer_id"]`.

    Args:
        app: Any ASGI application.
        identity: The server's Identity, or any other Signer.
        hostnames: The Host headers to accept, each with its port unless that is the default.
        admit: The peers to let in: a collection of IDs, or a function of a PeerId, which may be
            async. It is consulted at every request. By default any key will do.
        open_paths: Paths that anyone may ask for, each exact or ending in `/*`. There
            `scope["peer_id"]` is None, unless the client proves itself and is admitted.
        secret: At least 32 random bytes, which authenticate challenges and tokens. The default is
            new for each instance, so give several workers the same one. Whoever holds it can pass
            for any client.
        token_lifetime: For how many seconds a token works.
        allow_plain_http: Take `http://` from clients beyond loopback, or on a Unix socket.

    Raises:
        InvalidArgument: An argument is wrong.
    """

    def __init__(
        self,
        app: Callable[..., Awaitable[None]],
        identity: Signer,
        *,
        hostnames: Iterable[str],
        admit: Admit | None = None,
        open_paths: Iterable[str] = (),
        secret: bytes | None = None,
        token_lifetime: float | datetime.timedelta = TOKEN_LIFETIME,
        allow_plain_http: bool = False,
    ) -> None:
        if not callable(app):
            raise InvalidArgument(
                "`app` is not an ASGI application",
                "call PeerIdAuthMiddleware(app, identity, hostnames=[...])",
            )
        is_list = isinstance(hostnames, Iterable) and not isinstance(hostnames, str)
        names = list(hostnames) if is_list else []
        if not names or not all(isinstance(name, str) and _HOST.fullmatch(name) for name in names):
            raise InvalidArgument(
                "`hostnames=` must be a list of Host headers, in ASCII and with no scheme or path",
                'pass one such as ["example.com", "localhost:8000"]',
            )
        self.app = app  # the name by which ASGI tools walk a stack of middleware
        check_signer(identity)
        self._signer, self._admit = identity, as_admit(admit)
        self._allow_plain_http = check_flag("allow_plain_http", allow_plain_http)
        self._open_paths = OpenPaths(open_paths)
        self._hostnames = frozenset(name.lower() for name in names)
        if isinstance(token_lifetime, datetime.timedelta):
            token_lifetime = token_lifetime.total_seconds()
        self._handshakes = ServerHandshakes(identity.public_key, secret, token_lifetime)
        load_algorithms()

    async def __call__(self, scope: Message, receive: Receive, send: Send) -> None:
        if scope["type"] == "lifespan":
            await self.app(scope, receive, send)
            return
        if scope["type"] not in ("http", "websocket"):
            raise InvalidArgument(
                f"no peer can prove itself in a {scope['type']!r} scope", "serve HTTP or WebSocket"
            )
        is_open = self._open_paths.match(scope)
        if is_open and not _offers_a_proof(scope):
            # No check of the host or the scheme either: health checks use http:// and an IP.
            await self.app({**scope, "peer_id": None}, receive, send)
            return
        try:
            peer_id, headers = await self._authenticate(scope, is_open)
        except Refusal as refusal:
            _logger.info("answered %d: %s", refusal.status, refusal.reason)
            respond = refusal.to_request if scope["type"] == "http" else refusal.to_websocket
            await respond(scope, receive, send)
        else:
            rewrite = (lambda h: never_stored([*h, *headers])) if headers else private_by_default
            await self.app({**scope, "peer_id": peer_id}, receive, with_headers(rewrite, send))

    def _hostname(self, scope: Message) -> str:
        is_protected = scope.get("scheme") in ("https", "wss") or self._allow_plain_http
        if not (is_protected or (scope.get("client") and is_loopback(scope["client"][0]))):
            raise Refusal(
                400,
                "plain HTTP is taken only on loopback; use HTTPS, or, where something else "
                "protects the connection, give the server `allow_plain_http=True`",
            )
        hostname = only_header(scope, b"host")
        if hostname.lower() not in self._hostnames:
            raise Refusal(
                400, "the Host header is not among the server's hostnames; check it, port included"
            )
        return hostname

    async def _authenticate(self, scope: Message, is_open: bool) -> tuple[PeerId | None, Headers]:
        hostname = self._hostname(scope)
        reason = "this resource is for proved libp2p peers; answer the challenge"
        try:
            verdict = self._handshakes.judge(hostname, only_header(scope, b"authorization"))
        except (MalformedMessage, LimitExceeded) as error:
            raise Refusal(400, str(error)) from None
        except (InvalidSignature, HandshakeError) as error:
            verdict, reason = self._handshakes.challenge(hostname), str(error)
        headers = await self._headers(hostname, verdict) if verdict.parameters else []
        if verdict.client_id is None:
            # To a client that has challenged us, this is an ordinary step that nobody reads.
            raise Refusal(401, reason, headers, explain=verdict.to_sign is None)
        admitted = self._admit(verdict.client_id)
        if admitted is True or (await admitted if inspect.isawaitable(admitted) else admitted):
            return verdict.client_id, headers
        if is_open:
            return None, headers
        reason = f"{verdict.client_id} is not admitted; ask the server's operator"
        raise Refusal(403, reason, headers)

    async def _headers(self, hostname: str, verdict: Verdict) -> Headers:
        signature = None
        if verdict.to_sign is not None:
            try:
                signature = await sign_async(self._signer, verdict.to_sign)
            except Exception:  # a Signer may be anyone's, and raise anything
                _logger.exception("the signer failed")
                raise Refusal(503, "the server cannot sign now; try again later") from None
        name = b"www-authenticate" if verdict.client_id is None else b"authentication-info"
        return [(name, self._handshakes.header(hostname, verdict, signature).encode())]


def _offers_a_proof(scope: Message) -> bool:
    sent = (value for name, value in scope["headers"] if name.lower() == b"authorization")
    return any(SCHEME.lower().encode() in value.lower() for value in sent)
