"""Declaring cases. A case is named after its specification's section, then its function.

It has the level of the specification's keyword. A rule that is stated without one is a MUST if the
protocol cannot do its job without it, and otherwise a SHOULD.
"""

from collections.abc import Awaitable, Callable
from dataclasses import dataclass, field
from functools import partialmethod
from typing import Any

from p2pident.conformance.case import Case, Level, Role
from p2pident.conformance.node import Node
from p2pident.conformance.script import Script, Stage

HONEST = "an honest handshake"
ANSWER = "it answers inside the encrypted channel"
REFUSAL = "it hangs up, and accepts an honest peer beside it"
_EXPECTED = {
    Stage.AGREED: "it agrees on /noise",
    Stage.KEYED: "it sends the second Noise message",
    Stage.ANSWERED: ANSWER,
}
Check = Callable[[Any], Awaitable[object]]


@dataclass
class Section:
    """Its decorators append to `cases`. In each, `name` stands in for the function's name."""

    cases: list[Case]
    path: str
    role: Role | None = None
    security: str | None = None
    transport: str | None = None
    # Whether the specification says how to refuse: by ending the connection immediately.
    must_hang_up: bool = False
    # By name, with whether each is valid. The test vectors are made from these too.
    scripts: dict[str, tuple[Script, bool]] = field(default_factory=dict)

    def case(
        self, level: Level, sends: str, expects: str, *, name: str = "", role: Role | None = None
    ) -> Callable[[Check], Case]:
        """For a function that returns for a pass, and otherwise raises a Finding."""

        def declare(check: Check) -> Case:
            path = f"{self.path}/{(name or check.__name__).replace('_', '-')}"
            needs = role or self.role, self.security, self.transport
            self.cases.append(Case(path, level, sends, expects, check, *needs))
            return self.cases[-1]

        return declare

    def _script_case(
        self, level: Level, sends: str, *, valid: bool, name: str = "", role: Role | None = None
    ) -> Callable[[Callable[[], Script]], Script]:
        def declare(build: Callable[[], Script]) -> Script:
            script, own_name = build(), name or build.__name__.replace("_", "-")
            self.scripts[own_name] = script, valid
            expects = _EXPECTED[script.until] if valid else REFUSAL

            @self.case(level, sends, expects, name=own_name, role=role)
            async def check(node: Node) -> None:
                if valid:
                    await node.expect_acceptance(script)
                else:
                    await node.expect_refusal(script, must_hang_up=self.must_hang_up)

            return script

        return declare

    # For a function that gives a script, which the node must go along with, or hang up on.
    accepts = partialmethod(_script_case, valid=True)
    refuses = partialmethod(_script_case, valid=False)
