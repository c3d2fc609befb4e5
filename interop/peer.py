"""Running a peer program: one line of JSON in, one out."""

import json
import subprocess
import sys
import threading
from collections.abc import Sequence
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any, Self

import trio

from p2pident import KeyType, PrivateKey

HERE = Path(__file__).parent
KINDS = ("ed25519", "secp256k1", "p256", "p384", "p521", "rsa")
_ECDSA = ("p256", "p384", "p521")
_PATIENCE = 60


def generate(kind: str) -> PrivateKey:
    if kind in _ECDSA:
        return PrivateKey.generate(KeyType.ECDSA, curve=f"P-{kind[1:]}")
    return PrivateKey.generate(KeyType(kind))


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


class Refused(Exception):
    """The peer answered with an error."""


class Peer:
    def __init__(self, stack: Stack) -> None:
        self.stack = stack
        self._process = subprocess.Popen(
            stack.command, stdin=subprocess.PIPE, stdout=subprocess.PIPE, encoding="utf-8"
        )

    def call(self, op: str, **fields: Any) -> dict[str, Any]:
        """Bytes go as hex. Raises Refused."""
        watchdog = threading.Timer(_PATIENCE, self._process.kill)
        watchdog.start()
        try:
            request = json.dumps({"op": op, **fields}, default=bytes.hex)
            print(request, file=self._process.stdin, flush=True)
            line = self._process.stdout.readline()
        finally:
            watchdog.cancel()
        if not line:
            raise RuntimeError(f"the {self.stack.name} peer died, or hung, during {op}")
        reply = json.loads(line)
        if "error" in reply:
            raise Refused(reply["error"])
        return reply

    async def ask(self, op: str, **fields: Any) -> dict[str, Any]:
        return await trio.to_thread.run_sync(lambda: self.call(op, **fields))

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        try:
            self._process.communicate(timeout=10)
        except subprocess.TimeoutExpired:
            self._process.kill()
            self._process.wait()
