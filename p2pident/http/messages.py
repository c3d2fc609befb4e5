"""Requests and responses as the client's flow sees them, whichever library carries them."""

from collections.abc import Callable, Mapping, MutableMapping, Sequence
from typing import Any, NamedTuple

# Those that describe a body, and those by which a server takes one method for another.
_NOT_IN_A_PROBE = ("content-", "transfer-encoding", "expect", "x-http-method", "x-method-override")
MAX_DISCARDED_BODY = 64 * 1024


class Site(NamedTuple):
    """What a token is good for: an origin, and the Host header that is signed there."""

    scheme: str
    host: str
    port: int | None
    hostname: str


class Request(NamedTuple):
    """The caller's request."""

    site: Site
    method: str
    url: object  # its str() is the URL, which most requests never need
    body_size: float  # infinite for a stream, which may be readable only once


class Probe(NamedTuple):
    """A request with no body, in place of the caller's. With no `url`, it goes to the same one."""

    method: str
    url: str | None


class Send(NamedTuple):
    """Tells the library to send the caller's request, or else a probe."""

    authorization: str
    probe: Probe | None
    cookies: Mapping[str, str]

    def edit(self, headers: MutableMapping[str, Any]) -> None:
        """Turn a copy of the caller's headers, whose names ignore case, into those to send."""
        if self.probe:
            for name in {name.lower() for name in headers}:
                if name.startswith(_NOT_IN_A_PROBE):
                    del headers[name]
        if self.cookies:
            pairs = (pair.strip() for pair in headers.get("cookie", "").split(";"))
            kept = [pair for pair in pairs if pair and pair.partition("=")[0] not in self.cookies]
            headers["Cookie"] = "; ".join([*kept, *self.cookies.values()])
        headers["Authorization"] = self.authorization


class Response(NamedTuple):
    """The last two fields are for a library that follows redirects before the flow sees them."""

    status: int
    headers: Callable[[str], Sequence[str]]  # all the values for a lower-case name
    at_origin: bool = True
    redirected_request: Request | None = None

    def location(self) -> str | None:
        is_redirect = self.status in (301, 302, 303, 307, 308)
        return ", ".join(self.headers("location")) if is_redirect else None

    def is_worth_reading(self) -> bool:
        """Reading an unwanted body to its end keeps the connection, but it may have no end."""
        length = "".join(self.headers("content-length"))
        if length.isdecimal() and len(length) < 10:
            return int(length) <= MAX_DISCARDED_BODY
        return self.status in (204, 401)
