"""Where a credential may go. An origin is a URL's scheme, host and port."""

import functools
import ipaddress
from urllib.parse import urljoin, urlsplit

from p2pident.errors import HandshakeError

DEFAULT_PORTS = {"http": 80, "https": 443}


@functools.lru_cache(maxsize=64)
def is_loopback(host: str) -> bool:
    try:
        address = ipaddress.ip_address(host)
    except ValueError:
        return host == "localhost"
    return (getattr(address, "ipv4_mapped", None) or address).is_loopback


def is_same_origin(url: str, location: str) -> bool:
    """Whether a redirect from `url` stays at its origin, however a library may parse it."""
    try:
        old, new = urlsplit(url), urlsplit(urljoin(url, location))
        port = DEFAULT_PORTS.get(old.scheme)
        return (
            (old.scheme, old.hostname, old.port or port)
            == (new.scheme, new.hostname, new.port or port)
            # Parsers disagree on where the host begins after a user name, or after what they strip.
            and ("@" not in new.netloc or new.netloc == old.netloc)
            and location.isprintable()
        )
    except ValueError:
        return False


def redirected_elsewhere() -> HandshakeError:
    return HandshakeError(
        "the request was redirected to another origin, which has not proved itself",
        "if you trust that origin, ask it directly",
    )
