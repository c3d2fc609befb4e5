"""Node: the public face of a Host that listens and dials."""

from collections.abc import Callable, Hashable, Sequence
from dataclasses import dataclass
from typing import TYPE_CHECKING, Generic

from p2pident._connection import dialer
from p2pident._connection.acceptor import Acceptor, ask_admit
from p2pident._connection.address import Address
from p2pident._connection.config import HANDSHAKE_TIMEOUT, Attempt
from p2pident._connection.dialer import Target
from p2pident._connection.host import ConnectionT, Host
from p2pident._connection.runtime import Event
from p2pident._connection.session import GRACE, LINGER
from p2pident.errors import ConnectionFailed, InvalidAddress
from p2pident.ids import PeerId
from p2pident.ids.admission import AdmitFunction
from p2pident.ids.peer_id import as_peer_id

if TYPE_CHECKING:
    import ssl

    from multiaddr import Multiaddr

_POLL_INTERVAL = 0.02


@dataclass
class _Dial(Generic[ConnectionT]):
    """One attempt, for all the callers that want its peer at the same moment."""

    terms: object  # a caller that came with others tries those, if this fails
    is_over: Event
    callers: int = 0
    cancel: Callable[[], object] | None = None
    outcome: ConnectionT | Exception | None = None  # None if it was cancelled


def _has_ended() -> ConnectionFailed:
    return ConnectionFailed("the node has ended", "use it only inside the block of `listen`")


class Node(Generic[ConnectionT]):
    """A libp2p node, which accepts connections and makes them. Get one from `listen`."""

    def __init__(
        self,
        host: Host[ConnectionT],
        acceptor: Acceptor,
        bound: Sequence[Address],
        admit: AdmitFunction,
        muxers: tuple[str, ...],
    ) -> None:
        self._host, self._acceptor, self._bound = host, acceptor, bound
        self._config, self._admit, self._muxers = acceptor.attempt.config, admit, muxers
        self._peer_id = PeerId.from_public_key(self._config.signer.public_key)
        self._dials: dict[Hashable, _Dial[ConnectionT]] = {}

    @property
    def peer_id(self) -> PeerId:
        """Our own ID."""
        return self._peer_id

    @property
    def addresses(self) -> "list[Multiaddr]":
        """The bound addresses, in the order given, each with our `/p2p/` ID."""
        return multiaddrs(self._bound)

    @property
    def connections(self) -> list[ConnectionT]:
        """The connections that are open now, in either direction, the oldest first."""
        return [each for each in self._host.sessions.values() if not each.is_closed]

    async def connect(
        self,
        address: "Multiaddr | PeerId | str | Sequence[Multiaddr | str]",
        *,
        expect: PeerId | str | None = None,
        timeout: float = HANDSHAKE_TIMEOUT,
        ssl_context: "ssl.SSLContext | None" = None,
    ) -> ConnectionT:
        """Give a connection to a peer, and dial it if there is none.

        The connection lasts until it is closed or the node ends, whichever task asked for it.

        Args:
            address: A multiaddr; or a list of one peer's addresses, of which the first to answer
                is used; or the ID of a peer that is connected.
            expect: The peer that must answer, if the address has no `/p2p/` part.
            timeout: The seconds allowed for the whole dial.
            ssl_context: For `/tls/ws`, the web certificates to trust; by default, the system's.

        Returns:
            An open connection to that peer, which may be one that the peer has dialled.

        Raises:
            InvalidAddress: No address can be dialled, or the peer is this node.
            ConnectionFailed: The peer cannot be reached, or our own `admit` refuses it.
            HandshakeError: It hung up or shares no protocol with us; or, as HandshakeTimeout, was
                too slow.
            PeerIdMismatch: Another peer answered.
            KeyTypeNotAllowed: Its key type is not in the node's `allowed_types`.
        """
        runtime = self._host.runtime
        await runtime.sleep(0)
        if isinstance(address, PeerId) or (isinstance(address, str) and "/" not in address):
            target = Target(as_peer_id(address), (), {})
            Address("", "", 0, peer_id=target.peer_id).expected_peer(expect)
        else:
            target = Target.parse(address, expect)
        if connection := self._open_connection(target.peer_id):
            return connection
        attempt = Attempt(
            config=self._config,
            initiator=True,
            timeout=timeout,
            expect=target.peer_id,
            muxers=self._muxers,
            ssl_context=ssl_context,
        )
        if not target.addresses:
            raise ConnectionFailed(f"{target.peer_id} is not connected", "pass its address")
        deadline, terms = runtime.now() + timeout, (target.addresses, timeout, ssl_context)
        while runtime.now() <= deadline:
            dial = self._dials.get(key := target.peer_id or target.addresses)
            dial = dial or self._start_dial(key, terms, target, attempt)
            # Our own attempt keeps the time itself, and its error names more.
            await self._wait_for(dial, None if dial.terms is terms else deadline)
            if not isinstance(dial.outcome, Exception):
                if connection := dial.outcome or self._open_connection(target.peer_id):
                    return connection
            elif dial.terms == terms:
                raise dial.outcome
        raise attempt.timed_out()

    def _open_connection(self, peer_id: PeerId | None) -> ConnectionT | None:
        """The newest: an older one may lead to a process that has since restarted."""
        if self._host.is_ending:
            raise _has_ended()
        if peer_id == self._peer_id:
            raise InvalidAddress("the address is this node's own", "leave it out of those you dial")
        connections = None if peer_id is None else self._host.open_by_peer.get(peer_id)
        return next(reversed(connections.values())) if connections else None

    def _start_dial(
        self, key: Hashable, terms: object, target: Target, attempt: Attempt
    ) -> _Dial[ConnectionT]:
        dial = self._dials[key] = _Dial[ConnectionT](terms, self._host.runtime.event())

        async def run() -> None:
            try:
                dial.outcome = await self._dial(target, attempt)
            except Exception as error:
                dial.outcome = error

        def finish() -> None:
            del self._dials[key]
            dial.is_over.set()

        dial.cancel = self._host.tasks.start(run, finish)
        return dial

    async def _wait_for(self, dial: _Dial[ConnectionT], deadline: float | None) -> None:
        runtime = self._host.runtime
        dial.callers += 1
        try:
            async with runtime.move_on_after((deadline or float("inf")) - runtime.now()):
                await dial.is_over.wait()
        finally:
            dial.callers -= 1
            if not dial.callers and dial.cancel:
                dial.cancel()

    async def _check_admitted(self, peer_id: PeerId, attempt: Attempt) -> None:
        async with self._host.runtime.move_on_after(attempt.timeout):
            if await ask_admit(self._host.runtime, self._admit, peer_id):
                return
        raise ConnectionFailed(f"this node does not admit {peer_id}", "allow it in `admit=`")

    async def _dial(self, target: Target, attempt: Attempt) -> ConnectionT:
        if target.peer_id is not None:  # before we reveal our own ID to it
            await self._check_admitted(target.peer_id, attempt)
        carrier = await dialer.dial(attempt, target)
        try:
            peer_id = carrier.remote.peer_id
            if target.peer_id is None and not self._open_connection(peer_id):
                await self._check_admitted(peer_id, attempt)
            existing = self._open_connection(peer_id)
        except BaseException:
            carrier.abort()
            raise
        # If two nodes dial each other at once and each dropped its own, both would be lost.
        if existing is None or target.peer_id is not None:
            return self._host.adopt(carrier)
        carrier.abort()
        return existing

    async def disconnect(self, peer_id: PeerId | str) -> None:
        """Close every connection to a peer, at once for its handlers, and wait for their end.

        It does nothing if there is none. To keep the peer out, have `admit` refuse it first. Data
        that the peer does not take is logged, and raises nothing.

        Args:
            peer_id: The peer's ID, in any spelling.
        """
        sessions = list(self._host.open_by_peer.get(as_peer_id(peer_id), ()))
        for session in sessions:
            session.close()
        await self._host.runtime.sleep(0)
        for session in sessions:
            await session.ended.wait()

    async def _wait_until_idle(self) -> None:
        """For `listen --count`: wait until the admitted peers are gone, or do nothing more."""
        runtime, seen, since = self._host.runtime, None, 0.0
        async with runtime.move_on_after(LINGER):
            while self._acceptor.upgrading or self._host.sessions:
                activity = [each.carrier.activity for each in self._host.sessions]
                if activity != seen:
                    seen, since = activity, runtime.now()
                elif runtime.now() > since + GRACE:
                    return
                await runtime.sleep(_POLL_INTERVAL)

    def __repr__(self) -> str:
        return f"<Node {self._peer_id}>"


def multiaddrs(bound: Sequence[Address]) -> "list[Multiaddr]":
    from multiaddr import Multiaddr

    return [Multiaddr(f"{address}/p2p/{address.peer_id}") for address in bound]
