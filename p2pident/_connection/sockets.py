"""From an address to sockets: resolving its name, connecting and binding."""

import contextlib
import errno
import functools
import itertools
import os
import socket
import struct
import sys
from collections.abc import Callable, Iterator
from typing import Any, NamedTuple

from p2pident._connection.address import Address
from p2pident._connection.runtime import Runtime, per_thread, race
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
# `os.strerror` knows none of Windows' numbers: Winsock's from 10,000, and those of asyncio's loop.
_WINDOWS_ERRORS = {
    (10013,): "Permission denied",
    (10047,): "Address family not supported",
    (10048, 52): "Address already in use",
    (10049, 1214): "Cannot assign requested address",
    (10051, 1231): "Network is unreachable",
    (10054, 64): "Connection reset by peer",
    (10060, 121): "Connection timed out",
    (10061, 1225): "Connection refused",
    (10065, 1232): "No route to host",
}


class _LoopIsFull(OSError):
    """Treated as the system's own EMFILE is."""


class Endpoint(NamedTuple):
    family: socket.AddressFamily
    address: tuple[Any, ...]


def _in_words(error: OSError) -> str:
    number = getattr(error, "winerror", None) or error.errno or 0
    if number == error.errno and number < 10_000:
        return os.strerror(number)
    known = (words for numbers, words in _WINDOWS_ERRORS.items() if number in numbers)
    return next(known, f"Windows error {number}")


@contextlib.contextmanager
def _as_connection_failed(action: str, address: Address, remedy: str) -> Iterator[None]:
    try:
        yield
    except P2PIdentError:  # some of ours are OSErrors too
        raise
    except (OSError, UnicodeError) as error:
        reason = "its name does not resolve"
        if isinstance(error, OSError) and error.errno and not isinstance(error, socket.gaierror):
            reason = _in_words(error)
            if isinstance(error, _LoopIsFull):
                remedy = "close some connections, or use asyncio's ProactorEventLoop"
            elif error.errno in OUT_OF_DESCRIPTORS:
                remedy = "close some files or connections, or raise the limit with `ulimit -n`"
        raise ConnectionFailed(f"cannot {action} {address}: {reason}", remedy) from error


def reaching(address: Address) -> contextlib.AbstractContextManager[None]:
    """Turns the system's errors into a ConnectionFailed that names the address."""
    remedy = "check the address, and that the peer is listening"
    return _as_connection_failed("reach", address, remedy)


async def resolve(runtime: Runtime, address: Address) -> list[Endpoint]:
    """In the order to try them: the families take turns, in case one of them is broken."""
    if address.host_kind.startswith("ip") and "%" not in address.host:
        # asyncio's default loop on Windows takes any pair for IPv4.
        flow_and_scope = (0, 0) if address.family == socket.AF_INET6 else ()
        return [Endpoint(address.family, (address.host, address.port, *flow_and_scope))]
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


def descriptor_limit(runtime: Runtime) -> int:
    """How many files and sockets this process may have open, and its loop can watch."""
    limit = -1
    if sys.platform != "win32":
        limit = resource.getrlimit(resource.RLIMIT_NOFILE)[0]
    return min(limit if limit > 0 else sys.maxsize, runtime.socket_limit() or sys.maxsize)


def _check_room(runtime: Runtime) -> Callable[[socket.socket], object]:
    """Keep all the servers and dials of one loop within its limit. Pass the result the socket."""
    if (limit := runtime.socket_limit()) is None:
        return lambda _: None
    if sum(each.fileno() != -1 for each in per_thread.sockets) >= limit:
        raise _LoopIsFull(errno.EMFILE, "too many sockets for select()")
    return per_thread.sockets.add


def accept(runtime: Runtime, listener: socket.socket) -> tuple[socket.socket, Any]:
    count = _check_room(runtime)
    sock, source = listener.accept()
    count(sock)
    return sock, source


def new_socket(runtime: Runtime, endpoint: Endpoint, kind: socket.SocketKind) -> socket.socket:
    count = _check_room(runtime)
    count(sock := socket.socket(endpoint.family, kind))
    return sock


def backlog_length(listener: socket.socket) -> int:
    """How many clients wait to be accepted. Only Linux says; elsewhere it is 0."""
    length = 0
    if sys.platform == "linux":
        with contextlib.suppress(OSError, struct.error):  # as in a sandbox's own network stack
            info = listener.getsockopt(socket.IPPROTO_TCP, socket.TCP_INFO, _TCP_INFO.size)
            (length,) = _TCP_INFO.unpack(info)
    return length


async def _connect_to(runtime: Runtime, endpoint: Endpoint) -> socket.socket:
    sock = new_socket(runtime, endpoint, socket.SOCK_STREAM)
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
