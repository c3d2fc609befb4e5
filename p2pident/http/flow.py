"""The client's steps for one request, with no I/O. Every HTTP library runs these same steps.

With a token, the caller's request goes out at once. Without one, a probe goes first: a request
with the caller's headers, a safe method and no body, which draws the server's challenge.
"""

import re
import threading
import time
from collections.abc import Generator
from typing import Any, NamedTuple, TypeVar
from urllib.parse import urljoin

from p2pident._protocols.http_auth.client import ClientHandshake
from p2pident._protocols.http_auth.header import (
    MAX_CHALLENGE_HEADER_SIZE,
    SCHEME,
    Parameters,
    read_header,
)
from p2pident.errors import HandshakeError, InvalidArgument
from p2pident.http.cookies import HandshakeCookies
from p2pident.http.messages import Probe, Request, Response, Send, Site
from p2pident.http.origins import is_loopback, is_same_origin, redirected_elsewhere
from p2pident.http.shared import check_flag, sign_async
from p2pident.ids.peer_id import PeerId, as_peer_id
from p2pident.keys.signer import Signer, check_signer

_T = TypeVar("_T")
# Yields a request and gets its Response, or yields a message and gets its signature.
_Steps = Generator[Send | bytes, Any, _T]

_MAX_TOKENS = 1024
# js-libp2p's tokens last an hour, and it then answers 400, which could be the application's own.
_TOKEN_LIFETIME = 55 * 60
# A larger body, or a stream, goes out only once, on a token issued just before. An old token may be
# refused, and a challenge may expire while a proxy buffers the upload.
_MAX_SMALL_BODY = 128 * 1024
# These change nothing where no authentication stands in the way. There are several, because a CORS
# layer, a router or a cache may answer one of them itself.
_SAFE_METHODS = ("OPTIONS", "HEAD", "GET")
_MAX_PROBE_REDIRECTS = 5
_PATH = re.compile(r"/(?!/)[!-\[\]-~]*")


class _Token(NamedTuple):
    authorization: str
    server_id: PeerId
    expiry: float


class Authenticator:
    """A client's identity and options, and its token for each site. Threads may share one."""

    def __init__(
        self,
        identity: Signer,
        expect: PeerId | str | None,
        allow_plain_http: bool,
        challenge_path: str | None,
    ) -> None:
        if not (
            challenge_path is None
            or (isinstance(challenge_path, str) and _PATH.fullmatch(challenge_path))
        ):
            raise InvalidArgument(
                "`challenge_path=` is not the path of a URL", 'pass one such as "/auth"'
            )
        check_signer(identity)
        self.signer, self.challenge_path = identity, challenge_path
        self.expect = None if expect is None else as_peer_id(expect)
        self.allow_plain_http = check_flag("allow_plain_http", allow_plain_http)
        self.tokens: dict[Site, _Token] = {}
        self._lock = threading.Lock()

    def set_token(self, site: Site, token: _Token | None) -> None:
        with self._lock:
            self.tokens.pop(site, None)
            if token is not None:
                self.tokens[site] = token
            if len(self.tokens) > _MAX_TOKENS:
                del self.tokens[next(iter(self.tokens))]


class Flow:
    """One request of the caller's. Call `advance`, and send what it gives, until it gives None.

    The last response is then the caller's, and `server_id` is the peer that it came from, or None
    if a redirect led to another origin.
    """

    def __init__(self, authenticator: Authenticator, request: Request) -> None:
        self._client, self._request, self._site = authenticator, request, request.site
        self._must_stay_local = not (
            self._site.scheme in ("https", "wss") or authenticator.allow_plain_http
        )
        if self._must_stay_local and not is_loopback(self._site.host):
            raise InvalidArgument(
                "over plain HTTP anyone on the path can pass for either peer",
                "use an https:// URL, "
                "or, where something else protects the connection, pass `allow_plain_http=True`",
            )
        self._cookies = HandshakeCookies()
        self._steps = self._run()
        self.server_id: PeerId | None = None

    def check_proxy(self) -> None:
        """Call this before anything goes through a proxy. Raises InvalidArgument."""
        if self._must_stay_local:
            raise InvalidArgument(
                "this plain HTTP request would go through a proxy, which could read the token",
                "add the host to NO_PROXY, or, if you trust the proxy and the way to it, "
                "pass `allow_plain_http=True`",
            )

    def advance(self, response: Response | None) -> Send | None:
        """Take the response to the last request, or None at first, and give the next request."""
        step = self._resume(response)
        while isinstance(step, bytes):
            step = self._resume(self._client.signer.sign(step))
        return step

    async def advance_async(self, response: Response | None) -> Send | None:
        """As `advance`, but a slow signer does not block the event loop."""
        step = self._resume(response)
        while isinstance(step, bytes):
            step = self._resume(await sign_async(self._client.signer, step))
        return step

    def _resume(self, result: Response | bytes | None) -> Send | bytes | None:
        try:
            return self._steps.send(result)
        except StopIteration:
            return None

    def _run(self) -> _Steps[None]:
        token = self._client.tokens.get(self._site)
        if token and time.time() < token.expiry and self._request.body_size <= _MAX_SMALL_BODY:
            response = yield from self._send(token.authorization)
            refused = response.status == 401 and _challenge_in(response) is not None
            if refused or response.status == 400:
                self._client.set_token(self._site, None)
            if not refused:
                self.server_id = token.server_id if response.at_origin else None
                return
            # After a redirect, the application has already seen the hops before this one.
            self._request = response.redirected_request or self._request
            self._cookies.add(response, self._request.url)
        yield from self._shake_hands()

    def _shake_hands(self) -> _Steps[None]:
        client, body_size = self._client, self._request.body_size
        handshake = ClientHandshake(client.signer.public_key, self._site.hostname, client.expect)
        probe, challenge = yield from self._draw_challenge(handshake.opening())
        authorization = handshake.answer((yield handshake.read_challenge(challenge)))
        # A server that ignored our challenge proves itself only in reply to our proof.
        awaits_proof = body_size and handshake.server_id is None and client.expect is not None
        if awaits_proof or body_size > _MAX_SMALL_BODY:
            response = yield from self._send(authorization, probe)
            authorization = self._finish(handshake, response) or authorization
        self._finish(handshake, (yield from self._send(authorization)))

    def _draw_challenge(self, opening: str) -> _Steps[tuple[Probe, Parameters]]:
        request, path = self._request, self._client.challenge_path
        url = path and urljoin(str(request.url), path)
        methods = list(_SAFE_METHODS)
        if request.method in ("GET", "HEAD") and not request.body_size:
            methods = [request.method, "OPTIONS"]
        answers, redirects = [], 0
        while methods:
            probe = Probe(methods[0], url)
            response = yield from self._send(opening, probe)
            if not response.at_origin:
                raise redirected_elsewhere()
            if (challenge := _challenge_in(response)) is not None:
                return probe, challenge
            if (location := response.location()) and redirects < _MAX_PROBE_REDIRECTS:
                if not is_same_origin(base := url or str(request.url), location):
                    raise redirected_elsewhere()
                url, redirects = urljoin(base, location), redirects + 1
            else:
                answers.append(f"{response.status} to {methods.pop(0)}")
        raise HandshakeError(
            f"the server answered {', '.join(answers)}, with no {SCHEME} challenge",
            "check the URL, and that the server takes this host name and this scheme. If this "
            "route takes none of those methods, name one that does in `challenge_path=`",
        )

    def _send(self, authorization: str, probe: Probe | None = None) -> _Steps[Response]:
        url = (probe and probe.url) or self._request.url
        response: Response = yield Send(authorization, probe, self._cookies.for_url(url))
        if not response.at_origin and self._client.expect is not None:
            raise redirected_elsewhere()
        if probe:
            self._cookies.add(response, url)
        return response

    def _finish(self, handshake: ClientHandshake, response: Response) -> str | None:
        """Check the server's last header, and keep and give the token if there is one."""
        infos = map(read_header, response.headers("authentication-info"))
        server_id, authorization = handshake.finish(next(filter(None, infos), None))
        self.server_id = server_id if response.at_origin else None
        if authorization is not None:
            token = _Token(authorization, server_id, time.time() + _TOKEN_LIFETIME)
            self._client.set_token(self._site, token)
        return authorization


def _challenge_in(response: Response) -> Parameters | None:
    """Whatever the status: where a proof is optional, js-libp2p puts its challenge on a 204."""
    if not response.at_origin:
        return None
    header = ", ".join(response.headers("www-authenticate"))
    parameters = read_header(header, MAX_CHALLENGE_HEADER_SIZE)
    return parameters if parameters and "challenge-client" in parameters else None
