"""Deciding whether a node accepted or refused a script.

A hang-up counts as a refusal only if nothing else, such as a rate limit, explains it:

- A connection that ends before our fault is sent was turned away, and is tried again later.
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
from p2pident.conformance.case import Failed, Inconclusive, NotApplicable
from p2pident.conformance.script import Ending, Observation, Script, Stage
from p2pident.ids import PeerId

# Runs a script on a new connection, within a timeout.
Connect = Callable[[Script, float], Awaitable[Observation]]


class Timing(NamedTuple):
    # After a round of two connections, and half of it after a single one. js-libp2p admits five
    # connections a second from one host.
    gap: float = 0.5
    # Off loopback, go-libp2p comes down to one connection in 5 s.
    retry_delays: tuple[float, ...] = (1, 2, 4)
    # For all of one connection.
    timeout: float = 5


def names_yamux(payload: bytes) -> bool:
    try:
        extensions = protobuf.Message(protobuf.Message(payload).embedded(proofs.EXTENSIONS))
    except ValueError:
        return False
    return yamux.PROTOCOL_ID.encode() in extensions.repeated(proofs.STREAM_MUXERS)


class Node:
    """The node under test, in one role."""

    def __init__(self, connect: Connect, peer_id: PeerId | None, timing: Timing) -> None:
        self.peer_id = peer_id
        self._connect, self._timing = connect, timing
        self._control: Observation | None = None
        self._inline_muxer = self._keeps_forgers_waiting = False
        self._drops_honest_peers_at: set[Stage] = set()
        self._turned_away: Observation | None = None
        self._connections_in_round = 2  # the last round may have been another Node's

    async def _pause(self) -> None:
        """Before a round of connections, so that a rate limit has room for them."""
        await trio.sleep(self._timing.gap * min(self._connections_in_round, 2) / 2)
        self._connections_in_round = 0

    async def _run_with_retries(self, script: Script, *, briefly: bool = False) -> Observation:
        """Try until the script gets as far as its fault."""
        timeout = self._timing.timeout / (5 if briefly else 1)
        if script.inline_muxer is None:
            script = replace(script, inline_muxer=self._inline_muxer)
        for delay in (0, *self._timing.retry_delays):
            await trio.sleep(delay)
            seen = await self._connect(script, timeout)
            self._connections_in_round += 1
            if seen.reached >= script.at or seen.ending in (Ending.GARBLED, Ending.NOT_OFFERED):
                return seen
            self._drops_honest_peers_at.add(seen.reached)
        self._turned_away = seen
        return seen

    async def _run_control(self) -> Observation:
        await self._pause()
        seen = await self._run_with_retries(Script())
        if not seen.finished and names_yamux(seen.payload):
            inlined = await self._run_with_retries(Script(inline_muxer=True))
            if inlined.finished or seen.ending is Ending.HUNG_UP:
                self._inline_muxer, seen = True, inlined
        if self._turned_away or seen.ending not in (Ending.FINISHED, Ending.HUNG_UP):
            return seen
        # Twice, to detect a node that takes only every other peer.
        await (self._pause() if seen.finished else trio.sleep(max(self._timing.retry_delays)))
        again = await self._run_with_retries(Script())
        self._drops_honest_peers_at |= {each.reached for each in (seen, again) if not each.finished}
        return seen if seen.finished else again

    async def control(self) -> Observation:
        """How it treats an honest peer: the control for every other script."""
        if self._control is None:
            self._control = await self._run_control()
        return self._control

    @property
    def accepts_nobody(self) -> bool:
        return self._control is not None and not self._control.finished

    async def run(self, script: Script, *, forged: bool = False) -> Observation:
        """What the node did because of the script's fault. Raises Inconclusive."""
        control = await self.control()
        if control.reached < script.until:
            raise Inconclusive(f"an honest peer does not get this far: {control}")
        if self._turned_away is None:
            await self._pause()
            briefly = forged and self._keeps_forgers_waiting  # or the timeouts would add up
            seen = await self._run_with_retries(script, briefly=briefly)
        if self._turned_away is not None:
            raise Inconclusive(f"it has stopped admitting us: {self._turned_away}")
        if seen.finished:
            return seen
        if seen.reached < script.at:
            raise Inconclusive(f"the case did not get to its point: {seen}")
        self._keeps_forgers_waiting |= forged and seen.ending is Ending.SILENT
        honest = await self._run_with_retries(Script(at=script.at, until=script.until))
        if not honest.finished:
            self._drops_honest_peers_at.add(honest.reached)
        if not honest.finished or seen.reached in self._drops_honest_peers_at:
            raise Inconclusive(f"{seen}; but it drops honest peers too, as a rate limit would")
        return seen

    async def expect_acceptance(self, script: Script) -> None:
        if not (seen := await self.run(script)).finished:
            raise Failed(seen)

    async def expect_refusal(self, script: Script, *, must_hang_up: bool = False) -> None:
        kind = script.key_kind
        if kind != "ed25519" and not (await self.run(Script(key_kind=kind))).finished:
            raise NotApplicable("it does not accept this type of key at all")
        seen = await self.run(script, forged=True)
        if seen.finished or (must_hang_up and seen.ending is Ending.SILENT):
            raise Failed(seen)
        if seen.ending is not Ending.HUNG_UP:
            raise Inconclusive(seen)


def expect_an_answer(seen: Observation) -> None:
    """An open channel that is silent, or carries something else, is neither a yes nor a no."""
    silent = seen.ending is Ending.SILENT and seen.reached is Stage.KEYED
    if silent or (seen.ending is Ending.GARBLED and seen.sent_data):
        raise Inconclusive(seen)
    if not seen.finished:
        raise Failed(seen)
