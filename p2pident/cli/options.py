"""The options that several commands share."""

import functools
from collections.abc import Callable
from typing import Any

import click

from p2pident.cli import public_values
from p2pident.cli.passwords import PasswordSource
from p2pident.cli.reading import Reading
from p2pident.formats import FORMATS
from p2pident.keys import KeyType
from p2pident.store import paths

Command = Callable[..., None]
Decorator = Callable[[Command], Command]


class _Path(click.Path):
    """An argument that completes as a file's name. The code that opens it checks it."""

    def convert(self, value: Any, param: Any, ctx: Any) -> str:
        return paths.expand(value)


# For every FILE, FOLDER, KEY and INPUT, as `type=options.PATH`. It expands `~`, and leaves `-`.
PATH = _Path()
FORMAT = click.Choice([*FORMATS, public_values.FORMAT], case_sensitive=False)


def password_file(role: str = "", help: str = "Read the password from FILE.") -> Decorator:
    """Gives the command a PasswordSource, as `password` or as `ROLE_password`."""
    return click.option(
        f"--{role}-password-file" if role else "--password-file",
        f"{role}_password" if role else "password",
        type=PATH,
        metavar="FILE",
        help=help,
        callback=lambda _context, _option, path: PasswordSource(path, role),
    )


def _expected(_context: click.Context, _option: click.Parameter, value: str | None) -> str | None:
    if value is None:
        return None
    public_values.refuse_list(value, None)
    return str(public_values.read(value, None, None, is_sure=True).peer_id)


def expect(help: str = "Fail unless the key is this peer's.") -> Decorator:
    return click.option("--expect", metavar="PEER_ID", callback=_expected, help=help)


new_password_file = password_file("new", "Read the password of what is written from FILE.")
no_password = click.option("--no-password", is_flag=True, help="Write the secret unencrypted.")
force = click.option("--force", is_flag=True, help="Replace the output file if it exists.")
no_question = click.option("--force", is_flag=True, help="Do not ask first on a terminal.")
as_json = click.option("--json", "as_json", is_flag=True, help="Print JSON.")


def reads_key(command: Command) -> Command:
    """Gives the command a Reading, as `reading`."""

    @click.option(
        "--from",
        "format",
        type=FORMAT,
        metavar="FORMAT",
        help="The format or program, where it cannot be detected; `convert --help` lists them.",
    )
    @click.option(
        "--type",
        "key_type",
        type=click.Choice([str(key_type) for key_type in KeyType], case_sensitive=False),
        help="The type of a new key, or of one that does not say.",
    )
    @expect()
    @click.option(
        "--field", metavar="NAME", help="The variable or field that holds the key or list."
    )
    @functools.wraps(command)
    def wrapper(format: str | None, key_type: str | None, **rest: Any) -> None:
        kind = KeyType(key_type) if key_type else None
        command(reading=Reading(format, kind, rest.pop("expect"), rest.pop("field")), **rest)

    return wrapper
