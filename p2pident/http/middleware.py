"""ASGI middleware that lets only proved peers reach an application."""

import functools
import inspect
import logging
import re
from collections.abc import Awaitable, Callable, Iterable

from p2pident._protocols.http_auth.server import TOKEN_LIFETIME, ServerHandshakes, Verdict
from p2pident._threads import run_abandonable
from p2pident.errors import (
    HandshakeError,
    InvalidArgument,
    InvalidSignature,
    LimitExceeded,
    MalformedMessage,
)
from p2pident.http.asgi import Headers, Message, Receive, Refusal, Send, adding, only_header
from p2pident.http.loopback import is_loopback
from p2pident.ids import PeerId
from p2pident.keys import Signer

_logger = logging.getLogger("p2pident.http")
_HOST = re.compile(r"(?:[A-Za-z0-9._-]+|\[[A-Fa-f0-9:.]+\])(?::[0-9]{1,5})?")


class PeerIdAuthMiddleware:
    """Runs `app` only for a peer that has proved itself, whose ID is then `scope["peer_id"]`.

    `hostnames` are the Host headers to accept, each with its port unless that is the default.
    `admit` is asked at every request, and may be async. Workers that share a `secret` honour each
    other's challenges and tokens. Raises InvalidArgument.
    """

    def __init__(
        self,
        app: Callable[..., Awaitable[None]],
        identity: Signer,
        *,
        hostnames: Iterable[str],
        admit: Callable[[PeerId], bool | Awaitable[bool]] | None = None,
        secret: bytes | None = None,
        token_lifetime: float = TOKEN_LIFETIME,
        allow_plain_http: bool = False,
    ) -> None:
        names = [] if isinstance(hostnames, str) else list(hostnames)
        if not names or not all(isinstance(name, str) and _HOST.fullmatch(name) for name in names):
            raise InvalidArgument(
                "hostnames is a list of Host headers, in ASCII and with no scheme or path",
                'pass one such as ["example.com", "localhost:8000"]',
            )
        self.app = app  # the name by which ASGI tools walk a stack of middleware
        self._signer, self._admit, self._allow_plain_http = identity, admit, allow_plain_http
        self._hostnames = frozenset(name.lower() for name in names)
        self._handshakes = ServerHandshakes(identity.public_key, secret, token_lifetime)

    async def __call__(self, scope: Message, receive: Receive, send: Send) -> None:
        if scope["type"] == "lifespan":
            await self.app(scope, receive, send)
            return
        if scope["type"] not in ("http", "websocket"):
            raise InvalidArgument(
                f"no peer can prove itself in a {scope['type']!r} scope", "serve HTTP or WebSocket"
            )
        try:
            peer_id, headers = await self._authenticate(scope)
        except Refusal as refusal:
            _logger.info("answered %d: %s", refusal.status, refusal.reason)
            respond = refusal.to_request if scope["type"] == "http" else refusal.to_websocket
            await respond(scope, receive, send)
        else:
            await self.app({**scope, "peer_id": peer_id}, receive, adding(headers, send))

    def _hostname(self, scope: Message) -> str:
        is_local = bool(scope.get("client")) and is_loopback(scope["client"][0])
        if not (scope.get("scheme") in ("https", "wss") or is_local or self._allow_plain_http):
            raise Refusal(
                400,
                "plain HTTP is taken only on loopback; use HTTPS, or, where something else "
                "protects the connection, give the server allow_plain_http=True",
            )
        hostname = only_header(scope, b"host")
        if hostname.lower() not in self._hostnames:
            raise Refusal(
                400, "the Host header is not among the server's hostnames; check it, port included"
            )
        return hostname

    async def _authenticate(self, scope: Message) -> tuple[PeerId, Headers]:
        hostname = self._hostname(scope)
        reason = "this resource is for proved libp2p peers; answer the challenge"
        try:
            verdict = self._handshakes.judge(hostname, only_header(scope, b"authorization"))
        except (MalformedMessage, LimitExceeded) as error:
            raise Refusal(400, str(error)) from None
        except (InvalidSignature, HandshakeError) as error:
            verdict, reason = self._handshakes.challenge(hostname), str(error)
        headers = await self._headers(hostname, verdict)
        if verdict.client_id is None:
            raise Refusal(401, reason, headers)
        admitted = self._admit is None or self._admit(verdict.client_id)
        if not (await admitted if inspect.isawaitable(admitted) else admitted):
            reason = f"{verdict.client_id} is not admitted; ask the server's operator"
            raise Refusal(403, reason, headers)
        return verdict.client_id, headers

    async def _headers(self, hostname: str, verdict: Verdict) -> Headers:
        if not verdict.parameters:
            return []
        signature = None
        if verdict.to_sign is not None:
            sign = functools.partial(self._signer.sign, verdict.to_sign)
            try:
                signature = await run_abandonable(sign)
            except Exception:  # a Signer may be anyone's, and raise anything
                _logger.exception("the signer failed")
                raise Refusal(503, "the server cannot sign now; try again later") from None
        name = b"www-authenticate" if verdict.client_id is None else b"authentication-info"
        return [(name, self._handshakes.header(hostname, verdict, signature).encode())]
