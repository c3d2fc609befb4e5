"""Every decision that the runner takes about what it has seen. Nothing here does I/O.

`run.py` and `node.py` make the connections, and ask here what those show. The hard part is that a
hang-up counts as a refusal only if nothing else, such as a rate limit, explains it:

- A connection that ends before our fault is sent was turned away, and is tried again later.
- One that ends after it is followed at once by an honest one, which must be accepted. A limit that
  had no room for the first has none for the second.
- Once an honest peer has been dropped at some stage, no hang-up at that stage proves anything.
"""

import enum
from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import NamedTuple

from p2pident.conformance.case import QUIC, TCP, Case, Failed, Inconclusive, NotApplicable
from p2pident.conformance.script import Ending, Observation, Script, Stage

SECURITY = ("noise", "tls")

# Which handshake does a case run on?


class Answer(enum.Enum):
    """What came of proposing a handshake to the node."""

    ACCEPTED = enum.auto()
    DECLINED = enum.auto()
    UNCLEAR = enum.auto()  # it hung up, was silent or said something else
    NOT_PROPOSED = enum.auto()  # the user left it out, or its extra is not installed


class Probe(NamedTuple):
    answer: Answer
    reason: str

    @property
    def rules_it_out(self) -> bool:
        return self.answer in (Answer.DECLINED, Answer.NOT_PROPOSED)


def check_applies_to_quic(case: Case) -> None:
    if case.transport == TCP or case.security == "noise":
        raise NotApplicable("it does not apply to QUIC")


def handshakes_to_probe(case: Case) -> list[str]:
    """The case's own comes first. Another shows whether the node offers any at all."""
    if case.transport == QUIC:
        return ["tls"]
    return sorted(SECURITY, key=lambda name: name != case.security)


def read_probe(control: Observation) -> Probe:
    if control.ending is Ending.NOT_OFFERED:
        return Probe(Answer.DECLINED, str(control))
    return Probe(
        Answer.UNCLEAR if control.reached < Stage.AGREED else Answer.ACCEPTED, str(control)
    )


def choose_handshake(case: Case, probes: Mapping[str, Probe], first_of_run: str | None) -> str:
    """`probes` ends at the first handshake that is not ruled out, if there is one.

    A node that answers no proposal fails once, on `first_of_run`, and not for each handshake.
    """
    *_, (name, last) = probes.items()
    if not last.rules_it_out:
        if case.security not in (None, name):  # a node need not offer both
            raise NotApplicable(probes[case.security].reason)
        if last.answer is Answer.UNCLEAR and name != first_of_run:
            raise Inconclusive(f"it does not say whether it offers this handshake: {last.reason}")
        return name
    if case.transport == QUIC:  # an adapter need not have QUIC
        raise NotApplicable(last.reason)
    if any(probe.answer is Answer.NOT_PROPOSED for probe in probes.values()):
        raise Inconclusive("; ".join(probe.reason for probe in probes.values()))
    return next(iter(probes))  # it offers none, and so fails


# What does a connection show?


class Expectation(enum.Enum):
    """What the specification asks the node to do with a script."""

    ACCEPTANCE = enum.auto()
    REFUSAL = enum.auto()  # it does not say how, so silence proves nothing
    IMMEDIATE_HANG_UP = enum.auto()


def was_turned_away(script: Script, seen: Observation) -> bool:
    """Whether the connection ended before the script's fault, as a rate limit would end it."""
    return seen.reached < script.at and seen.ending not in (Ending.GARBLED, Ending.NOT_OFFERED)


@dataclass
class History:
    """What earlier connections have shown about a node."""

    # It answers only a peer that names yamux in the handshake.
    needs_inline_muxer: bool = False
    keeps_forgers_waiting: bool = False
    drops_honest_peers_at: set[Stage] = field(default_factory=set)
    # The connection after which we gave up trying to get in.
    turned_away: Observation | None = None

    def note_honest(self, seen: Observation) -> None:
        if not seen.finished:
            self.drops_honest_peers_at.add(seen.reached)

    def note_fault(self, seen: Observation, expectation: Expectation) -> None:
        if expectation is not Expectation.ACCEPTANCE and seen.ending is Ending.SILENT:
            self.keeps_forgers_waiting = True

    def patience(self, timeout: float, expectation: Expectation) -> float:
        """Shorter once a forger has been kept waiting, or the timeouts would add up."""
        is_forgery = expectation is not Expectation.ACCEPTANCE
        return timeout / 5 if is_forgery and self.keeps_forgers_waiting else timeout

    def should_repeat_control(self, seen: Observation) -> bool:
        """A second honest peer detects a node that takes only every other one."""
        return self.turned_away is None and seen.ending in (Ending.FINISHED, Ending.HUNG_UP)

    def check_still_admitted(self) -> None:
        if self.turned_away is not None:
            raise Inconclusive(f"it has stopped admitting us: {self.turned_away}")

    def check_fault_was_the_cause(self, seen: Observation, honest: Observation) -> None:
        """`honest` came right after `seen`, which the node did not go along with."""
        if not honest.finished or seen.reached in self.drops_honest_peers_at:
            raise Inconclusive(f"{seen}; but it drops ordinary peers too, as a rate limit would")


def inlining_helps(plain: Observation, inlined: Observation) -> bool:
    """Whether to go on naming yamux in the handshake, for a node that did not answer without."""
    return inlined.finished or plain.ending is Ending.HUNG_UP


def check_honest_peer_reaches(stage: Stage, control: Observation) -> None:
    if control.reached < stage:
        raise Inconclusive(f"an ordinary peer does not get this far: {control}")


def check_has_yamux(control: Observation) -> None:
    if control.finished and not control.has_yamux:
        raise NotApplicable("this case needs yamux, which it does not offer")


def check_fault_was_sent(script: Script, seen: Observation) -> None:
    if seen.reached < script.at:
        raise Inconclusive(f"the connection ended before the part that this case tests: {seen}")


# What is the verdict?


def check_expectation(seen: Observation, expectation: Expectation) -> None:
    if expectation is Expectation.ACCEPTANCE:
        if not seen.finished:
            raise Failed(f"{seen}, though it accepts an ordinary peer")
    elif seen.finished:
        raise Failed(seen)
    elif seen.ending is Ending.SILENT and expectation is Expectation.IMMEDIATE_HANG_UP:
        raise Failed(f"{seen.description}, with the connection still open")
    elif seen.ending is not Ending.HUNG_UP:
        raise Inconclusive(seen)


def expect_an_answer(seen: Observation) -> None:
    """An open channel that is silent, or carries something else, is neither a yes nor a no."""
    silent = seen.ending is Ending.SILENT and seen.reached is Stage.KEYED
    if silent or (seen.ending is Ending.GARBLED and seen.sent_data):
        raise Inconclusive(seen)
    if not seen.finished:
        raise Failed(seen)
