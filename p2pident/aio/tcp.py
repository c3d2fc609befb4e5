"""Bare sockets, as a connection is until its peer has proved itself."""

import asyncio
import contextlib
import socket
from functools import partial

from p2pident._connection import sockets
from p2pident._connection.address import TcpAddress
from p2pident._connection.upgrade import Wire

_POLL = 0.01


def wire_of(sock: socket.socket) -> Wire:
    loop = asyncio.get_running_loop()
    sock.setblocking(False)
    with contextlib.suppress(OSError):  # macOS refuses once the peer has reset the connection
        sock.setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, True)
    return Wire(partial(loop.sock_sendall, sock), partial(loop.sock_recv, sock), OSError)


async def wait_for_clients(listener: socket.socket) -> None:
    """asyncio's own servers stop for a second when descriptors run out, so we accept ourselves."""
    loop, readable = asyncio.get_running_loop(), asyncio.Event()
    try:
        loop.add_reader(listener.fileno(), readable.set)
    except NotImplementedError:  # the default loop on Windows
        await asyncio.sleep(_POLL)
        return
    try:
        await readable.wait()
    finally:
        loop.remove_reader(listener.fileno())


async def _connect(endpoint: sockets.Endpoint) -> socket.socket:
    sock = socket.socket(endpoint.family, socket.SOCK_STREAM)
    try:
        sock.setblocking(False)
        await asyncio.get_running_loop().sock_connect(sock, endpoint.address)
    except BaseException:
        sock.close()
        raise
    return sock


async def _race(endpoints: list[sockets.Endpoint]) -> socket.socket:
    connected: list[socket.socket] = []
    errors: list[OSError] = []
    attempts: list[asyncio.Task[None]] = []

    async def attempt(endpoint: sockets.Endpoint) -> None:
        try:
            connected.append(await _connect(endpoint))
        except OSError as error:
            errors.append(error)

    try:
        try:
            while not connected:
                if untried := endpoints[len(attempts) :]:
                    attempts.append(asyncio.create_task(attempt(untried[0])))
                if not (running := [each for each in attempts if not each.done()]):
                    raise errors[0]
                patience = sockets.STAGGER if untried else None
                await asyncio.wait(running, timeout=patience, return_when=asyncio.FIRST_COMPLETED)
        finally:
            for each in attempts:
                each.cancel()
            await asyncio.wait(attempts)
        return connected.pop(0)
    finally:
        for loser in connected:
            loser.close()


async def connect(target: TcpAddress) -> socket.socket:
    with sockets.reaching(target):
        endpoints = await sockets.resolve(target, asyncio.get_running_loop().getaddrinfo)
        return await (_race(endpoints) if endpoints[1:] else _connect(endpoints[0]))
