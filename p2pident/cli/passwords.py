"""Where passwords come from: a file, the environment or a prompt, and never an argument."""

import os
from dataclasses import dataclass
from functools import cached_property

import click

from p2pident._sealing import Password
from p2pident._wire import text
from p2pident.cli import output
from p2pident.errors import DamagedData, PasswordRequired
from p2pident.store import files, paths

_MAX_FILE_SIZE = 1024 * 1024


def _from_file(path: str) -> Password:
    try:
        data = files.read_file(paths.expand(path), _MAX_FILE_SIZE)
        password = data.decode(text.marked_encoding(data) or "utf-8", "surrogateescape")
    except UnicodeDecodeError:
        raise DamagedData(
            f"the password file {path} is not the text that its byte-order mark says",
            "save it again",
        ) from None
    password = password.removesuffix("\n").removesuffix("\r")
    if not password:
        raise PasswordRequired(f"the password file {path} is empty", "put the password in it")
    return password


@dataclass(frozen=True)
class PasswordSource:
    """One password: that of `--password-file`, or of `--new-password-file` for the role "new"."""

    path: str | None
    role: str = ""

    @property
    def _option(self) -> str:
        return f"--{self.role}-password-file" if self.role else "--password-file"

    @property
    def _variable(self) -> str:
        return f"P2PIDENT_{self.role.upper()}_PASSWORD" if self.role else "P2PIDENT_PASSWORD"

    @cached_property
    def given(self) -> Password | None:
        """The password, if it can be had without asking. Read once, as its file may be a pipe."""
        path = self.path if self.path is not None else os.environ.get(f"{self._variable}_FILE")
        if path or self.path is not None:
            return _from_file(path or "")
        return os.environ.get(self._variable) or None

    def _obtain(self, prompt: str, need: str, *, confirm: bool) -> Password:
        if (password := self.given) is not None:
            return password
        if not output.on_terminal():
            raise PasswordRequired(
                need,
                f"pass {self._option}, or set {self._variable} or {self._variable}_FILE"
                + (", or pass --no-password to store it unencrypted" if confirm else ""),
            )
        typed: str = click.prompt(
            text.printable(prompt), hide_input=True, confirmation_prompt=confirm, err=True
        )
        return typed

    def to_open(self, name: str) -> Password:
        return self._obtain(f"Password for {name}", f"{name} needs its password", confirm=False)

    def to_write(self, name: str, no_password: bool) -> Password | None:
        if not no_password:
            need = f"{name} needs a new password"
            return self._obtain(f"New password for {name}", need, confirm=True)
        if self.path is not None:
            raise click.UsageError(f"--no-password and {self._option} contradict each other")
        return None
