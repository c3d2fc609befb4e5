"""The limit on clients that have not proved themselves yet, and on how long they may take.

A client is first silent, then waits for a handshake slot, then holds one. Clients are grouped by
their source address. When slots, waiting places or descriptors run short, the largest group loses
a client, so a flood costs only its own address.
"""

import math
from collections import OrderedDict
from collections.abc import Callable
from dataclasses import dataclass, field

from p2pident._connection.slots import Client, Slots, source_of

# The most clients that wait, besides those with a slot. Each costs a descriptor and about 10 KiB.
MAX_WAITING = 4096
# How long a client may hold a slot without progress while others wait. It covers a round trip to
# anywhere, so a burst of honest clients queues and loses nobody.
GRACE = 1.0
# An alarm that is this late shows that our own loop has paused, which is no client's fault.
_PAUSE = 0.25
# One machine that opens thousands of connections is slow to answer on each of them.
_GRACE_PER_CLIENT = 0.002
# An honest client sends as soon as it connects, with no round trip to wait for.
_SILENT_TIMEOUT = 0.5
# When all places are taken, a newcomer may replace a silent client from its own source. That
# costs far more than refusing it, so a flood is mostly refused.
_REPLACEMENTS_PER_SECOND = 64
# After descriptors have run out, how long some are left to the rest of the program.
_SHORTAGE_PERIOD = 1.0


@dataclass(eq=False, slots=True)
class SourceGroup:
    """The clients of one source, oldest first."""

    clients: OrderedDict[Client, None] = field(default_factory=OrderedDict)
    silent: OrderedDict[Client, None] = field(default_factory=OrderedDict)
    # How long a full limiter waits for an idle one of them: not at all, once any has failed.
    idle_timeout: float = _SILENT_TIMEOUT
    next_replacement: float = -math.inf


class HandshakeLimiter:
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
        self._capacity = self._full_capacity = slots + MAX_WAITING
        self._short_until = self._excused = -math.inf
        self._clients: OrderedDict[Client, None] = OrderedDict()
        self._dropped: set[Client] = set()  # told to go, but their sockets are still open
        self._groups: dict[str | bytes, SourceGroup] = {}
        self._by_size: dict[int, OrderedDict[SourceGroup, None]] = {}

    def _largest(self) -> SourceGroup:
        return next(iter(self._by_size[max(self._by_size)]))

    def _resized(self, group: SourceGroup, before: int) -> None:
        if before:
            del self._by_size[before][group]
            if not self._by_size[before]:
                del self._by_size[before]
        if group.clients:
            self._by_size.setdefault(len(group.clients), OrderedDict())[group] = None

    def _remove(self, client: Client, proved: bool) -> None:
        group = self._groups[client.source]
        group.idle_timeout = GRACE if proved and group.idle_timeout else 0
        del self._clients[client], group.clients[client]
        group.silent.pop(client, None)
        self._resized(group, len(group.clients) + 1)
        if not group.clients:
            del self._groups[client.source]
        self._slots.release(client)

    def _drop(self, client: Client) -> None:
        self._remove(client, proved=False)
        self._dropped.add(client)
        client.cancel()

    def _shed(self) -> None:
        group = self._largest()
        self._drop(next(iter(group.silent)) if group.silent else next(reversed(group.clients)))

    def _grace(self, holder: Client, waiting_source: str | bytes) -> float:
        """Longer for a source that keeps only itself waiting, until one of its clients fails."""
        group = self._groups[holder.source]
        is_burst = waiting_source == holder.source and group.idle_timeout
        return GRACE + (_GRACE_PER_CLIENT * len(group.clients) if is_burst else 0)

    def _enforce(self, *, is_alarm: bool = False) -> None:
        """Share out the slots, drop whoever is overdue, and set the alarm for the next."""
        now = self._clock()
        if now > self._alarm + _PAUSE and now > self._excused + _PAUSE:
            self._excused = now
            self._slots.excuse_all(now)
        if is_alarm:
            self._alarm = math.inf
        while self._clients:
            client = next(iter(self._clients))
            due = client.arrived + self._timeout
            if conflict := self._slots.share(now):
                holder, waiting_source = conflict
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
        self._enforce(is_alarm=True)

    def out_of_descriptors(self) -> bool:
        """Shrink to what the process can hold. True unless it was short of them already."""
        now = self._clock()
        is_first, self._short_until = now >= self._short_until, now + _SHORTAGE_PERIOD
        self._capacity = max(1, (len(self._clients) + len(self._dropped)) * 3 // 4)
        self._capacity = min(self._capacity, self._full_capacity)
        return is_first

    def falling_behind(self) -> None:
        """Clients come faster than they can be let in. If that looks like a flood, count as full.

        Refusing is so much cheaper than letting in that the system's backlog then drains.
        """
        if self._groups and (group := self._largest()).idle_timeout < GRACE:
            group.idle_timeout = 0
            self._capacity = min(self._capacity, len(self._clients))
            self._short_until = self._clock() + self._timeout

    def may_accept(self) -> bool:
        """False only while a burst that fills the limiter looks honest: the backlog can hold it."""
        now = self._clock()
        if now >= self._short_until:
            self._capacity = self._full_capacity
        if len(self._clients) < self._capacity:
            return True
        group = self._largest()
        first = next(iter(group.silent or group.clients))
        idle_since = first.arrived if group.silent else now
        if holder := self._slots.slowest_of(first.source):
            idle_since = min(idle_since, holder.progressed)
        if now < idle_since + group.idle_timeout:
            return False
        group.idle_timeout = 0
        while len(self._clients) > self._capacity:
            self._shed()
        self._enforce()
        return True

    def _make_room(self, newcomer: Client) -> bool:
        group, now = self._groups.get(newcomer.source), newcomer.arrived
        if group is None or len(group.clients) + 1 < len(self._largest().clients):
            self._shed()
        elif (
            now >= group.next_replacement
            and (silent := next(iter(group.silent), None))
            and now >= silent.arrived + _SILENT_TIMEOUT
        ):
            group.next_replacement = (
                max(group.next_replacement, now - 1) + 1 / _REPLACEMENTS_PER_SECOND
            )
            self._drop(silent)
        else:
            return False
        self._enforce()
        return True

    def enter(self, host: str) -> Client | None:
        """A new client, which must `leave` in the end; None if its source has too many."""
        client = Client(source_of(host), self._clock())
        if len(self._clients) >= self._capacity and not self._make_room(client):
            return None
        group = self._groups.setdefault(client.source, SourceGroup())
        self._clients[client] = group.clients[client] = group.silent[client] = None
        self._resized(group, len(group.clients) - 1)
        self._wake_by(client.arrived + self._timeout)
        return client

    def ask_for_slot(self, client: Client) -> None:
        """It has sent its first bytes. Its `wake` is called, at once if a slot is free."""
        if client in self._clients:
            del self._groups[client.source].silent[client]
            self._slots.ask(client)
            self._enforce()

    def note_progress(self, client: Client) -> None:
        self._slots.note_progress(client, self._clock())

    def leave(self, client: Client, *, proved: bool = False) -> bool:
        """False if it had been dropped, or has left before."""
        self._dropped.discard(client)
        client.detach()
        if is_here := client in self._clients:
            self._remove(client, proved)
            self._enforce()
        return is_here
