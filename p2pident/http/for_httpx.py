"""Peer ID authentication for httpx."""

import itertools
import math
import sys
import traceback
from collections.abc import AsyncGenerator, Generator
from typing import Any, NoReturn

import httpx

from p2pident.http.flow import Authenticator, Flow
from p2pident.http.messages import Request, Response, Send, Site
from p2pident.http.origins import redirected_elsewhere
from p2pident.http.shared import wrong_library
from p2pident.ids import PeerId
from p2pident.keys import Signer

_MAX_TRANSPORT_DEPTH = 16  # calls between httpcore's connection and our guard, with room to spare


class PeerIdAuth(httpx.Auth):
    """An `auth` for httpx that proves `identity` to each server, and makes each prove itself.

    The server's ID is then `response.extensions["peer_id"]`. Keep one and share it among clients,
    threads and tasks: it holds a token for each origin.

    Args:
        identity: An Identity, or any other Signer.
        expect: The server's peer ID. No body goes out until that peer has proved itself, and no
            redirect is followed to another origin. By default any server with a key will do.
        allow_plain_http: Allow `http://` beyond loopback, or through a proxy.
        challenge_path: Where on the server to ask for a challenge, for routes that take none of
            OPTIONS, HEAD and GET. By default it is the path of each request.

    Raises:
        InvalidArgument: An argument is wrong. From a request: it would use plain HTTP.
        PeerIdMismatch: From a request: the server is not `expect`.
        HandshakeError: From a request: the server gave no challenge or no proof, or redirected to
            another origin.
        InvalidSignature: From a request: the server's proof is wrong. One that cannot be read is
            a MalformedMessage or a LimitExceeded.
    """

    def __init__(
        self,
        identity: Signer,
        *,
        expect: PeerId | str | None = None,
        allow_plain_http: bool = False,
        challenge_path: str | None = None,
    ) -> None:
        self._authenticator = Authenticator(identity, expect, allow_plain_http, challenge_path)

    def sync_auth_flow(
        self, request: httpx.Request
    ) -> Generator[httpx.Request, httpx.Response, None]:
        """Called by `httpx.Client`."""
        call = _Call(self._authenticator, request, is_async=False)
        step = call.flow.advance(None)
        while step:
            response = yield call.build(step)
            step = call.flow.advance(reply := call.read(response))
            if step and not reply.is_worth_reading():
                _detach_body(response).close()
        call.set_peer_id(response)

    async def async_auth_flow(
        self, request: httpx.Request
    ) -> AsyncGenerator[httpx.Request, httpx.Response]:
        """Called by `httpx.AsyncClient`."""
        call = _Call(self._authenticator, request, is_async=True)
        step = await call.flow.advance_async(None)
        while step:
            response = yield call.build(step)
            step = await call.flow.advance_async(reply := call.read(response))
            if step and not reply.is_worth_reading():
                await _detach_body(response).aclose()
        call.set_peer_id(response)

    def __call__(self, *_: object) -> NoReturn:
        """Called only when this is given to another library, to show the right call."""
        raise wrong_library(self)


def _detach_body(response: httpx.Response) -> Any:
    """httpx reads to its end every response that is not the last."""
    stream, response.stream = response.stream, httpx.ByteStream(b"")
    return stream


def _describe(request: httpx.Request) -> Request:
    url = request.url
    hostname = next((v for k, v in request.headers.raw if k.lower() == b"host"), None) or url.netloc
    site = Site(url.scheme, url.host, url.port, hostname.decode("latin-1"))
    size = len(request.read()) if isinstance(request.stream, httpx.ByteStream) else math.inf
    return Request(site, request.method, url, size)


class _Call:
    """Sends copies of the caller's request, which so never holds a credential."""

    def __init__(
        self, authenticator: Authenticator, request: httpx.Request, is_async: bool
    ) -> None:
        described = _describe(request)
        self.flow, self._site = Flow(authenticator, described), described.site
        self._request, self._extensions, self._is_async = request, request.extensions, is_async
        self._may_leave = authenticator.expect is None

    def build(self, step: Send) -> httpx.Request:
        request, probe = self._request, step.probe
        guard = _RedirectGuard(self.flow, self._extensions.get("trace"), self._may_leave)
        trace = guard.async_trace if self._is_async else guard.trace
        self._is_probe = probe is not None
        self._sent = httpx.Request(
            probe.method if probe else request.method,
            (probe and probe.url) or request.url,
            headers=request.headers,
            stream=httpx.ByteStream(b"") if probe else request.stream,
            extensions={**self._extensions, "trace": trace},
        )
        step.edit(self._sent.headers)
        if isinstance(self._sent.stream, httpx.ByteStream):
            self._sent.read()  # so that hooks find its content
        return self._sent

    def read(self, response: httpx.Response) -> Response:
        if (unfollowed := response.next_request) is not None:
            unfollowed.headers.pop("Authorization", None)
            unfollowed.extensions = dict(self._extensions)
        if response.request is self._sent:
            return Response(response.status_code, response.headers.get_list)
        # The history also holds the responses to this call's earlier requests.
        earlier = itertools.dropwhile(lambda hop: hop.request is not self._sent, response.history)
        hops = [*earlier, response]
        ours = [*itertools.takewhile(lambda hop: _describe(hop.request).site == self._site, hops)]

        def headers(name: str) -> list[str]:
            sources = ours if name in ("authentication-info", "set-cookie") else [response]
            return [value for hop in sources for value in hop.headers.get_list(name)]

        if not self._is_probe:
            self._request = response.request
        return Response(response.status_code, headers, ours == hops, _describe(response.request))

    def set_peer_id(self, response: httpx.Response) -> None:
        if self.flow.server_id is not None:
            response.extensions = {**response.extensions, "peer_id": self.flow.server_id}


def _is_inside_socks() -> bool:
    """A SOCKS connection that is used again announces nothing, so only our callers show it."""
    if "socksio" not in sys.modules:
        return False
    frames = itertools.islice(traceback.walk_stack(sys._getframe()), _MAX_TRANSPORT_DEPTH)
    return any(frame.f_globals.get("__name__", "").endswith(".socks_proxy") for frame, _ in frames)


class _RedirectGuard:
    """Keeps a request's credential at its origin, and its body too unless it `may_leave`.

    httpx follows redirects before an Auth sees the response. It would repeat a body to any origin,
    and it keeps Authorization on the way from http:// to https://. Nor does it tell an Auth about
    proxies. The one place to step in is the `trace` extension, which its transports call just
    before they send each request.
    """

    def __init__(self, flow: Flow, users_trace: Any, may_leave: bool) -> None:
        self._flow, self._users_trace, self._may_leave = flow, users_trace, may_leave
        self._origin: object = None

    def trace(self, event: str, info: dict[str, Any]) -> Any:
        if event.endswith(".send_request_headers.started") and info["request"].method != b"CONNECT":
            self._check(info["request"])
        elif event.startswith("socks") and self._origin is None:
            self._flow.check_proxy()
        return None if self._users_trace is None else self._users_trace(event, info)

    async def async_trace(self, event: str, info: dict[str, Any]) -> None:
        if (pending := self.trace(event, info)) is not None:
            await pending

    def _check(self, request: Any) -> None:
        # The URL here may be a proxy's, and then only Host tells two origins apart.
        hosts = [value for name, value in request.headers if name.lower() == b"host"]
        origin = request.url.scheme, request.url.host, request.url.port, hosts
        self._origin = self._origin or origin
        if origin != self._origin:
            if not self._may_leave:
                raise redirected_elsewhere()
            request.headers = [h for h in request.headers if h[0].lower() != b"authorization"]
        # Only an HTTP proxy is sent the whole URL.
        elif request.url.target.startswith(b"http:") or _is_inside_socks():
            self._flow.check_proxy()
        # The ten or so events that follow are of no use here. A redirect is built from httpx's own
        # request, which keeps the guard.
        request.extensions = {**request.extensions, "trace": self._users_trace}
