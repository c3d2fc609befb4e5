"""A listening UDP socket: it routes datagrams to connections, and starts handshakes for new ones.

The source of a UDP datagram can be forged. So only a few handshakes at a time are started on a
dialer's word. Past that, a dialer must first answer a Retry packet, which costs us no memory.
"""

import functools
import hmac
import math
import socket
from collections.abc import Awaitable, Callable
from dataclasses import dataclass, field

from p2pident._connection.acceptor import Acceptor
from p2pident._connection.address import QUIC, Address
from p2pident._connection.limiter import GRACE
from p2pident._connection.slots import Client
from p2pident._connection.transports.quic_carrier import QuicCarrier, load_context
from p2pident._connection.transports.quic_socket import (
    READS_AT_ONCE,
    ListeningSocket,
    SocketAddress,
)
from p2pident._protocols.muxer import GATED
from p2pident._protocols.quic.routing import Attempt, Router, destination_id
from p2pident._protocols.quic.session import QuicSession
from p2pident.keys.signer import Signer, private_key_of

MAX_UNVALIDATED = 16
# What is kept for a dialer that waits for a slot: its first message, which may take two or three.
_MAX_WAITING_DATAGRAMS = 4
# The datagrams of a dialer's that count as progress. A handshake takes no more, so to send on and
# on does not keep a slot.
_MAX_STEPS = 6


@dataclass(eq=False, slots=True)
class _Route:
    """One dialer: its datagrams while it waits for a slot, and then its connection."""

    attempt: Attempt
    client: Client
    local: bytes
    ids: list[bytes]
    waiting: list[tuple[bytes, SocketAddress]] = field(default_factory=list)
    carrier: QuicCarrier | None = None
    steps_left: int = _MAX_STEPS


def _reset_key(signer: Signer, bound: SocketAddress) -> bytes | None:
    """The same after a restart. A signer that keeps its key to itself gives none.

    Each socket has its own, or one would give away the tokens of another's live connections.
    """
    if (key := private_key_of(signer)) is None:
        return None
    label = f"p2pident QUIC stateless reset {bound[0]} {bound[1]}"
    return hmac.digest(key.to_raw(), label.encode(), "sha256")


class QuicListener:
    """`on_peer` gets each connection that has proved itself and been admitted, and runs it."""

    def __init__(
        self,
        acceptor: Acceptor,
        sock: socket.socket,
        on_peer: Callable[[QuicCarrier], Awaitable[object]],
    ) -> None:
        self._acceptor, self._config, self._on_peer = acceptor, acceptor.attempt.config, on_peer
        self._runtime, self._socket = self._config.runtime, ListeningSocket(sock)
        self._router = Router(_reset_key(self._config.signer, self._socket.address))
        self._routes: dict[bytes, _Route] = {}
        # When each stops counting, oldest first. A failure frees no place early, or forged
        # packets that fail quickly could each cost us a key exchange.
        self._unvalidated: dict[Client, float] = {}
        self._shaking_hands: set[Client] = set()
        self._next_excuse = -math.inf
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
        datagrams = list(self._socket.receive())
        if len(datagrams) == READS_AT_ONCE:
            self._excuse_dialers()
        for datagram, source, local in datagrams:
            route = self._routes.get(destination_id(datagram))
            if route is None and (route := self._new_route(datagram, source, local)) is None:
                continue
            if route.carrier is not None:
                route.carrier.receive(datagram, source)
                if route.steps_left:
                    route.steps_left -= 1
                    self._acceptor.limiter.note_progress(route.client)
            elif len(route.waiting) < _MAX_WAITING_DATAGRAMS:
                route.waiting.append((datagram, source))

    def _excuse_dialers(self) -> None:
        """We are behind with our reading, so a dialer's answer may lie in our own socket."""
        if (now := self._runtime.now()) >= self._next_excuse:
            self._next_excuse = now + GRACE / 4
            for client in self._shaking_hands:
                self._acceptor.limiter.note_progress(client)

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
            client.may_be_forged = True
            self._unvalidated[client] = now + self._acceptor.attempt.timeout
        route = _Route(attempt, client, local, [destination_id(datagram)])
        self._routes[route.ids[0]] = route
        client.cancel = self._acceptor.tasks.start(
            functools.partial(self._serve, route, Address.of_socket(source, QUIC)),
            functools.partial(self._release, route),
        )
        return route

    async def _handshake(self, route: _Route) -> QuicCarrier:
        config, has_slot = self._config, self._runtime.event()
        route.client.wake = has_slot.set
        self._acceptor.limiter.ask_for_slot(route.client)
        await has_slot.wait()
        session = QuicSession(
            await load_context(self._acceptor.attempt),
            route.attempt,
            self._runtime.now,
            allowed_types=config.allowed_types,
            max_growth=config.max_window_growth,
            reset_token=self._router.reset_token,
        )
        send = functools.partial(self._socket.send, route.local)
        route.carrier = QuicCarrier(
            self._runtime, session, send, self._socket.local_address(route.local)
        )
        route.ids.append(session.connection_id)
        self._routes[session.connection_id] = route
        while route.waiting:
            session.receive(*route.waiting.pop(0))
        self._acceptor.limiter.note_progress(route.client)
        self._shaking_hands.add(route.client)
        try:
            await route.carrier.handshake()
        finally:
            self._shaking_hands.remove(route.client)
        self._unvalidated.pop(route.client, None)
        return route.carrier

    async def _serve(self, route: _Route, source: Address) -> None:
        carrier = await self._acceptor.handshake(route.client, source, self._handshake(route))
        if carrier is not None:
            if await self._acceptor.admits(route.client, source, carrier.remote.peer_id):
                await self._on_peer(carrier)
            else:
                carrier.abort(GATED)

    def _release(self, route: _Route) -> None:
        self._acceptor.limiter.leave(route.client)
        for each in route.ids:
            self._routes.pop(each, None)
        if route.carrier is not None:
            route.carrier.abort()
