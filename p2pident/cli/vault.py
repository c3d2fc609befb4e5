"""The vault commands."""

import contextlib
import functools
import os
from collections.abc import Awaitable, Callable
from typing import TypeVar

import click
import trio

from p2pident._sealing import Password
from p2pident.cli import inputs, options, output
from p2pident.cli.inputs import Reading
from p2pident.cli.passwords import PasswordSource
from p2pident.cli.writing import Writing, check_apart, writes_key
from p2pident.errors import NotFound, WrongPassword
from p2pident.keys import PrivateKey
from p2pident.store import files
from p2pident.vault import KeyEntry, UnlockedVault, Vault
from p2pident.vault.entry import checked_name

_T = TypeVar("_T")
_vault_argument = click.argument("path", metavar="VAULT")


def _open(path: str, source: PasswordSource) -> tuple[Vault, Password | None]:
    vault = trio.run(Vault.open, path)
    if trio.run(vault.is_encrypted):
        return vault, source.to_open(path)
    if source.given:
        output.warn(f"{path} is not encrypted; encrypt it with `p2pident vault passwd`")
    return vault, None


def _unlocked(
    path: str, source: PasswordSource, action: Callable[[UnlockedVault], Awaitable[_T]]
) -> _T:
    vault, password = _open(path, source)

    async def run() -> _T:
        async with vault.unlock(password) as keys:
            return await action(keys)

    return trio.run(run)


def _entries(path: str) -> list[KeyEntry]:
    return trio.run(trio.run(Vault.open, path).list_keys)


def _entry(path: str, name: str | None) -> KeyEntry:
    for entry in _entries(path):
        if entry.is_default if name is None else entry.name == checked_name(name):
            return entry
    raise NotFound(f"{path} has no such key; list its keys")


def _imported(
    file: str, reading: Reading, own: PasswordSource, of_vault: PasswordSource
) -> PrivateKey:
    subject = inputs.open_file(file, reading, own)
    # Many use one password for both. It is tried only where a wrong one would be noticed.
    if subject.found.encrypted and subject.found.authenticated and not own.given and of_vault.given:
        with contextlib.suppress(WrongPassword):
            return inputs.Subject(subject.name, subject.found, reading, of_vault).private_key()
    return subject.private_key()


@click.group("vault")
def vault_command() -> None:
    """Many keys under one password."""


@vault_command.command("init")
@_vault_argument
@options.password_file()
@options.no_password
def _init(path: str, password: PasswordSource, no_password: bool) -> None:
    """Create an empty vault."""
    if os.path.lexists(path):
        raise files.already_exists(path)
    trio.run(functools.partial(Vault.create, path, password=password.to_write(path, no_password)))


@vault_command.command("add")
@_vault_argument
@click.argument("name")
@click.argument("file", required=False)
@options.reads_key
@options.password_file()
@options.password_file("key", "Read the password of the imported key from FILE.")
def _add(
    path: str,
    name: str,
    file: str | None,
    reading: Reading,
    password: PasswordSource,
    key_password: PasswordSource,
) -> None:
    """Generate a key, or import FILE; print the peer ID."""
    if file is None and (reading.format or reading.expect):
        raise click.UsageError("--from and --expect are about a FILE to import")
    key = None if file is None else _imported(file, reading, key_password, password)
    key_type = None if key else reading.key_type
    entry = _unlocked(path, password, lambda keys: keys.add(name, key, key_type=key_type))
    output.result(entry.peer_id)


@vault_command.command("list")
@_vault_argument
@options.as_json
def _list(path: str, as_json: bool) -> None:
    """List the keys. It needs no password."""
    entries = _entries(path)
    if not as_json:
        output.result_table(
            [(e.name, str(e.peer_id), "default" if e.is_default else "") for e in entries]
        )
        return
    output.result_json(
        [
            {
                "name": entry.name,
                "peer_id": str(entry.peer_id),
                "key_type": str(entry.public_key.key_type),
                "public_key": entry.public_key.to_protobuf().hex(),
                "default": entry.is_default,
                "created_at": entry.created_at,
                "last_used": entry.last_used,
                "sigkeys": dict(entry.sigkeys),
            }
            for entry in entries
        ]
    )


@vault_command.command("export")
@_vault_argument
@click.argument("name")
@writes_key
@options.password_file()
def _export(path: str, name: str, writing: Writing, password: PasswordSource) -> None:
    """Write a key in any format."""
    if writing.path is not None:
        check_apart(writing.path, path, "its other keys")
    if writing.public:
        writing.write(_entry(path, name).public_key, name)
        return
    secret = _unlocked(path, password, lambda keys: keys.export_key(name, "libp2p", password=None))
    with PrivateKey.from_protobuf(secret) as key:
        writing.write(key, name)


@vault_command.command("passwd")
@_vault_argument
@options.password_file()
@options.new_password_file
@options.no_password
def _passwd(
    path: str, password: PasswordSource, new_password: PasswordSource, no_password: bool
) -> None:
    """Change the password of every key at once."""
    vault, old = _open(path, password)
    new = new_password.to_write(path, no_password)
    trio.run(functools.partial(vault.change_password, password=old, new_password=new))


@vault_command.command("rename")
@_vault_argument
@click.argument("name")
@click.argument("new_name")
@options.password_file()
def _rename(path: str, name: str, new_name: str, password: PasswordSource) -> None:
    """Give a key another name."""
    _unlocked(path, password, lambda keys: keys.rename(name, new_name))


@vault_command.command("remove")
@_vault_argument
@click.argument("name")
@options.no_question
@options.password_file()
def _remove(path: str, name: str, force: bool, password: PasswordSource) -> None:
    """Erase a key for good."""
    peer_id = _entry(path, name).peer_id
    output.confirm_erasure(f"{name} ({peer_id})", force)
    _unlocked(path, password, lambda keys: keys.remove(peer_id))


@vault_command.command("default")
@_vault_argument
@click.argument("name", required=False)
@options.password_file()
def _default(path: str, name: str | None, password: PasswordSource) -> None:
    """Set the default key, or print its name."""
    if name is None:
        output.result(_entry(path, None).name)
    else:
        _unlocked(path, password, lambda keys: keys.set_default(name))


@vault_command.command("map")
@_vault_argument
@click.argument("name")
@click.argument("database")
@click.argument("sigkey", required=False)
@click.option("--remove", is_flag=True, help="Drop the mapping.")
@options.password_file()
def _map(
    path: str, name: str, database: str, sigkey: str | None, remove: bool, password: PasswordSource
) -> None:
    """Say what a database knows a key as: SIGKEY, or its public key."""
    if remove and sigkey is not None:
        raise click.UsageError("--remove takes no SIGKEY")
    if remove:
        _unlocked(path, password, lambda keys: keys.unmap_sigkey(name, database))
    else:
        _unlocked(path, password, lambda keys: keys.map_sigkey(name, database, sigkey))


@vault_command.command("backup")
@_vault_argument
@click.argument("destination")
def _backup(path: str, destination: str) -> None:
    """Copy the vault, even while it is in use."""
    trio.run(trio.run(Vault.open, path).backup, destination)
