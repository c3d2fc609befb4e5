"""Print the live handshake matrix: `python -m interop.matrix [STACK...] [--peer COMMAND]`."""

import argparse
import shlex
import sys
from dataclasses import dataclass

import trio

from interop.peer import KINDS, STACKS, Peer, Stack, generate
from p2pident.conformance import scenarios
from p2pident.conformance.adapter import AdapterFailed
from p2pident.conformance.scenarios import Scenario


@dataclass(frozen=True)
class Row:
    title: str
    scenario: Scenario
    # The kinds of our key and of theirs.
    pairs: tuple[tuple[str, str], ...]


def _rows() -> list[Row]:
    rows = []
    for verb, scenario in (("we dial", scenarios.we_dial), ("they dial", scenarios.they_dial)):
        for kind in KINDS:
            # Against Ed25519, which every stack has, and against its own kind.
            pairs = dict.fromkeys([(kind, "ed25519"), ("ed25519", kind), (kind, kind)])
            rows.append(Row(f"{verb}, {kind} at either end", scenario, tuple(pairs)))
    plain = (("ed25519", "ed25519"),)
    return [
        *rows,
        Row("we refuse a wrong ID", scenarios.we_refuse_a_wrong_id, plain),
        Row("they refuse a wrong ID", scenarios.they_refuse_a_wrong_id, plain),
    ]


ROWS = _rows()


async def run_cell(peer: Peer, row: Row) -> str | None:
    """None if it works, or why the stack cannot do it. Anything else raises."""
    reason = None
    for pair in row.pairs:
        excuse = next(filter(None, map(peer.stack.cannot.get, pair)), None)
        try:
            await row.scenario(peer, *map(generate, pair))
        except scenarios.REFUSALS as error:
            if excuse is None or isinstance(error, AdapterFailed):
                raise
            reason = excuse
        else:
            if excuse is not None:
                raise AssertionError(f"{pair} works, though it is listed as unsupported")
    return reason


def _column(stack: Stack, notes: dict[str, int]) -> list[str]:
    cells = []
    with Peer(stack) as peer:
        for row in ROWS:
            try:
                verdict, note = "no", trio.run(run_cell, peer, row)
            except Exception as error:
                verdict, note = "FAILED", f"{stack.name}, {row.title}: {error!r}"
            cells.append(f"{verdict} ({notes.setdefault(note, len(notes) + 1)})" if note else "yes")
    return cells


def main() -> int:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("stacks", nargs="*", metavar="STACK", help=", ".join(STACKS))
    parser.add_argument("--peer", metavar="COMMAND", help="a peer program of your own")
    arguments = parser.parse_args()
    if unknown := set(arguments.stacks) - set(STACKS):
        parser.error(f"unknown stack: {', '.join(unknown)}")
    stacks = [STACKS[name] for name in arguments.stacks or ([] if arguments.peer else STACKS)]
    if arguments.peer:
        stacks.append(Stack("yours", shlex.split(arguments.peer)))
    notes: dict[str, int] = {}
    columns = [_column(stack, notes) for stack in stacks]
    print("| |", " | ".join(stack.name for stack in stacks), "|")
    print("| --- " * (len(stacks) + 1) + "|")
    for row, *cells in zip(ROWS, *columns, strict=True):
        print("|", " | ".join([row.title, *cells]), "|")
    print("", *(f"{number}. {note}" for note, number in notes.items()), sep="\n")
    return any(cell.startswith("FAILED") for column in columns for cell in column)


if __name__ == "__main__":
    sys.exit(main())
