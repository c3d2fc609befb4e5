"""The connections that a session runs on: ours to the node, and a stack's to us."""

import contextlib
import socket

import trio

from p2pident._connection import dialer, sockets
from p2pident._connection.address import Address
from p2pident._connection.config import Attempt
from p2pident._connection.runtime import Wire
from p2pident._connection.transports import tcp
from p2pident._connection.upgrade import Upgrade
from p2pident.conformance.case import QUIC
from p2pident.errors import P2PIdentError
from p2pident.net.runtime import RUNTIME

_MAX_DATAGRAM_SIZE = 65_535


class _Datagrams(trio.abc.Stream):
    """A connected UDP socket. Each call carries one datagram."""

    def __init__(self, sock: trio.socket.SocketType) -> None:
        self._socket, self._is_broken = sock, False

    async def send_all(self, data: bytes | bytearray | memoryview) -> None:
        try:
            await self._socket.send(data)
        except OSError:  # a closed port is reported once, to whichever call comes next
            self._is_broken = True

    async def receive_some(self, max_bytes: int | None = None) -> bytes:
        if not self._is_broken or self._socket.is_readable():
            with contextlib.suppress(OSError):
                return await self._socket.recv(_MAX_DATAGRAM_SIZE)
        raise trio.BrokenResourceError

    async def wait_send_all_might_not_block(self) -> None:
        await self._socket.wait_writable()

    async def aclose(self) -> None:
        self._socket.close()


class _Layered(trio.abc.Stream):
    """A TCP socket under the library's own layers for web TLS, WebSocket and a private network."""

    def __init__(self, stream: trio.SocketStream) -> None:
        self._stream = stream
        self.upgrade = Upgrade(Wire(stream.send_all, stream.receive_some, trio.BrokenResourceError))

    async def send_all(self, data: bytes | bytearray | memoryview) -> None:
        try:
            await self._stream.send_all(self.upgrade.stack.send(bytes(data)))
        except P2PIdentError as error:
            raise trio.BrokenResourceError from error

    async def receive_some(self, max_bytes: int | None = None) -> bytes:
        stack, received = self.upgrade.stack, self.upgrade.received
        with contextlib.suppress(P2PIdentError):  # a layer that breaks has ended the connection
            while not any(received) and not any(map(_is_closed, stack.layers)):
                await self.upgrade.flush()
                if not (data := await self._stream.receive_some()):
                    break
                stack.receive(data, received)
        data, received[:] = b"".join(received), []
        return data

    async def wait_send_all_might_not_block(self) -> None:
        await self._stream.wait_send_all_might_not_block()

    async def aclose(self) -> None:
        await self._stream.aclose()


def _is_closed(layer: object) -> bool:
    return getattr(layer, "peer_closed", False)


async def routes(attempt: Attempt, address: Address) -> list[Address]:
    """What to try in turn for an address. Raises a P2PIdentError if we can dial none of it."""
    found: list[Address] = []
    skipped: dialer.Failures = {}
    if not (candidates := await dialer.candidates(attempt, address, skipped)):
        raise dialer.summary(skipped, {})
    for each in candidates:
        if each.transport != QUIC or each.host_kind.startswith("ip"):
            found.append(each)
            continue
        with sockets.reaching(each):  # UDP cannot tell by itself which of a name's hosts is there
            endpoints = await sockets.resolve(RUNTIME, each)
        for endpoint in endpoints:
            found.append(Address.of_socket(endpoint.address, QUIC)._replace(peer_id=each.peer_id))
    return found


async def dial(attempt: Attempt, address: Address) -> trio.abc.Stream:
    """All that lies below the security handshake. Raises a P2PIdentError."""
    with contextlib.ExitStack() as on_failure, sockets.reaching(address):
        stream: trio.abc.Stream
        if address.transport == QUIC:
            endpoint = (await sockets.resolve(RUNTIME, address))[0]
            sock = on_failure.enter_context(trio.socket.socket(endpoint.family, socket.SOCK_DGRAM))
            await sock.connect(endpoint.address)
            stream = _Datagrams(sock)
        else:
            sock = trio.socket.from_stdlib_socket(await sockets.connect(RUNTIME, address))
            stream = _Layered(trio.SocketStream(on_failure.enter_context(sock)))
            for layer in tcp.lower_layers(attempt, address):
                await stream.upgrade.add(layer)
            await stream.upgrade.flush()
        on_failure.pop_all()
    return stream


class Listener:
    """A port on loopback that takes one connection."""

    def __init__(self, transport: str) -> None:
        self._is_quic = transport == QUIC
        kind = socket.SOCK_DGRAM if self._is_quic else socket.SOCK_STREAM
        bound = socket.socket(socket.AF_INET, kind)
        bound.bind(("127.0.0.1", 0))
        if not self._is_quic:
            bound.listen()
        self._socket, port = trio.socket.from_stdlib_socket(bound), bound.getsockname()[1]
        self.address = "/ip4/127.0.0.1/" + (
            f"udp/{port}/{QUIC}" if self._is_quic else f"tcp/{port}"
        )

    async def accept(self) -> trio.abc.Stream:
        if not self._is_quic:
            with self._socket:  # closed at once, so that a stack's own retries fail quickly
                return await trio.SocketListener(self._socket).accept()
        _, source = await self._socket.recvfrom(_MAX_DATAGRAM_SIZE, socket.MSG_PEEK)
        await self._socket.connect(source)
        return _Datagrams(self._socket)

    def close(self) -> None:
        self._socket.close()
