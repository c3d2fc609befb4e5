"""The requests that stand for one call to httpx, and what their responses may be taken for."""

import itertools
import math
from collections.abc import Generator
from typing import Any, NamedTuple, TypeVar

import httpx

from p2pident._protocols.http_auth.header import (
    MAX_CHALLENGE_HEADER_SIZE,
    SCHEME,
    Parameters,
    read_header,
)
from p2pident.errors import HandshakeError
from p2pident.http.redirects import Fence, left_the_origin
from p2pident.ids import PeerId

_T = TypeVar("_T")
# Yields a request and gets its response, or yields a message and gets its signature.
Steps = Generator[httpx.Request | bytes, Any, _T]
# An origin, and the Host header that is signed there.
Site = tuple[str, str, int | None, str]

_BODY_HEADERS = (b"content-", b"transfer-encoding", b"expect")


def _site_of(request: httpx.Request) -> Site:
    url = request.url
    return url.scheme, url.host, url.port, request.headers.get("host") or url.netloc.decode()


def body_size(request: httpx.Request) -> float:
    """Infinite for a stream, which may be readable only once."""
    return len(request.read()) if isinstance(request.stream, httpx.ByteStream) else math.inf


def without_body(request: httpx.Request, method: str) -> httpx.Request:
    headers = [h for h in request.headers.raw if not h[0].lower().startswith(_BODY_HEADERS)]
    return httpx.Request(method, request.url, headers=headers)


class Reply(NamedTuple):
    response: httpx.Response
    info: Parameters | None
    # Whether every redirect stayed at the origin.
    stayed: bool

    def challenge(self) -> Parameters | None:
        """An application's own 401 has none, and another origin's is not ours to answer."""
        if self.response.status_code != httpx.codes.UNAUTHORIZED or not self.stayed:
            return None
        header = self.response.headers.get("www-authenticate", "")
        parameters = read_header(header, MAX_CHALLENGE_HEADER_SIZE)
        return parameters if parameters and "challenge-client" in parameters else None

    def credit(self, server_id: PeerId) -> None:
        if self.stayed:
            self.response.extensions = {**self.response.extensions, "peer_id": server_id}


class Call:
    """Sends copies of the caller's request, which so never holds a credential."""

    def __init__(self, request: httpx.Request, *, may_leave: bool, is_async: bool) -> None:
        self.site = _site_of(request)
        self.hostname = self.site[-1]
        self._extensions, self._may_leave, self._is_async = request.extensions, may_leave, is_async

    def fetch_challenge(self, request: httpx.Request, opening: str) -> Steps[Parameters]:
        # OPTIONS changes nothing where no authentication stands in the way. A router may refuse
        # it, though, before the authentication of one route sees it.
        method = request.method if request.method in ("GET", "HEAD") else "OPTIONS"
        reply = yield from self.send(without_body(request, method), opening)
        if reply.response.status_code == httpx.codes.METHOD_NOT_ALLOWED:
            reply = yield from self.send(without_body(request, request.method), opening)
        if not reply.stayed:
            raise left_the_origin()
        if (challenge := reply.challenge()) is None:
            raise HandshakeError(
                f"the server answered {reply.response.status_code} with no {SCHEME} challenge",
                "check the URL, and that the server takes this host name and this scheme",
            )
        return challenge

    def send(self, request: httpx.Request, authorization: str) -> Steps[Reply]:
        fence = Fence(self._extensions.get("trace"), self._may_leave)
        trace = fence.async_trace if self._is_async else fence.trace
        sent = httpx.Request(
            request.method,
            request.url,
            headers=request.headers,
            stream=request.stream,
            extensions={**self._extensions, "trace": trace},
        )
        sent.headers["Authorization"] = authorization
        if isinstance(sent.stream, httpx.ByteStream):
            sent.read()  # so that hooks find its content
        response: httpx.Response = yield sent

        if (unfollowed := response.next_request) is not None:
            unfollowed.headers.pop("Authorization", None)
            unfollowed.extensions = dict(self._extensions)
        # The history also holds the responses to this call's earlier requests.
        hops = [*itertools.dropwhile(lambda r: r.request is not sent, response.history), response]
        at_origin = [*itertools.takewhile(lambda r: _site_of(r.request) == self.site, hops)]
        stayed = len(at_origin) == len(hops)
        if not (stayed or self._may_leave):
            raise left_the_origin()
        infos = (read_header(hop.headers.get("authentication-info", "")) for hop in at_origin)
        return Reply(response, next(filter(None, infos), None), stayed)
