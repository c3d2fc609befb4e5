"""Listening for whole connections, on any number of addresses."""

import contextlib
import functools
from collections.abc import AsyncIterator
from typing import TYPE_CHECKING, Any

from p2pident._connection.acceptor import Acceptor
from p2pident._connection.address import QUIC, parse_listen_address
from p2pident._connection.carrier import Carrier, YamuxCarrier
from p2pident._connection.config import SwarmKey
from p2pident._connection.host import Host
from p2pident._connection.runtime import Event
from p2pident._connection.session import LINGER, MAX_LINGER
from p2pident._connection.upgrade import Secured
from p2pident.errors import P2PIdentError
from p2pident.ids.admission import Admit

if TYPE_CHECKING:
    from multiaddr import Multiaddr


class Listener:
    """A node that is accepting connections. Get one from `listen`."""

    def __init__(self, host: Host[Any], addresses: "list[Multiaddr]") -> None:
        self._host, self._addresses = host, addresses
        self._runtime = host.config.runtime
        self._negotiations: set[Event] = set()  # of a muxer, with peers that have been admitted

    @property
    def addresses(self) -> "list[Multiaddr]":
        """The bound addresses, in the order given, each with our `/p2p/` ID."""
        return list(self._addresses)

    async def _wait_until_idle(self) -> None:
        """Wait until the peers that have been admitted are gone, or do nothing more."""
        async with self._runtime.move_on_after(LINGER):
            for is_over in list(self._negotiations):
                await is_over.wait()
        async with self._runtime.move_on_after(MAX_LINGER):
            for session in list(self._host.sessions):
                await session.wait_until_idle()

    async def _serve_socket(self, transport: str, secured: Secured) -> None:
        config, carrier = self._host.config, None
        self._negotiations.add(is_over := self._runtime.event())
        try:
            async with self._runtime.move_on_after(config.timeout):
                await secured.agree_on_muxer(initiator=False)
                carrier = YamuxCarrier(config, transport, secured)
        except P2PIdentError as error:
            self._runtime.logger.info("agreed on no muxer with a peer: %s", error.cause)
        finally:
            self._negotiations.remove(is_over)
            is_over.set()
        if carrier is not None:
            await self._serve(carrier)

    async def _serve(self, carrier: Carrier) -> None:
        session, _ = self._host.attach(carrier)
        try:
            await session.run()
        finally:
            self._host.detach(session)


@contextlib.asynccontextmanager
async def listen(
    host: Host[Any],
    addresses: object,
    admit: Admit | None,
    max_handshakes: int,
    swarm_key: SwarmKey | None,
) -> AsyncIterator[Listener]:
    acceptor = Acceptor(host.config, admit, max_handshakes)
    await host.config.load_swarm_key(swarm_key)
    with contextlib.ExitStack() as sockets:
        listener = Listener(host, await acceptor.bind(addresses, parse_listen_address, sockets))
        host.identify.addresses = list(acceptor.bound.values())
        async with host.config.runtime.task_group() as host.tasks:
            acceptor.start(host.tasks)
            for sock, address in acceptor.bound.items():
                if address.transport == QUIC:
                    from p2pident._connection.quic_listener import QuicListener

                    host.tasks.start(QuicListener(acceptor, sock, listener._serve).run)
                else:
                    serve = functools.partial(listener._serve_socket, address.transport)
                    acceptor.accept_forever(sock, serve)
            yield listener
            acceptor.stop_admitting()
            await host.close()
