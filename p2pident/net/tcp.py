"""Connecting over TCP."""

import trio

from p2pident._connection import sockets
from p2pident._connection.address import Address
from p2pident.net.runtime import RUNTIME


async def connect(address: Address) -> trio.SocketStream:
    sock = await sockets.connect(RUNTIME, address)
    return trio.SocketStream(trio.socket.from_stdlib_socket(sock))
