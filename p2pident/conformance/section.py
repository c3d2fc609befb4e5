"""Declaring cases. A case is named after its specification's section, then its function.

Its rule, which a failure prints, is the function's docstring, or else the section's rule.

It has the level of the specification's keyword. A rule that is stated without one is a MUST if the
protocol cannot do its job without it, and otherwise a SHOULD.
"""

from collections.abc import Awaitable, Callable
from dataclasses import dataclass, field
from functools import partial
from typing import Any

from p2pident.conformance.case import Case, Level, Role
from p2pident.conformance.decisions import Expectation
from p2pident.conformance.node import Node
from p2pident.conformance.script import Script, Stage

SPECS = "https://github.com/libp2p/specs/blob/master/"
HONEST = "an ordinary handshake"
ANSWER = "it accepts us, and answers inside the encrypted channel"
REFUSAL = "it hangs up, without answering inside the encrypted channel"
# What the node should do, by the stage at which a script ends: to accept it, and to refuse it.
_EXPECTED = {
    Stage.AGREED: ("it agrees on /noise", "it hangs up, without agreeing on /noise"),
    Stage.KEYED: ("it goes on with the handshake", "it hangs up, without finishing the handshake"),
    Stage.ANSWERED: (ANSWER, REFUSAL),
}
Check = Callable[[Any], Awaitable[object]]
Build = Callable[[], Script]


@dataclass
class Section:
    """Its decorators append to `cases`. In each, `name` stands in for the function's name."""

    cases: list[Case]
    path: str
    # The file and the heading, in libp2p/specs.
    link: str
    role: Role | None = None
    rule: str = ""
    security: str | None = None
    transport: str | None = None
    refusal: Expectation = Expectation.REFUSAL
    # By name, with whether each is valid. The test vectors are made from these too.
    scripts: dict[str, tuple[Script, bool]] = field(default_factory=dict)

    def case(
        self, level: Level, sends: str, expects: str, *, name: str = "", role: Role | None = None
    ) -> Callable[[Check], Case]:
        """For a function that returns for a pass, and otherwise raises a Finding."""

        def declare(check: Check) -> Case:
            path = f"{self.path}/{(name or check.__name__).replace('_', '-')}"
            texts = sends, expects, check.__doc__ or self.rule, SPECS + self.link
            needs = role or self.role, self.security, self.transport
            self.cases.append(Case(path, level, *texts, check, *needs))
            return self.cases[-1]

        return declare

    def accepts(
        self, level: Level, sends: str, *, name: str = "", role: Role | None = None
    ) -> Callable[[Build], Script]:
        """For a function that gives a script, which the node must go along with."""
        return partial(self._script_case, Expectation.ACCEPTANCE, level, sends, name, role)

    def refuses(
        self, level: Level, sends: str, *, name: str = "", role: Role | None = None
    ) -> Callable[[Build], Script]:
        """For a function that gives a script, which the node must hang up on."""
        return partial(self._script_case, self.refusal, level, sends, name, role)

    def _script_case(
        self, wanted: Expectation, level: Level, sends: str, name: str, role: Role | None, of: Build
    ) -> Script:
        script, name = of(), name or of.__name__.replace("_", "-")
        valid = wanted is Expectation.ACCEPTANCE
        self.scripts[name] = script, valid

        async def check(node: Node) -> None:
            await node.expect(wanted, script)

        check.__doc__ = of.__doc__
        self.case(level, sends, _EXPECTED[script.until][not valid], name=name, role=role)(check)
        return script
