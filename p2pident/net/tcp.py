"""Connecting and binding, with the system's errors turned into ours."""

import contextlib
import os
import socket
from collections.abc import Iterator, Sequence

import trio

from p2pident._connection.address import TcpAddress
from p2pident.errors import ConnectionFailed


@contextlib.contextmanager
def _socket_errors(action: str, address: TcpAddress, remedy: str) -> Iterator[None]:
    try:
        yield
    except (OSError, UnicodeError) as error:
        cause: BaseException = error.__cause__ or error
        while isinstance(cause, BaseExceptionGroup):  # one for each address that was tried
            cause = cause.exceptions[0]
        number = getattr(cause, "errno", None)
        reason = os.strerror(number) if number and number > 0 else "its name does not resolve"
        raise ConnectionFailed(f"cannot {action} {address}: {reason}; {remedy}") from error


async def _hosts(address: TcpAddress) -> list[str]:
    if address.protocol not in ("dns4", "dns6"):
        return [address.host]
    found = await trio.socket.getaddrinfo(
        address.host, address.port, address.family, socket.SOCK_STREAM
    )
    return list(dict.fromkeys(str(entry[4][0]) for entry in found))


async def connect(address: TcpAddress) -> trio.SocketStream:
    with _socket_errors("reach", address, "check the address, and that the peer is listening"):
        *others, last = await _hosts(address)
        for host in others:
            with contextlib.suppress(OSError):
                return await trio.open_tcp_stream(host, address.port)
        return await trio.open_tcp_stream(last, address.port)


async def listen(address: TcpAddress) -> Sequence[trio.SocketListener]:
    with _socket_errors("listen on", address, "use an address of this machine, and a free port"):
        return await trio.open_tcp_listeners(address.port, host=(await _hosts(address))[0])


def bound_address(listener: trio.SocketListener) -> TcpAddress:
    host, port = listener.socket.getsockname()[:2]
    protocol = "ip6" if listener.socket.family == socket.AF_INET6 else "ip4"
    return TcpAddress(protocol, host, port, None)
