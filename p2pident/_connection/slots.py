"""A bound on unfinished handshakes, shared fairly among the places that clients come from."""

import ipaddress
from collections import OrderedDict
from collections.abc import Callable
from dataclasses import dataclass

# A source may hold this many slots for each one that stays free. Alone, it gets three quarters;
# so a newcomer finds one at once, and no honest handshake is broken off to make room.
_HELD_PER_FREE = 3
_IPV6_PREFIX_BYTES = 7  # a /56, as in go-libp2p: what one customer is given


def source_of(host: str) -> str | bytes:
    """What clients must share to count as one: an IPv4 address, or an IPv6 prefix."""
    if ":" not in host:
        return host
    address = ipaddress.IPv6Address(host)
    return str(address.ipv4_mapped) if address.ipv4_mapped else address.packed[:_IPV6_PREFIX_BYTES]


def _nothing() -> None:
    pass


@dataclass(eq=False, slots=True)
class Client:
    """A connection that has proved nothing yet. Its event loop fills in the two calls."""

    source: str | bytes
    arrived: float
    may_be_forged: bool = False  # its source has only sent datagrams, and answered none
    progressed: float = 0.0  # when it got its slot, or last moved a stage on
    wake: Callable[[], object] = _nothing  # it has a slot
    cancel: Callable[[], object] = _nothing  # it must go

    def detach(self) -> None:
        """Let go of its task, which may hold a whole connection's state."""
        self.wake = self.cancel = _nothing


# Clients by source, oldest first. A plain dict is slow to give its first after many removals.
_Queues = OrderedDict[str | bytes, OrderedDict[Client, None]]


def _enqueue(queues: _Queues, client: Client) -> None:
    queues.setdefault(client.source, OrderedDict())[client] = None


def _dequeue(queues: _Queues, client: Client) -> bool:
    if client not in (queue := queues.get(client.source, OrderedDict())):
        return False
    del queue[client]
    if not queue:
        del queues[client.source]
    return True


class Slots:
    def __init__(self, count: int) -> None:
        self._free = count
        self._holders: _Queues = OrderedDict()
        self._waiters: _Queues = OrderedDict()

    def ask(self, client: Client) -> None:
        _enqueue(self._waiters, client)

    def note_progress(self, client: Client, now: float) -> None:
        if _dequeue(self._holders, client):
            client.progressed = now
            _enqueue(self._holders, client)

    def excuse_all(self, now: float) -> None:
        for holders in self._holders.values():
            for client in holders:
                client.progressed = now

    def release(self, client: Client) -> None:
        _dequeue(self._waiters, client)
        self._free += _dequeue(self._holders, client)

    def slowest_of(self, source: str | bytes) -> Client | None:
        """The source's holder that has gone longest without progress."""
        return next(iter(self._holders.get(source, ())), None)

    def _held_by(self, source: str | bytes) -> int:
        return len(self._holders.get(source, ()))

    def _source_with_fewest(self) -> str | bytes:
        # The search ends at the first source with no slot, so it is short however many wait.
        without_slot = (source for source in self._waiters if source not in self._holders)
        return next(without_slot, None) or min(self._waiters, key=self._held_by)

    def share(self, now: float) -> tuple[Client, str | bytes] | None:
        """Hand out what is free. If clients still wait: who should make room, for which source."""
        while self._waiters:
            source = self._source_with_fewest()
            if self._held_by(source) >= _HELD_PER_FREE * self._free:
                most = max(map(len, self._holders.values()))
                oldest = (
                    next(iter(queue)) for queue in self._holders.values() if len(queue) == most
                )
                return min(oldest, key=lambda client: client.progressed), source
            self._waiters.move_to_end(source)  # sources take turns
            client = next(iter(self._waiters[source]))
            _dequeue(self._waiters, client)
            _enqueue(self._holders, client)
            self._free -= 1
            client.progressed = now
            client.wake()
        return None
