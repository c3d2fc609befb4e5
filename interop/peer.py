"""The stock stacks, and their adapter programs."""

import sys
from collections.abc import Sequence
from dataclasses import dataclass, field
from pathlib import Path

from p2pident.conformance import proofs
from p2pident.conformance.adapter import Adapter, Refused
from p2pident.conformance.proofs import generate

__all__ = ["HERE", "KINDS", "STACKS", "Peer", "Refused", "Stack", "generate"]

HERE = Path(__file__).parent
KINDS = tuple(proofs.KINDS)
_ECDSA = ("p256", "p384", "p521")


@dataclass(frozen=True)
class Stack:
    name: str
    command: Sequence[str | Path]
    # The kinds of key that it cannot use, at either end, and why. Each is seen to fail.
    cannot: dict[str, str] = field(default_factory=dict)


STACKS = {
    stack.name: stack
    for stack in (
        Stack("go", [HERE / "go/peer"]),
        Stack(
            "rust",
            [HERE / "rust/target/debug/peer"],
            dict.fromkeys(("p384", "p521"), "rust-libp2p's ECDSA is P-256 only"),
        ),
        Stack(
            "js",
            [HERE / "js/node_modules/.bin/node", HERE / "js/peer.js"],
            dict.fromkeys(_ECDSA, "js-libp2p has no ECDSA peer IDs"),
        ),
        Stack(
            "py",
            [sys.executable, HERE / "py/peer.py"],
            dict.fromkeys(_ECDSA, "py-libp2p cannot read ECDSA keys"),
        ),
    )
}


class Peer(Adapter):
    def __init__(self, stack: Stack) -> None:
        super().__init__(stack.command)
        self.stack = stack
