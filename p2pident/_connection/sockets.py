"""The socket calls that never wait, and so are the same on every event loop."""

import contextlib
import errno
import itertools
import os
import socket
from collections.abc import Awaitable, Callable, Iterator, Sequence
from typing import Any, NamedTuple

from p2pident._connection.address import TcpAddress
from p2pident.errors import ConnectionFailed

# How long one address of a name is given before the next joins the race (RFC 8305).
STAGGER = 0.25
_BACKLOG = 0xFFFF  # the system cuts this to its own limit

GetAddrInfo = Callable[..., Awaitable[Sequence[tuple[Any, ...]]]]


class Endpoint(NamedTuple):
    family: socket.AddressFamily
    address: tuple[Any, ...]


@contextlib.contextmanager
def _our_errors(action: str, target: TcpAddress, remedy: str) -> Iterator[None]:
    try:
        yield
    except (OSError, UnicodeError) as error:
        reason = "its name does not resolve"
        if isinstance(error, OSError) and error.errno and not isinstance(error, socket.gaierror):
            reason = os.strerror(error.errno)
        raise ConnectionFailed(f"cannot {action} {target}: {reason}", f"{remedy}") from error


def reaching(target: TcpAddress) -> contextlib.AbstractContextManager[None]:
    return _our_errors("reach", target, "check the address, and that the peer is listening")


async def resolve(target: TcpAddress, getaddrinfo: GetAddrInfo) -> list[Endpoint]:
    """In the order to try them: the families take turns, in case one of them is broken."""
    if target.protocol.startswith("ip") and "%" not in target.host:
        return [Endpoint(target.family, (target.host, target.port))]
    found = await getaddrinfo(
        target.host, target.port, family=target.family, type=socket.SOCK_STREAM
    )
    if not found:
        raise socket.gaierror
    families: dict[int, dict[Endpoint, None]] = {}
    for family, *_, address in found:
        families.setdefault(family, {})[Endpoint(family, address)] = None
    return [each for turn in itertools.zip_longest(*families.values()) for each in turn if each]


async def listen(
    target: TcpAddress, getaddrinfo: GetAddrInfo, owner: contextlib.ExitStack
) -> list[socket.socket]:
    """A socket for each of the target's addresses, which `owner` will close."""
    listeners = []
    with _our_errors("listen on", target, "use an address of this machine, and a free port"):
        endpoints = await resolve(target, getaddrinfo)
        for family, address in endpoints if target.protocol == "dns" else endpoints[:1]:
            try:
                listener = socket.create_server(address, family=family, backlog=_BACKLOG)
            except OSError as error:
                # A name may have IPv6 addresses on a machine that has no IPv6.
                if error.errno == errno.EAFNOSUPPORT and any(e.family != family for e in endpoints):
                    continue
                raise
            listeners.append(owner.enter_context(listener))
            listener.setblocking(False)
    return listeners


def bound_address(listener: socket.socket) -> TcpAddress:
    host, port = listener.getsockname()[:2]
    return TcpAddress("ip6" if listener.family == socket.AF_INET6 else "ip4", host, port, None)
