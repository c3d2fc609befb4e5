"""Print what works with each stack: `python -m interop.matrix [STACK...] [--peer COMMAND]`."""

import argparse
import shlex
import sys
from collections.abc import Awaitable, Sequence
from concurrent.futures import ThreadPoolExecutor
from dataclasses import dataclass

from interop import connections, loops
from interop.connections import MPLEX, MPLEX_SETUPS, NOISE, QUIC, SETUPS, Setup
from interop.peer import KINDS, LITEP2P, STACKS, Peer, Stack, generate
from p2pident.conformance import scenarios
from p2pident.conformance.adapter import AdapterFailed
from p2pident.conformance.scenarios import Scenario

IDLE_SECONDS = 45  # go-libp2p drops a peer that has answered no keep-alive after 40
_DIRECTIONS = {"we dial": connections.we_dial, "they dial": connections.they_dial}


async def _attempt(work: Awaitable[None], known_reason: str | None) -> str | None:
    """None if it works, or the known reason if it fails. Anything else raises."""
    try:
        await work
    except Exception as error:
        if known_reason is None or isinstance(error, AdapterFailed):
            raise
        return known_reason
    if known_reason is not None:
        raise AssertionError(f"it works, though it is listed as unsupported: {known_reason}")
    return None


@dataclass(frozen=True)
class KeyRow:
    """A bare Noise channel, on each kind of key."""

    title: str
    scenario: Scenario
    # The kinds of our key and of theirs.
    pairs: tuple[tuple[str, str], ...]

    async def run(self, peer: Peer) -> str | None:
        reason = None
        for pair in self.pairs:
            known = next(filter(None, map(peer.stack.cannot.get, pair)), None)
            reason = await _attempt(self.scenario(peer, *map(generate, pair)), known) or reason
        return reason


@dataclass(frozen=True)
class ConnectionRow:
    """Identify, ping and an echo on several streams."""

    setup: Setup
    direction: str
    idle: float = 0

    @property
    def title(self) -> str:
        return f"{self.direction}, {self.setup}" + f", idle for {self.idle} s" * bool(self.idle)

    async def run(self, peer: Peer) -> str | None:
        known = next((why for words, why in peer.stack.cannot.items() if words in self.title), None)
        return await _attempt(_DIRECTIONS[self.direction](peer, self.setup, self.idle), known)


def _key_rows() -> list[KeyRow]:
    rows = []
    for verb, scenario in (("we dial", scenarios.we_dial), ("they dial", scenarios.they_dial)):
        for kind in KINDS:
            # Against Ed25519, which every stack has, and against its own kind.
            pairs = dict.fromkeys([(kind, "ed25519"), ("ed25519", kind), (kind, kind)])
            rows.append(KeyRow(f"{verb}, {kind} at either end", scenario, tuple(pairs)))
    plain = (("ed25519", "ed25519"),)
    return [
        *rows,
        KeyRow("we refuse a wrong ID", scenarios.we_refuse_a_wrong_id, plain),
        KeyRow("they refuse a wrong ID", scenarios.they_refuse_a_wrong_id, plain),
    ]


KEY_ROWS = _key_rows()
CONNECTION_ROWS = [
    ConnectionRow(setup, way) for setup in SETUPS + MPLEX_SETUPS for way in _DIRECTIONS
]
IDLE_ROWS = [
    ConnectionRow(setup, way, IDLE_SECONDS) for setup in (NOISE, QUIC, MPLEX) for way in _DIRECTIONS
]
Row = KeyRow | ConnectionRow


def _cell(peer: Peer, row: Row) -> tuple[str, str | None]:
    """A verdict, and its note."""
    try:
        reason = loops.run("trio", row.run, peer)
    except Exception as error:
        return "FAILED", f"{peer.stack.name}, {row.title}: {error!r}"
    return "no" if reason else "yes", reason


def cells(stack: Stack, rows: Sequence[Row]) -> list[tuple[str, str | None]]:
    with Peer(stack) as peer:
        return [_cell(peer, row) for row in rows]


def idle_cells(stacks: Sequence[Stack]) -> list[list[tuple[str, str | None]]]:
    """A column for each stack. Each cell has a peer of its own, so that all wait at once."""
    with ThreadPoolExecutor(len(stacks) * len(IDLE_ROWS)) as pool:
        columns = [[pool.submit(cells, stack, [row]) for row in IDLE_ROWS] for stack in stacks]
        return [[cell.result()[0] for cell in column] for column in columns]


def main() -> int:
    known = STACKS | {LITEP2P.name: LITEP2P}
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("stacks", nargs="*", metavar="STACK", help=", ".join(known))
    parser.add_argument("--peer", metavar="COMMAND", help="a peer program of your own")
    parser.add_argument("--quick", action="store_true", help="leave out the idle connections")
    arguments = parser.parse_args()
    if unknown := set(arguments.stacks) - set(known):
        parser.error(f"unknown stack: {', '.join(unknown)}")
    stacks = [known[name] for name in arguments.stacks or ([] if arguments.peer else known)]
    if arguments.peer:
        stacks.append(Stack("yours", shlex.split(arguments.peer)))
    rows: list[Row] = [*KEY_ROWS, *CONNECTION_ROWS]
    columns = [cells(stack, rows) for stack in stacks]
    if not arguments.quick:
        rows += IDLE_ROWS
        columns = [busy + idle for busy, idle in zip(columns, idle_cells(stacks), strict=True)]
    notes: dict[str, int] = {}
    print("| |", " | ".join(stack.name for stack in stacks), "|")
    print("| --- " * (len(stacks) + 1) + "|")
    for row, *results in zip(rows, *columns, strict=True):
        texts = [
            f"{verdict} ({notes.setdefault(note, len(notes) + 1)})" if note else verdict
            for verdict, note in results
        ]
        print("|", " | ".join([row.title, *texts]), "|")
    print("", *(f"{number}. {note}" for note, number in notes.items()), sep="\n")
    return any(verdict == "FAILED" for column in columns for verdict, _ in column)


if __name__ == "__main__":
    sys.exit(main())
