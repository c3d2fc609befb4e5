"""The little of ASGI that the middleware needs."""

import math
from collections.abc import Awaitable, Callable, MutableMapping, Sequence
from typing import Any

Message = MutableMapping[str, Any]
Receive = Callable[[], Awaitable[Message]]
Send = Callable[[Message], Awaitable[None]]
Headers = Sequence[tuple[bytes, bytes]]

_RESPONSE_STARTS = ("http.response.start", "websocket.accept", "websocket.http.response.start")
_MAX_DISCARDED = 1 << 20


class Refusal(Exception):
    """A response in place of the application's."""

    def __init__(
        self, status: int, reason: str, headers: Headers = (), *, explain: bool = True
    ) -> None:
        self.status, self.reason = status, reason
        self._body = f"{reason}\n".encode() if explain else b""
        self._headers = [
            *([(b"content-type", b"text/plain; charset=utf-8")] if explain else []),
            (b"content-length", b"%d" % len(self._body)),
            (b"cache-control", b"no-store"),
            *headers,
        ]

    async def to_request(self, scope: Message, receive: Receive, send: Send) -> None:
        # If the response ends before the request has, hypercorn drops the connection on which the
        # client is about to try again. Over HTTP/2 that even ends its Trio worker, so there the
        # whole body is discarded, and it needs no header to announce it.
        is_multiplexed = scope.get("http_version") in ("2", "3")
        names = {name for name, _ in scope["headers"]}
        has_body = is_multiplexed or not names.isdisjoint((b"content-length", b"transfer-encoding"))
        body = b"" if scope.get("method") == "HEAD" else self._body
        await send({"type": "http.response.start", "status": self.status, "headers": self._headers})
        await send({"type": "http.response.body", "body": body, "more_body": has_body})
        if has_body:
            left = math.inf if is_multiplexed else _MAX_DISCARDED
            while left > 0 and (message := await receive()).get("more_body"):
                left -= len(message.get("body", b""))
            await send({"type": "http.response.body"})

    async def to_websocket(self, scope: Message, receive: Receive, send: Send) -> None:
        response = "websocket.http.response"
        if (await receive())["type"] != "websocket.connect":
            return
        if response not in (scope.get("extensions") or ()):
            await send({"type": "websocket.close"})  # which the server turns into a 403
            return
        # uvicorn closes the connection, but does not say so.
        closing = [(b"connection", b"close")] if scope.get("http_version") == "1.1" else []
        headers = self._headers + closing
        await send({"type": f"{response}.start", "status": self.status, "headers": headers})
        await send({"type": f"{response}.body", "body": self._body})


def only_header(scope: Message, name: bytes) -> str:
    """The header's value, or "" if it is absent. Raises Refusal if it is repeated."""
    found = None
    for key, value in scope["headers"]:
        if key.lower() == name:
            if found is not None:
                raise Refusal(400, f"the request has several {name.decode()} headers; send one")
            found = value
    return found.decode("latin-1") if found else ""


def with_headers(rewrite: Callable[[Headers], Headers], send: Send) -> Send:
    """A `send` that passes the response's headers through `rewrite`."""

    async def send_rewritten(message: Message) -> None:
        if message["type"] in _RESPONSE_STARTS:
            message = {**message, "headers": rewrite(list(message.get("headers") or ()))}
        await send(message)

    return send_rewritten
