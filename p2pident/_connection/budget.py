"""What a whole node may hold, and which connection gives way when it holds more."""

from collections import Counter
from collections.abc import Callable, Hashable, Mapping

from p2pident._connection.session import Session
from p2pident._connection.slots import source_of
from p2pident._connection.states import SessionState
from p2pident.errors import InvalidArgument

MAX_BUFFERED = 512 * 1024 * 1024
MAX_HANDLERS = 20_000
# What is left to the program, and to the handshakes of peers that come when the node is full.
RESERVED_DESCRIPTORS = 64
# A peer that dials us over QUIC takes no descriptor, so a low limit on those does not bind it.
_MIN_CONNECTIONS = 10_000
# Unread data is counted afresh when enough has come to pass the limit. If it were let come close,
# it would be counted again at each read.
_SLACK = 1 / 16
# Whatever the connections that we dialled hold, this share stays open to the others.
_INBOUND_SHARE = 1 / 4


def check_limit(name: str, value: object) -> None:
    if not (isinstance(value, int | float) and value >= 1):
        raise InvalidArgument(f"`{name}=` is no number above zero", "pass one, or leave it out")


def _heaviest(usage: Mapping[Session, int], sources: Mapping[Session, Hashable]) -> Session:
    """Of the source that holds most, the peer that holds most, and of its connections the same.

    Among equals it is the newest, so that a full node keeps the peers that it has.
    """
    group = list(reversed(list(usage)))
    keys: tuple[Callable[[Session], Hashable], ...] = sources.__getitem__, _peer_of
    for key in keys:
        totals: Counter[Hashable] = Counter()
        for session in group:
            totals[key(session)] += usage[session]
        largest = max(totals, key=totals.__getitem__)
        group = [session for session in group if key(session) == largest]
    return max(group, key=usage.__getitem__)


def _peer_of(session: Session) -> Hashable:
    return session.carrier.remote.public_key


class Budget:
    """It counts a session from `add` until it is closed and its handlers have returned.

    `shed` is called with each session that must go, the limit's name, and whether its data and
    handlers must go too.
    """

    def __init__(
        self,
        descriptors: int,
        max_connections: int | None,
        max_buffered: int,
        shed: Callable[[Session, str, bool], object],
    ) -> None:
        sockets_allowed = descriptors - min(RESERVED_DESCRIPTORS, descriptors // 4)
        self._max_sockets = max_connections or sockets_allowed
        self._max_connections = max_connections or max(sockets_allowed, _MIN_CONNECTIONS)
        self._max_buffered, self._allowance, self._shed = max_buffered, float(max_buffered), shed
        self.sessions: dict[Session, Hashable] = {}  # and the source of each
        self._handlers_allowed = MAX_HANDLERS
        self._live: dict[Session, None] = {}
        self._sockets: dict[Session, None] = {}

    def add(self, session: Session) -> None:
        self.sessions[session] = source_of(session.remote_address.host)
        self._live[session] = None
        if session.carrier.has_descriptor:
            self._sockets[session] = None
        for held, limit in (self._live, self._max_connections), (self._sockets, self._max_sockets):
            if len(held) > limit and (inbound := {s: 1 for s in held if s.carrier.is_inbound}):
                self._shed(
                    loser := _heaviest(inbound, self.sessions), f"max_connections={limit}", False
                )
                self.update(loser)

    def update(self, session: Session) -> None:
        """Call it when the session has ended, and when one of its handlers has."""
        if session.state is SessionState.CLOSED:
            self._live.pop(session, None)
            self._sockets.pop(session, None)
            if not session.handlers:
                self.sessions.pop(session, None)

    def charge_data(self, size: int) -> None:
        self._allowance -= size
        if self._allowance < 0:
            name = f"max_buffered={self._max_buffered}"
            self._allowance = self._enforce(lambda each: each.unread, self._max_buffered, name)

    def charge_handler(self) -> None:
        self._handlers_allowed -= 1
        if self._handlers_allowed < 0:
            # Each live connection may also have its `on_connection`.
            limit, name = MAX_HANDLERS + len(self._live), f"{MAX_HANDLERS:,} running handlers"
            self._handlers_allowed = self._enforce(lambda each: len(each.handlers), limit, name)

    def _enforce(self, measure: Callable[[Session], int], limit: int, name: str) -> int:
        """Shed until there is room again, and return how much."""
        usage = {session: amount for session in self.sessions if (amount := measure(session))}
        inbound = {each: amount for each, amount in usage.items() if each.carrier.is_inbound}
        held = sum(inbound.values())
        room = max(limit - (sum(usage.values()) - held), limit * _INBOUND_SHARE)
        while held > room - limit * _SLACK:
            held -= inbound.pop(loser := _heaviest(inbound, self.sessions))
            self._shed(loser, name, True)
            self.update(loser)
        return int(room - held)
