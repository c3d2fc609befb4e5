"""Peer ID authentication for httpx."""

import functools
import threading
import time
from collections.abc import AsyncGenerator, Generator
from typing import NamedTuple

import httpx

from p2pident._protocols.http_auth.client import ClientHandshake
from p2pident._threads import run_abandonable
from p2pident.errors import InvalidArgument
from p2pident.http.call import Call, Reply, Site, Steps, body_size, without_body
from p2pident.http.loopback import is_loopback
from p2pident.ids.peer_id import PeerId, as_peer_id
from p2pident.keys import Signer

_MAX_TOKENS = 1024
# js-libp2p's tokens last an hour, and it then answers 400, which could be the application's own.
_TOKEN_LIFETIME = 55 * 60
# A token may be refused. A stream could not be sent again, and a server that refuses a large body
# may hang up before its 401 is read. So those wait for a handshake.
_MAX_BODY_ON_A_TOKEN = 128 * 1024


class _Token(NamedTuple):
    authorization: str
    server_id: PeerId
    expiry: float


class PeerIdAuth(httpx.Auth):
    """Proves `identity` to each server, and sets `response.extensions["peer_id"]` to the server's.

    With `expect`, no body goes out until that peer has proved itself. Clients, threads and tasks
    may share one. A request raises PeerIdMismatch, InvalidSignature, MalformedMessage,
    LimitExceeded or HandshakeError, and InvalidArgument for plain HTTP beyond loopback.
    """

    def __init__(
        self,
        identity: Signer,
        *,
        expect: PeerId | str | None = None,
        allow_plain_http: bool = False,
    ) -> None:
        self._signer, self._allow_plain_http = identity, allow_plain_http
        self._expect = None if expect is None else as_peer_id(expect)
        self._tokens: dict[Site, _Token] = {}
        self._lock = threading.Lock()

    def sync_auth_flow(
        self, request: httpx.Request
    ) -> Generator[httpx.Request, httpx.Response, None]:
        steps = self._steps(request, is_async=False)
        result: object = None
        while step := _advance(steps, result):
            result = self._signer.sign(step) if isinstance(step, bytes) else (yield step)

    async def async_auth_flow(
        self, request: httpx.Request
    ) -> AsyncGenerator[httpx.Request, httpx.Response]:
        steps = self._steps(request, is_async=True)
        result: object = None
        while step := _advance(steps, result):
            if isinstance(step, bytes):
                result = await run_abandonable(functools.partial(self._signer.sign, step))
            else:
                result = yield step

    def _steps(self, request: httpx.Request, is_async: bool) -> Steps[None]:
        url = request.url
        if not (url.scheme == "https" or is_loopback(url.host) or self._allow_plain_http):
            raise InvalidArgument(
                "over plain HTTP anyone on the path can pass for either peer",
                "use an https:// URL, "
                "or, where something else protects the connection, pass allow_plain_http=True",
            )
        call = Call(request, may_leave=self._expect is None, is_async=is_async)
        token = self._tokens.get(call.site)
        if token and time.time() < token.expiry and body_size(request) <= _MAX_BODY_ON_A_TOKEN:
            reply = yield from call.send(request, token.authorization)
            refused = reply.challenge() is not None
            if refused or reply.response.status_code == httpx.codes.BAD_REQUEST:
                self._keep(call.site, None)
            if not refused:
                reply.credit(token.server_id)
                return
            # After a redirect, the application has already seen the hops before this one.
            request = reply.response.request
        yield from self._shake_hands(call, request)

    def _shake_hands(self, call: Call, request: httpx.Request) -> Steps[None]:
        handshake = ClientHandshake(self._signer.public_key, call.hostname, self._expect)
        challenge = yield from call.fetch_challenge(request, handshake.opening())
        authorization = handshake.answer((yield handshake.read_challenge(challenge)))
        if handshake.server_id is None and self._expect is not None and body_size(request):
            # This server proves itself only in reply to our proof, so that must go alone.
            reply = yield from call.send(without_body(request, "OPTIONS"), authorization)
            authorization = self._finish(call, handshake, reply) or authorization
        self._finish(call, handshake, (yield from call.send(request, authorization)))

    def _finish(self, call: Call, handshake: ClientHandshake, reply: Reply) -> str | None:
        server_id, authorization = handshake.finish(reply.info)
        reply.credit(server_id)
        if authorization is not None:
            self._keep(call.site, _Token(authorization, server_id, time.time() + _TOKEN_LIFETIME))
        return authorization

    def _keep(self, site: Site, token: _Token | None) -> None:
        with self._lock:
            self._tokens.pop(site, None)
            if token is not None:
                self._tokens[site] = token
            if len(self._tokens) > _MAX_TOKENS:
                del self._tokens[next(iter(self._tokens))]


def _advance(steps: Steps[None], result: object) -> httpx.Request | bytes | None:
    try:
        return steps.send(result)
    except StopIteration:
        return None
