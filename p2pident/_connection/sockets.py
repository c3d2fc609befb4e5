"""From an address to sockets: resolving its name, connecting and binding."""

import contextlib
import errno
import functools
import itertools
import os
import socket
import struct
import sys
from collections.abc import Iterator
from typing import Any, NamedTuple

from p2pident._connection.address import Address
from p2pident._connection.runtime import Runtime, race
from p2pident.errors import ConnectionFailed, P2PIdentError

if sys.platform != "win32":
    import fcntl
    import resource
    import termios

_BACKLOG = 0xFFFF  # the system cuts this to its own limit
# What binding an IPv6 address gives where the machine has no IPv6, or has it switched off.
_NO_SUCH_ADDRESS = (errno.EAFNOSUPPORT, errno.EADDRNOTAVAIL)
_SO_NWRITE = 0x1024  # macOS's
_TCP_INFO = struct.Struct("24xI")  # up to tcpi_unacked, where a listener has its backlog's length
OUT_OF_DESCRIPTORS = (errno.EMFILE, errno.ENFILE)


class Endpoint(NamedTuple):
    family: socket.AddressFamily
    address: tuple[Any, ...]


@contextlib.contextmanager
def _as_connection_failed(action: str, address: Address, remedy: str) -> Iterator[None]:
    try:
        yield
    except P2PIdentError:  # some of ours are OSErrors too
        raise
    except (OSError, UnicodeError) as error:
        reason = "its name does not resolve"
        if isinstance(error, OSError) and error.errno and not isinstance(error, socket.gaierror):
            reason = os.strerror(error.errno)
            if error.errno in OUT_OF_DESCRIPTORS:
                remedy = "close some files or connections, or raise the limit with `ulimit -n`"
        raise ConnectionFailed(f"cannot {action} {address}: {reason}", remedy) from error


def reaching(address: Address) -> contextlib.AbstractContextManager[None]:
    """Turns the system's errors into a ConnectionFailed that names the address."""
    remedy = "check the address, and that the peer is listening"
    return _as_connection_failed("reach", address, remedy)


async def resolve(runtime: Runtime, address: Address) -> list[Endpoint]:
    """In the order to try them: the families take turns, in case one of them is broken."""
    if address.host_kind.startswith("ip") and "%" not in address.host:
        return [Endpoint(address.family, (address.host, address.port))]
    found = await runtime.getaddrinfo(
        address.host, address.port, family=address.family, type=socket.SOCK_STREAM
    )
    if not found:
        raise socket.gaierror
    families: dict[int, dict[Endpoint, None]] = {}
    for family, *_, socket_address in found:
        families.setdefault(family, {})[Endpoint(family, socket_address)] = None
    return [each for turn in itertools.zip_longest(*families.values()) for each in turn if each]


def configure(sock: socket.socket) -> None:
    """Set up a TCP socket for a handshake."""
    sock.setblocking(False)
    try:
        sock.setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, True)
    except OSError:  # macOS refuses once the peer has reset the connection
        return


def unacknowledged(sock: socket.socket) -> int:
    """The bytes that the system has yet to deliver. Windows does not say, so there it is 0."""
    with contextlib.suppress(OSError, ValueError):
        if sys.platform == "linux":
            return int.from_bytes(fcntl.ioctl(sock, termios.TIOCOUTQ, bytes(4)), sys.byteorder)
        if sys.platform == "darwin":
            return sock.getsockopt(socket.SOL_SOCKET, _SO_NWRITE)
    return 0


def descriptor_limit() -> int:
    """How many files and sockets this process may have open."""
    limit = -1
    if sys.platform != "win32":
        limit = resource.getrlimit(resource.RLIMIT_NOFILE)[0]
    return limit if limit > 0 else sys.maxsize


def backlog_length(listener: socket.socket) -> int:
    """How many clients wait to be accepted. Only Linux says; elsewhere it is 0."""
    length = 0
    if sys.platform == "linux":
        with contextlib.suppress(OSError, struct.error):  # as in a sandbox's own network stack
            info = listener.getsockopt(socket.IPPROTO_TCP, socket.TCP_INFO, _TCP_INFO.size)
            (length,) = _TCP_INFO.unpack(info)
    return length


async def _connect_to(runtime: Runtime, endpoint: Endpoint) -> socket.socket:
    sock = socket.socket(endpoint.family, socket.SOCK_STREAM)
    try:
        configure(sock)
        await runtime.connect(sock, endpoint.address)
    except BaseException:
        sock.close()
        raise
    return sock


async def connect(runtime: Runtime, address: Address) -> socket.socket:
    """A TCP socket, connected to whichever of the name's addresses answers first."""
    with reaching(address):
        endpoints = await resolve(runtime, address)
        attempts = [functools.partial(_connect_to, runtime, each) for each in endpoints]
        return await race(runtime, attempts, socket.socket.close)


def _bind_to(endpoint: Endpoint, kind: socket.SocketKind) -> socket.socket:
    if kind == socket.SOCK_STREAM:
        return socket.create_server(endpoint.address, family=endpoint.family, backlog=_BACKLOG)
    sock = socket.socket(endpoint.family, socket.SOCK_DGRAM)
    try:
        if endpoint.family == socket.AF_INET6:  # as `create_server` does
            sock.setsockopt(socket.IPPROTO_IPV6, socket.IPV6_V6ONLY, True)
        sock.bind(endpoint.address)
    except OSError:
        sock.close()
        raise
    return sock


async def bind(
    runtime: Runtime, address: Address, kind: socket.SocketKind, owner: contextlib.ExitStack
) -> dict[socket.socket, Address]:
    """Listening sockets, which `owner` will close, and the address that each one got."""
    bound: dict[socket.socket, Address] = {}
    remedy, server_name = "use an address of this machine, and a free port", address.server_name
    if address.host_kind.startswith("dns"):
        server_name = server_name or address.host
    with _as_connection_failed("listen on", address, remedy):
        endpoints = await resolve(runtime, address)
        endpoints = endpoints if address.host_kind == "dns" else endpoints[:1]
        for endpoint in endpoints:
            try:
                sock = owner.enter_context(_bind_to(endpoint, kind))
            except OSError as error:
                is_last_chance = not bound and endpoint is endpoints[-1]
                if error.errno in _NO_SUCH_ADDRESS and not is_last_chance:
                    continue
                raise
            sock.setblocking(False)
            actual = Address.of_socket(sock.getsockname(), address.transport)
            bound[sock] = actual._replace(server_name=server_name, path=address.path)
    return bound
