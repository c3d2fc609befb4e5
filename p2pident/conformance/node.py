"""Earning a verdict. A hang-up means a refusal only if nothing else explains it.

- A connection that ends before our twist is sent was turned away, and is tried again later.
- One that ends after it is followed at once by an honest one, which must be accepted. A limit that
  had no room for the first has none for the second.
- Once an honest peer has been dropped at some stage, no hang-up at that stage proves anything.
"""

from collections.abc import Awaitable, Callable
from dataclasses import replace
from typing import NamedTuple

import trio

from p2pident._wire import protobuf
from p2pident.conformance import proofs, yamux
from p2pident.conformance.case import Inconclusive
from p2pident.conformance.script import Ending, Script, Seen, Stage
from p2pident.errors import ConnectionFailed
from p2pident.ids import PeerId


class Timing(NamedTuple):
    # Between rounds of at most two connections. js-libp2p admits five a second from one host.
    gap: float = 0.5
    # Before each new try. Off loopback, go-libp2p comes down to one connection in 5 s.
    pauses: tuple[float, ...] = (1, 2, 4)
    # For all of one connection.
    patience: float = 5


def _names_yamux(payload: bytes) -> bool:
    try:
        extensions = protobuf.Message(protobuf.Message(payload).embedded(proofs.EXTENSIONS))
    except ValueError:
        return False
    return yamux.PROTOCOL_ID.encode() in extensions.repeated(proofs.STREAM_MUXERS)


class Node:
    """The node under test, in one role. `meet` plays a script on a new connection."""

    def __init__(
        self,
        meet: Callable[[Script, float], Awaitable[Seen]],
        peer_id: PeerId | None,
        timing: Timing,
    ) -> None:
        self.peer_id = peer_id
        self._meet, self._timing = meet, timing
        self._control: Seen | None = None
        self._inlined = self._reachable = self._stalls = False
        self._drops_honest_peers_at: set[Stage] = set()
        self._gone: Seen | None = None

    async def _try(self, script: Script, patience: float) -> Seen:
        try:
            seen = await self._meet(script, patience)
        except ConnectionFailed as error:
            if not self._reachable:
                raise
            return Seen(ending=Ending.HUNG_UP, conduct=str(error).rpartition(";")[0])
        self._reachable = True
        return seen

    async def _insist(self, script: Script, *, hurried: bool = False) -> Seen:
        """Try until the script gets as far as its twist."""
        patience = self._timing.patience / (5 if hurried else 1)
        if script.inlined is None:
            script = replace(script, inlined=self._inlined)
        for pause in (0, *self._timing.pauses):
            await trio.sleep(pause)
            seen = await self._try(script, patience)
            if seen.reached >= script.at or seen.ending is Ending.GARBLED:
                return seen
            self._drops_honest_peers_at.add(seen.reached)
        self._gone = seen
        return seen

    async def _find_control(self) -> Seen:
        seen = await self._insist(Script())
        if not seen.finished and _names_yamux(seen.payload):
            inlined = await self._insist(Script(inlined=True))
            if inlined.finished or seen.ending is Ending.HUNG_UP:
                self._inlined, seen = True, inlined
        if self._gone or seen.ending in (Ending.SILENT, Ending.GARBLED):
            return seen
        # Twice, which shows up a node that takes only every other peer.
        await trio.sleep(self._timing.gap if seen.finished else max(self._timing.pauses))
        again = await self._insist(Script())
        self._drops_honest_peers_at |= {each.reached for each in (seen, again) if not each.finished}
        return seen if seen.finished else again

    async def control(self) -> Seen:
        """How it treats an honest peer."""
        if self._control is None:
            self._control = await self._find_control()
        return self._control

    @property
    def accepts_nobody(self) -> bool:
        return self._control is not None and not self._control.finished

    async def names_yamux(self) -> bool:
        return _names_yamux((await self.control()).payload)

    async def play(self, script: Script, *, forged: bool = False) -> Seen:
        """What the node did because of the script's twist. Raises Inconclusive."""
        control = await self.control()
        if control.reached < script.until:
            raise Inconclusive(f"an honest peer does not get this far: {control}")
        if self._gone is None:
            await trio.sleep(self._timing.gap)
            seen = await self._insist(script, hurried=forged and self._stalls)
        if self._gone is not None:
            raise Inconclusive(f"it has stopped admitting us: {self._gone}")
        if seen.finished:
            return seen
        if seen.reached < script.at:
            raise Inconclusive(f"the case did not get to its point: {seen}")
        # A node that sits on one forgery will sit on them all, and the waits would add up.
        self._stalls |= forged and seen.ending is Ending.SILENT
        beside = await self._insist(Script(at=script.at, until=script.until))
        if not beside.finished:
            self._drops_honest_peers_at.add(beside.reached)
        if not beside.finished or seen.reached in self._drops_honest_peers_at:
            raise Inconclusive(f"{seen}; but it drops honest peers too, as a rate limit would")
        return seen
