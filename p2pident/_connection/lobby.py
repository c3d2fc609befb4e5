"""Who may stay among the clients that have proved nothing, and for how long.

A client is silent, then waits for a slot, then holds one. Whatever runs short, be it slots, room
or descriptors, the source with the most gives way, so a flood costs only its own address.
"""

import math
from collections import OrderedDict
from collections.abc import Callable
from dataclasses import dataclass, field

from p2pident._connection.slots import Client, Slots, source_of

# Besides those with a slot. Each costs a descriptor and about 10 KiB.
MAX_WAITING = 4096
# Long enough for a round trip to anywhere, so a rush of honest clients queues and loses nobody.
GRACE = 1.0
# One machine that opens thousands of connections is slow to answer on each of them.
_GRACE_PER_CLIENT = 0.002
# An honest client speaks as it connects, with no round trip to wait for.
_SILENCE = 0.5
# In a full lobby, a newcomer may take the place of a silent client from its own source. That
# costs far more than refusing it, so a flood is mostly refused.
_SWAPS_A_SECOND = 64
# After descriptors have run out, how long some are left to the rest of the program.
_SHORTAGE = 1.0


@dataclass(eq=False, slots=True)
class _Crowd:
    """The clients of one source, oldest first."""

    clients: OrderedDict[Client, None] = field(default_factory=OrderedDict)
    silent: OrderedDict[Client, None] = field(default_factory=OrderedDict)
    # How long a full lobby waits for an idle one of them: not at all, once any has failed.
    patience: float = _SILENCE
    next_swap: float = -math.inf


class Lobby:
    """`set_alarm` asks for one call of `on_alarm`, at that time on `clock` and no other."""

    def __init__(
        self,
        slots: int,
        timeout: float,
        clock: Callable[[], float],
        set_alarm: Callable[[float], object],
    ) -> None:
        self._slots, self._timeout = Slots(slots), timeout
        self._clock, self._set_alarm, self._alarm = clock, set_alarm, math.inf
        self._room = self._full_room = slots + MAX_WAITING
        self._short_until = -math.inf
        self._clients: OrderedDict[Client, None] = OrderedDict()
        self._dropped: set[Client] = set()  # told to go, but their sockets are still open
        self._crowds: dict[str | bytes, _Crowd] = {}
        self._by_size: dict[int, OrderedDict[_Crowd, None]] = {}

    def _largest(self) -> _Crowd:
        return next(iter(self._by_size[max(self._by_size)]))

    def _resized(self, crowd: _Crowd, before: int) -> None:
        if before:
            del self._by_size[before][crowd]
            if not self._by_size[before]:
                del self._by_size[before]
        if crowd.clients:
            self._by_size.setdefault(len(crowd.clients), OrderedDict())[crowd] = None

    def _remove(self, client: Client, proved: bool) -> None:
        crowd = self._crowds[client.source]
        crowd.patience = GRACE if proved and crowd.patience else 0
        del self._clients[client], crowd.clients[client]
        crowd.silent.pop(client, None)
        self._resized(crowd, len(crowd.clients) + 1)
        if not crowd.clients:
            del self._crowds[client.source]
        self._slots.release(client)

    def _drop(self, client: Client) -> None:
        self._remove(client, proved=False)
        self._dropped.add(client)
        client.cancel()

    def _shed(self) -> None:
        crowd = self._largest()
        self._drop(next(iter(crowd.silent)) if crowd.silent else next(reversed(crowd.clients)))

    def _grace(self, holder: Client, waiting_source: str | bytes) -> float:
        """Longer for a source that keeps only itself waiting, until one of its clients fails."""
        crowd = self._crowds[holder.source]
        is_rush = waiting_source == holder.source and crowd.patience
        return GRACE + (_GRACE_PER_CLIENT * len(crowd.clients) if is_rush else 0)

    def _settle(self) -> None:
        """Share out the slots, drop whoever is overdue, and set the alarm for the next."""
        now = self._clock()
        while self._clients:
            client = next(iter(self._clients))
            due = client.arrived + self._timeout
            if contest := self._slots.share(now):
                holder, waiting_source = contest
                if (stalled := holder.progressed + self._grace(holder, waiting_source)) < due:
                    client, due = holder, stalled
            if due > now:
                self._wake_by(due)
                return
            self._drop(client)

    def _wake_by(self, due: float) -> None:
        if due < self._alarm:
            self._alarm = due
            self._set_alarm(due)

    def on_alarm(self) -> None:
        self._alarm = math.inf
        self._settle()

    def out_of_descriptors(self) -> bool:
        """Shrink to what the process can hold. True unless it was short of them already."""
        now = self._clock()
        is_news, self._short_until = now >= self._short_until, now + _SHORTAGE
        self._room = max(1, (len(self._clients) + len(self._dropped)) * 3 // 4)
        self._room = min(self._room, self._full_room)
        return is_news

    def may_accept(self) -> bool:
        """False only while a rush that fills the lobby looks honest: the backlog can hold it."""
        now = self._clock()
        if now >= self._short_until:
            self._room = self._full_room
        if len(self._clients) < self._room:
            return True
        crowd = self._largest()
        first = next(iter(crowd.silent or crowd.clients))
        idle_since = first.arrived if crowd.silent else now
        if holder := self._slots.slowest_of(first.source):
            idle_since = min(idle_since, holder.progressed)
        if now < idle_since + crowd.patience:
            return False
        crowd.patience = 0
        while len(self._clients) > self._room:
            self._shed()
        self._settle()
        return True

    def _make_room(self, newcomer: Client) -> bool:
        crowd, now = self._crowds.get(newcomer.source), newcomer.arrived
        if crowd is None or len(crowd.clients) + 1 < len(self._largest().clients):
            self._shed()
        elif (
            now >= crowd.next_swap
            and (mute := next(iter(crowd.silent), None))
            and now >= mute.arrived + _SILENCE
        ):
            crowd.next_swap = max(crowd.next_swap, now - 1) + 1 / _SWAPS_A_SECOND
            self._drop(mute)
        else:
            return False
        self._settle()
        return True

    def enter(self, host: str) -> Client | None:
        """A new client, which must `leave` in the end; None if its source has too many."""
        client = Client(source_of(host), self._clock())
        if len(self._clients) >= self._room and not self._make_room(client):
            return None
        crowd = self._crowds.setdefault(client.source, _Crowd())
        self._clients[client] = crowd.clients[client] = crowd.silent[client] = None
        self._resized(crowd, len(crowd.clients) - 1)
        self._wake_by(client.arrived + self._timeout)
        return client

    def ask_for_slot(self, client: Client) -> None:
        """It has spoken. Its `wake` is called, at once if a slot is free."""
        if client in self._clients:
            del self._crowds[client.source].silent[client]
            self._slots.ask(client)
            self._settle()

    def note_progress(self, client: Client) -> None:
        self._slots.note_progress(client, self._clock())

    def leave(self, client: Client, *, proved: bool = False) -> bool:
        """False if it had been dropped, or has left before."""
        self._dropped.discard(client)
        if is_here := client in self._clients:
            self._remove(client, proved)
            self._settle()
        return is_here
