"""Results go to standard output and all else to standard error, escaped for a terminal."""

import json
import sys
from collections.abc import Sequence

import click

from p2pident._wire.text import printable
from p2pident.cli import progress
from p2pident.cli.flags import with_flags

_held_warnings: dict[str, None] = {}


def _encodable(text: str) -> str:
    encoding = sys.stdout.encoding
    return printable(text).encode(encoding, "backslashreplace").decode(encoding)


def warn(message: object) -> None:
    """Held until there is a result, so that a failure stays one line."""
    _held_warnings[with_flags(str(message))] = None


def release_warnings() -> None:
    for message in _held_warnings:
        note(f"warning: {message}")
    _held_warnings.clear()


def result(value: object) -> None:
    progress.clear()
    release_warnings()
    click.echo(_encodable(str(value)))


def result_json(value: object) -> None:
    click.echo(json.dumps(value, indent=2))


def result_json_line(value: object) -> None:
    result(json.dumps(value))


def result_table(rows: Sequence[Sequence[str]]) -> None:
    cells = [[_encodable(cell) for cell in row] for row in rows]
    widths = [max(map(len, column)) for column in zip(*cells, strict=True)]
    for row in cells:
        click.echo("  ".join(map(str.ljust, row, widths)).rstrip())


def note(message: str) -> None:
    progress.clear()
    click.echo(f"p2pident: {printable(message)}", err=True)


def on_terminal() -> bool:
    """Whether there is someone to ask."""
    return sys.stdin is not None and sys.stdin.isatty()


def confirm_erasure(what: str, force: bool) -> None:
    if on_terminal() and not force:
        click.confirm(printable(f"Erase {what} for good?"), abort=True, err=True)
