"""Where and how a command writes a key: the options of `convert`, which `vault export` shares."""

import functools
import os
import sys
from dataclasses import dataclass
from typing import Any

import click
from click.shell_completion import CompletionItem

from p2pident import store
from p2pident._wire import text
from p2pident.cli import inputs, options, output
from p2pident.cli.format_list import WRITABLE
from p2pident.cli.passwords import PasswordSource
from p2pident.errors import InvalidArgument
from p2pident.formats import FORMATS, dump_key, table
from p2pident.formats.base import Key
from p2pident.formats.convert import check_can_write
from p2pident.keys import PrivateKey
from p2pident.store import files, overwrite


def check_output(path: str | None, force: bool, *secret_inputs: str | None) -> None:
    """What can fail before anyone has typed a password. `store/overwrite.py` has the rule.

    That cannot tell a secret that looks like any text, so `secret_inputs` names the files that
    only the user's options showed to hold one.
    """
    if path is None or path == inputs.STDIN:
        return
    if not force and files.exists(path):
        raise files.already_exists(path)
    if os.path.realpath(path) in [os.path.realpath(each) for each in secret_inputs if each]:
        raise InvalidArgument(f"writing over {path} would lose its secret", "choose another output")


@dataclass(frozen=True)
class Writing:
    format: str
    path: str | None
    public: bool
    no_password: bool
    force: bool
    comment: str | None
    new_password: PasswordSource

    def write(self, key: Key, comment: str | None) -> None:
        password = None
        if isinstance(key, PrivateKey):
            check_can_write(self.format, key, with_password=not self.no_password)
            password = self.new_password.to_write(self.path or "the output", self.no_password)
        elif self.new_password.path is not None:
            raise InvalidArgument("a public key takes no password", "leave out --new-password-file")
        comment = (comment or "") if self.comment is None else self.comment
        if self.path is None:
            _print(dump_key(key, self.format, password, comment=comment))
        else:
            store.save(
                self.path,
                key,
                password=password,
                format=self.format,
                overwrite=self.force,
                comment=comment,
            )
        advise = table.lookup(self.format).advice
        if advise is not None and (note := advise(key, password is not None)):
            output.note(note)


def _print(data: bytes) -> None:
    output.release_warnings()
    if sys.stdout.isatty():
        if not data.isascii() or text.decode(data) is None:
            raise InvalidArgument("this format is binary", "pass -o FILE, or redirect the output")
        # Only here: Substrate reads a key file byte for byte, and refuses a line end.
        data = data.rstrip(b"\n") + b"\n"
    click.echo(data, nl=False)


class _OutputFormat(click.Choice[str]):
    """It takes a read-only format too, for the error that says so, but completes none."""

    def shell_complete(
        self, ctx: click.Context, param: click.Parameter, incomplete: str
    ) -> list[CompletionItem]:
        return click.Choice(WRITABLE).shell_complete(ctx, param, incomplete)


def writes_key(command: options.Command) -> options.Command:
    """Gives the command a Writing, as `writing`."""

    @click.option(
        "--to",
        "to",
        type=_OutputFormat(FORMATS, case_sensitive=False),
        metavar="FORMAT",
        required=True,
        help="The format or program; `convert --help` lists them.",
    )
    @click.option(
        "-o",
        "--output",
        "destination",
        type=options.PATH,
        metavar="FILE",
        help="Instead of standard output.",
    )
    @click.option(
        "--public", is_flag=True, help="Write the public key alone; with --to hex, its bare bytes."
    )
    @click.option("--comment", help="For Multikeys and OpenSSH public keys.")
    @options.new_password_file
    @options.no_password
    @options.force
    @functools.wraps(command)
    def wrapper(to: str, destination: str | None, public: bool, **rest: Any) -> None:
        own = {name: rest.pop(name) for name in ("no_password", "force", "comment", "new_password")}
        public = public or (to in WRITABLE and table.BY_NAME[to].write_private is None)
        writing = Writing(to, None if destination == "-" else destination, public, **own)
        # A config cannot be replaced even with --force, and gets advice of its own.
        check_output(writing.path, writing.force or overwrite.is_config(writing.path or ""))
        command(writing=writing, **rest)

    return wrapper
