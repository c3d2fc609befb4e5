"""Running scripts on a node, at a pace that it admits, and each beside an honest peer."""

from collections.abc import Awaitable, Callable
from dataclasses import replace
from typing import NamedTuple

import trio

from p2pident._wire import protobuf
from p2pident.conformance import decisions, proofs, yamux
from p2pident.conformance.case import NotApplicable
from p2pident.conformance.decisions import Expectation, History
from p2pident.conformance.script import Observation, Script
from p2pident.ids import PeerId

# Runs a script on a new connection, within a timeout.
Connect = Callable[[Script, float], Awaitable[Observation]]


class Timing(NamedTuple):
    # The pause after a round of two connections; half of it follows a single one. js-libp2p admits
    # five connections a second from one host.
    gap: float = 0.5
    # Off loopback, go-libp2p comes down to one connection in 5 s.
    retry_delays: tuple[float, ...] = (1, 2, 4)
    # For the whole of one connection.
    timeout: float = 5


def names_yamux(payload: bytes) -> bool:
    try:
        extensions = protobuf.Message(protobuf.Message(payload).embedded(proofs.EXTENSIONS))
    except ValueError:
        return False
    return yamux.PROTOCOL_ID.encode() in extensions.repeated(proofs.STREAM_MUXERS)


class Node:
    """The node under test, in one role and with one handshake."""

    def __init__(self, connect: Connect, peer_id: PeerId | None, timing: Timing) -> None:
        self.peer_id = peer_id
        self._connect, self._timing, self._history = connect, timing, History()
        self._control: Observation | None = None
        self._connections_in_round = 2  # the last round may have been another Node's

    async def _pause(self) -> None:
        """Before a round of connections, so that a rate limit has room for them."""
        await trio.sleep(self._timing.gap * min(self._connections_in_round, 2) / 2)
        self._connections_in_round = 0

    async def _run_with_retries(
        self, script: Script, expectation: Expectation = Expectation.ACCEPTANCE
    ) -> Observation:
        """Try until the script gets as far as its fault."""
        history = self._history
        if script.inline_muxer is None:
            script = replace(script, inline_muxer=history.needs_inline_muxer)
        for delay in (0, *self._timing.retry_delays):
            await trio.sleep(delay)
            seen = await self._connect(script, history.patience(self._timing.timeout, expectation))
            self._connections_in_round += 1
            if not decisions.was_turned_away(script, seen):
                return seen
            history.note_honest(seen)
        history.turned_away = seen
        return seen

    async def _run_control(self) -> Observation:
        await self._pause()
        seen = await self._run_with_retries(Script())
        if not seen.finished and names_yamux(seen.payload):
            inlined = await self._run_with_retries(Script(inline_muxer=True))
            if decisions.inlining_helps(seen, inlined):
                self._history.needs_inline_muxer, seen = True, inlined
        if not self._history.should_repeat_control(seen):
            return seen
        await (self._pause() if seen.finished else trio.sleep(max(self._timing.retry_delays)))
        again = await self._run_with_retries(Script())
        self._history.note_honest(seen)
        self._history.note_honest(again)
        return seen if seen.finished else again

    async def control(self) -> Observation:
        """How it treats an honest peer: the control for every other script."""
        if self._control is None:
            self._control = await self._run_control()
        return self._control

    @property
    def accepts_nobody(self) -> bool:
        return self._control is not None and not self._control.finished

    async def run(
        self, script: Script, expectation: Expectation = Expectation.ACCEPTANCE
    ) -> Observation:
        """What the node did because of the script's fault. Raises Inconclusive."""
        history = self._history
        decisions.check_honest_peer_reaches(script.until, await self.control())
        history.check_still_admitted()
        await self._pause()
        seen = await self._run_with_retries(script, expectation)
        history.check_still_admitted()
        if not seen.finished:
            decisions.check_fault_was_sent(script, seen)
            history.note_fault(seen, expectation)
            honest = await self._run_with_retries(Script(at=script.at, until=script.until))
            history.note_honest(honest)
            history.check_fault_was_the_cause(seen, honest)
        return seen

    async def expect(self, expectation: Expectation, script: Script) -> None:
        """Raises a Finding unless the node does with the script what is expected."""
        if expectation is not Expectation.ACCEPTANCE and script.key_kind != Script().key_kind:
            control = await self.run(Script(key_kind=script.key_kind))
            if not control.finished:
                raise NotApplicable("it does not accept this type of key at all")
        decisions.check_expectation(await self.run(script, expectation), expectation)
