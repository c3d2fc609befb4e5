"""Peer ID authentication for aiohttp, which is imported only once it makes a request."""

from __future__ import annotations

import math
import weakref
from collections.abc import Awaitable
from typing import TYPE_CHECKING, Any

from p2pident.http.flow import Authenticator, Flow
from p2pident.http.messages import MAX_DISCARDED_BODY, Probe, Request, Response, Site
from p2pident.http.origins import redirected_elsewhere
from p2pident.http.shared import wrong_library
from p2pident.ids import PeerId
from p2pident.keys import Signer

if TYPE_CHECKING:
    from aiohttp import ClientHandlerType, ClientRequest, ClientResponse


class AiohttpPeerIdAuth:
    """Middleware for aiohttp that proves `identity` to each server, and makes each prove itself.

    Pass it as `aiohttp.ClientSession(middlewares=[auth])`. The server's ID is then
    `response.peer_id`. A request raises the same errors as with `PeerIdAuth`.

    Args:
        identity: An Identity, or any other Signer.
        expect: The server's peer ID. No body goes out until that peer has proved itself, and no
            redirect is followed to another origin.
        allow_plain_http: Allow `http://` beyond loopback, or through a proxy.
        challenge_path: Where on the server to ask for a challenge, for routes that take none of
            OPTIONS, HEAD and GET.

    Raises:
        InvalidArgument: An argument is wrong.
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
        # The latest response of each call in progress. aiohttp does not say that a request follows
        # a redirect, but all the requests of one call share a timer.
        self._responses: weakref.WeakValueDictionary[object, Any] = weakref.WeakValueDictionary()

    def __call__(
        self, request: ClientRequest, handler: ClientHandlerType | None = None
    ) -> Awaitable[ClientResponse]:
        """Called by `aiohttp.ClientSession`, for a request and again for each redirect."""
        if handler is None:  # as httpx and requests call their `auth=`
            raise wrong_library(self)
        return self._send(request, handler)

    async def _send(self, request: ClientRequest, handler: ClientHandlerType) -> ClientResponse:
        previous = self._responses.get(request._timer)
        if previous is None or (previous.peer_id and _origin(previous.url) == _origin(request.url)):
            response, peer_id = await self._authenticate(request, handler)
        elif self._authenticator.expect is None:
            response, peer_id = await handler(request), None
        else:
            raise redirected_elsewhere()
        vars(response)["peer_id"], self._responses[request._timer] = peer_id, response
        return response

    async def _authenticate(
        self, request: ClientRequest, handler: ClientHandlerType
    ) -> tuple[ClientResponse, PeerId | None]:
        flow = Flow(self._authenticator, _describe(request))
        if request.proxy is not None:
            flow.check_proxy()
        original = request.headers.copy()
        step = await flow.advance_async(None)
        while step:
            sent = _build_probe(request, step.probe) if step.probe else request
            sent.headers = original.copy()
            step.edit(sent.headers)
            response = await handler(sent)
            try:
                if step := await flow.advance_async(reply := _read(response)):
                    request.session.cookie_jar.update_cookies(response.cookies, response.url)
                    if reply.is_worth_reading():
                        await response.content.read(MAX_DISCARDED_BODY)
                    response.release()
            except BaseException:
                response.close()
                raise
        return response, flow.server_id


def _origin(url: Any) -> tuple[str, str, int | None]:
    return url.scheme, url.raw_host, url.port


def _describe(request: ClientRequest) -> Request:
    from aiohttp import BytesPayload

    body, size = request.body, math.inf
    # aiohttp can wait for "100 Continue" only once for each request.
    if isinstance(body, bytes) or (
        isinstance(body, BytesPayload) and "expect" not in request.headers
    ):
        size = 0 if isinstance(body, bytes) else body.size or 0
    site = Site(*_origin(request.url), request.headers["host"])
    return Request(site, request.method, request.url, size)


def _build_probe(request: ClientRequest, probe: Probe) -> ClientRequest:
    return type(request)(
        probe.method,
        type(request.url)(probe.url) if probe.url else request.url,
        version=request.version,
        loop=request.loop,
        session=request.session,
        response_class=request.response_class,
        ssl=request.ssl,
        server_hostname=request.server_hostname,
        proxy=request.proxy,
        proxy_auth=request.proxy_auth,
        proxy_headers=request.proxy_headers,
    )


def _read(response: ClientResponse) -> Response:
    return Response(response.status, lambda name: response.headers.getall(name, ()))
