"""Opening a vault, for the vault commands."""

from collections.abc import Awaitable, Callable
from typing import TypeVar

import click
import trio

from p2pident._sealing import Password
from p2pident._shell import suggested
from p2pident.cli import options, output
from p2pident.cli.passwords import PasswordSource
from p2pident.vault import KeyEntry, UnlockedVault, Vault

_T = TypeVar("_T")
vault_argument = click.argument("path", type=options.PATH, metavar="VAULT")


def open_vault(path: str, source: PasswordSource) -> tuple[Vault, Password | None]:
    vault = trio.run(Vault.open, path)
    if trio.run(vault.is_encrypted):
        return vault, source.to_open(path)
    if source.given:
        output.warn(f"{path} is not encrypted; run {suggested('vault passwd', path)}")
    return vault, None


def unlocked(
    path: str, source: PasswordSource, action: Callable[[UnlockedVault], Awaitable[_T]]
) -> _T:
    vault, password = open_vault(path, source)

    async def run() -> _T:
        async with vault.unlock(password) as keys:
            return await action(keys)

    return trio.run(run)


def entries(path: str) -> list[KeyEntry]:
    return trio.run(trio.run(Vault.open, path).list_keys)
