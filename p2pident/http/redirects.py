"""Keeping a request's credentials, and its body, at the origin that proved itself.

httpx follows redirects before an Auth sees the response. It would repeat a body to any origin, and
it keeps Authorization on the way from http:// to https://. The one place to step in is the `trace`
extension, which its transports call just before they send each request.
"""

from collections.abc import Callable
from typing import Any

from p2pident.errors import HandshakeError


def left_the_origin() -> HandshakeError:
    return HandshakeError(
        "the request was redirected to another origin, which has not proved itself",
        "if you trust that origin, ask it directly",
    )


class Fence:
    """The `trace` of one request and its redirects. Unless `may_leave`, it stops them too."""

    def __init__(self, users_trace: Callable[[str, Any], Any] | None, may_leave: bool) -> None:
        self._users_trace, self._may_leave = users_trace, may_leave
        self._first_stop: object = None

    def trace(self, event: str, info: dict[str, Any]) -> Any:
        if event.endswith(".send_request_headers.started") and info["request"].method != b"CONNECT":
            self._check(info["request"])
        return None if self._users_trace is None else self._users_trace(event, info)

    async def async_trace(self, event: str, info: dict[str, Any]) -> None:
        if (pending := self.trace(event, info)) is not None:
            await pending

    def _check(self, request: Any) -> None:
        # The URL here may be a proxy's, and then only Host tells two origins apart.
        hosts = [value for name, value in request.headers if name.lower() == b"host"]
        stop = request.url.scheme, request.url.host, request.url.port, hosts
        self._first_stop = self._first_stop or stop
        if stop != self._first_stop:
            if not self._may_leave:
                raise left_the_origin()
            request.headers = [h for h in request.headers if h[0].lower() != b"authorization"]
