"""The Transport for QUIC. The files behind it need aioquic, so they load on first use."""

import socket
from collections.abc import Awaitable, Callable

from p2pident._connection.acceptor import Acceptor
from p2pident._connection.address import Address
from p2pident._connection.carrier import Carrier
from p2pident._connection.config import Attempt
from p2pident._extras import require
from p2pident.errors import InvalidAddress

SOCKET_KIND: socket.SocketKind = socket.SOCK_DGRAM


async def prepare(attempt: Attempt, address: Address) -> None:
    if attempt.config.swarm_key is not None:
        raise InvalidAddress(
            "a private network cannot run on QUIC", "use a TCP or WebSocket address"
        )
    require("quic", "a QUIC address")
    if not attempt.initiator:  # so that a bad signer fails here, and not at a client
        from p2pident._connection.transports.quic_carrier import load_context

        await load_context(attempt)


async def dial(attempt: Attempt, address: Address) -> Carrier:
    from p2pident._connection.transports import quic_carrier

    return await quic_carrier.dial(attempt, address)


def listen(
    acceptor: Acceptor,
    sock: socket.socket,
    address: Address,
    on_peer: Callable[[Carrier], Awaitable[object]],
) -> None:
    from p2pident._connection.transports.quic_listener import QuicListener

    acceptor.tasks.start(QuicListener(acceptor, sock, on_peer).run)
