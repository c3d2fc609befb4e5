"""Connecting over TCP."""

import socket

import trio

from p2pident._connection import sockets
from p2pident._connection.address import TcpAddress


async def _connect(endpoint: sockets.Endpoint) -> trio.SocketStream:
    sock = trio.socket.socket(endpoint.family, socket.SOCK_STREAM)
    try:
        await sock.connect(endpoint.address)
        return trio.SocketStream(sock)
    except BaseException:
        sock.close()
        raise


async def _race(endpoints: list[sockets.Endpoint]) -> trio.SocketStream:
    connected: list[trio.SocketStream] = []
    errors: list[OSError] = []

    async def attempt(endpoint: sockets.Endpoint, failed: trio.Event) -> None:
        try:
            connected.append(await _connect(endpoint))
            nursery.cancel_scope.cancel()
        except OSError as error:
            errors.append(error)
            failed.set()

    try:
        async with trio.open_nursery() as nursery:
            for endpoint in endpoints:
                nursery.start_soon(attempt, endpoint, failed := trio.Event())
                with trio.move_on_after(sockets.STAGGER):
                    await failed.wait()
        if not connected:
            raise errors[0]
        return connected.pop(0)
    finally:
        for loser in connected:
            loser.socket.close()


async def connect(target: TcpAddress) -> trio.SocketStream:
    with sockets.reaching(target):
        endpoints = await sockets.resolve(target, trio.socket.getaddrinfo)
        return await (_race(endpoints) if endpoints[1:] else _connect(endpoints[0]))
