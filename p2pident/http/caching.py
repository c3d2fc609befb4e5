"""Keeping what was meant for one peer out of shared caches.

RFC 9111 forbids them to store a response to a request with Authorization, but nginx does.
"""

import re

from p2pident.http.asgi import Headers

# Each of these takes precedence over Cache-Control in some cache: CDN-Cache-Control and its like,
# nginx's own header, and those of Varnish, Fastly and Akamai.
_CACHING_HEADERS = (b"cache-control", b"expires", b"surrogate-control", b"edge-control")
_QUOTED = re.compile(rb'"(?:[^"\\]|\\.)*+"')
_SAYS_WHO_MAY_STORE = re.compile(
    rb"(?i)(?:^|,)\s*+(?:(?:public|private|no-store)\s*+(?:,|$)|s-maxage=)"
)


def never_stored(headers: Headers) -> Headers:
    """For a response that carries a token, whatever the application set."""
    kept = [header for header in headers if not header[0].lower().endswith(_CACHING_HEADERS)]
    return [*kept, (b"cache-control", b"no-store")]


def private_by_default(headers: Headers) -> Headers:
    """For any other response to a proved peer. A lifetime alone does not make it public."""
    values = [value for name, value in headers if name.lower() == b"cache-control"]
    if values:
        if _SAYS_WHO_MAY_STORE.search(_QUOTED.sub(b"", b",".join(values))):
            return headers
        headers = [header for header in headers if header[0].lower() != b"cache-control"]
    return [*headers, (b"cache-control", b", ".join([*values, b"private"]))]
