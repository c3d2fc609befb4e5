"""A listening UDP socket: it routes datagrams to connections, and starts handshakes for new ones.

The source of a UDP datagram can be forged. So only a few handshakes at a time are started on a
dialer's word. Past that, a dialer must first answer a Retry packet, which costs us no memory.
"""

import functools
import socket
from collections.abc import Awaitable, Callable
from dataclasses import dataclass, field

from p2pident._connection.acceptor import Acceptor
from p2pident._connection.quic import QuicCarrier, load_context
from p2pident._connection.quic_socket import ListeningSocket, SocketAddress
from p2pident._connection.slots import Client
from p2pident._protocols.muxer import GATED
from p2pident._protocols.quic.routing import Attempt, Router, destination_id
from p2pident._protocols.quic.session import QuicSession

MAX_UNVALIDATED = 16
# What is kept for a dialer that waits for a slot: its first message, which may take two or three.
_MAX_WAITING_DATAGRAMS = 4


@dataclass(eq=False, slots=True)
class _Route:
    """One dialer: its datagrams while it waits for a slot, and then its connection."""

    attempt: Attempt
    client: Client
    local: bytes
    ids: list[bytes]
    waiting: list[tuple[bytes, SocketAddress]] = field(default_factory=list)
    carrier: QuicCarrier | None = None


class QuicListener:
    """`on_peer` gets each connection that has proved itself and been admitted, and runs it."""

    def __init__(
        self,
        acceptor: Acceptor,
        sock: socket.socket,
        on_peer: Callable[[QuicCarrier], Awaitable[object]],
    ) -> None:
        self._acceptor, self._runtime, self._on_peer = acceptor, acceptor.config.runtime, on_peer
        self._socket, self._router = ListeningSocket(sock), Router()
        self._routes: dict[bytes, _Route] = {}
        # When each stops counting, oldest first. A failure frees no place early, or forged
        # packets that fail quickly could each cost us a key exchange.
        self._unvalidated: dict[Client, float] = {}
        self._max_unvalidated = max(1, min(MAX_UNVALIDATED, acceptor.max_handshakes // 4))

    async def run(self) -> None:
        try:
            while True:
                await self._runtime.wait_readable(self._socket.socket)
                self._read_waiting()
        finally:  # while the socket is still open
            for route in self._routes.values():
                if route.carrier is not None:
                    route.carrier.abort()

    def _read_waiting(self) -> None:
        for datagram, source, local in self._socket.receive():
            route = self._routes.get(destination_id(datagram))
            if route is None and (route := self._new_route(datagram, source, local)) is None:
                continue
            if route.carrier is not None:
                route.carrier.receive(datagram, source)
            elif len(route.waiting) < _MAX_WAITING_DATAGRAMS:
                route.waiting.append((datagram, source))

    def _needs_retry(self, now: float) -> bool:
        while self._unvalidated and next(iter(self._unvalidated.values())) <= now:
            del self._unvalidated[next(iter(self._unvalidated))]
        return len(self._unvalidated) >= self._max_unvalidated

    def _new_route(self, datagram: bytes, source: SocketAddress, local: bytes) -> _Route | None:
        now, limiter = self._runtime.now(), self._acceptor.limiter
        attempt = self._router.examine(datagram, source, now)
        if isinstance(attempt, Attempt) and attempt.retry_id is None and self._needs_retry(now):
            attempt = self._router.retry(attempt, source, now)
        if not isinstance(attempt, Attempt):
            if attempt is not None:
                self._socket.send(local, attempt, source)
            return None
        # A dialer for whom there is no room is not answered, and will send again.
        if not limiter.may_accept() or (client := limiter.enter(source[0])) is None:
            return None
        if attempt.retry_id is None:
            self._unvalidated[client] = now + self._acceptor.config.timeout
        route = _Route(attempt, client, local, [destination_id(datagram)])
        self._routes[route.ids[0]] = route
        client.cancel = self._acceptor.tasks.start(
            functools.partial(self._serve, route), functools.partial(self._release, route)
        )
        return route

    async def _handshake(self, route: _Route) -> QuicCarrier:
        config, has_slot = self._acceptor.config, self._runtime.event()
        route.client.wake = has_slot.set
        self._acceptor.limiter.ask_for_slot(route.client)
        await has_slot.wait()
        context = await load_context(config)
        session = QuicSession(
            context, route.attempt, self._runtime.now, allowed_types=config.allowed_types
        )
        send = functools.partial(self._socket.send, route.local)
        route.carrier = QuicCarrier(
            self._runtime, session, send, self._socket.local_address(route.local)
        )
        route.ids.append(session.connection_id)
        self._routes[session.connection_id] = route
        while route.waiting:
            session.receive(*route.waiting.pop(0))
        await route.carrier.handshake()
        self._unvalidated.pop(route.client, None)
        return route.carrier

    async def _serve(self, route: _Route) -> None:
        carrier = await self._acceptor.handshake(route.client, self._handshake(route))
        if carrier is not None:
            if await self._acceptor.admits(carrier.muxer.remote.peer_id):
                await self._on_peer(carrier)
            else:
                carrier.abort(GATED)

    def _release(self, route: _Route) -> None:
        self._acceptor.limiter.leave(route.client)
        for each in route.ids:
            self._routes.pop(each, None)
        if route.carrier is not None:
            route.carrier.abort()
