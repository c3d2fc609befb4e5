"""Transport: dials an address or listens at one, and gives connections to proved peers."""

import contextlib
import importlib
import socket
from collections.abc import Awaitable, Callable
from typing import Protocol

from p2pident._connection import sockets
from p2pident._connection.acceptor import Acceptor
from p2pident._connection.address import QUIC, TCP, WS, WSS, Address, listed
from p2pident._connection.carrier import Carrier
from p2pident._connection.config import Attempt
from p2pident._connection.transports import quic, tcp
from p2pident._threads import run_abandonable
from p2pident.errors import InvalidAddress
from p2pident.ids import PeerId
from p2pident.keys.preload import load_algorithms


class Transport(Protocol):
    """Each module of this folder that `_TRANSPORTS` names is one."""

    SOCKET_KIND: socket.SocketKind

    async def prepare(self, attempt: Attempt, address: Address) -> None:
        """Load what the address needs, or raise why we cannot use it."""

    async def dial(self, attempt: Attempt, address: Address) -> Carrier:
        """Call `prepare` first, and set a timeout."""

    def listen(
        self,
        acceptor: Acceptor,
        sock: socket.socket,
        address: Address,
        on_peer: Callable[[Carrier], Awaitable[object]],
    ) -> None:
        """Accept in the background. `on_peer` gets each admitted connection, and runs it."""


_TRANSPORTS: dict[str, Transport] = {TCP: tcp, WS: tcp, WSS: tcp, QUIC: quic}


def transport_for(address: Address) -> Transport:
    return _TRANSPORTS[address.transport]


def _load_libraries() -> None:
    # An import needs a descriptor, and a busy server may have none left when a peer comes.
    importlib.import_module("p2pident.records.address")
    load_algorithms()


async def bind(
    attempt: Attempt,
    addresses: object,
    parse: Callable[[object], Address],
    owner: contextlib.ExitStack,
) -> dict[socket.socket, Address]:
    """Listening sockets for one address or several, which `owner` will close."""
    config, parsed = attempt.config, list(map(parse, listed(addresses)))
    peer_id = PeerId.from_public_key(config.signer.public_key)
    if any(address.peer_id not in (None, peer_id) for address in parsed):
        raise InvalidAddress("the address names another peer than ours", "leave out its /p2p/ part")
    for address in parsed:
        await transport_for(address).prepare(attempt, address)
    await run_abandonable(_load_libraries)
    bound: dict[socket.socket, Address] = {}
    for address in parsed:
        kind = transport_for(address).SOCKET_KIND
        bound |= await sockets.bind(config.runtime, address, kind, owner)
    return {sock: address._replace(peer_id=peer_id) for sock, address in bound.items()}
