"""The vault commands."""

import contextlib
import functools

import click
import trio

from p2pident._sealing import DEFAULT_COST
from p2pident.cli import choices, inputs, options, output
from p2pident.cli.choices import NewKey
from p2pident.cli.commands.vault import exchange
from p2pident.cli.commands.vault.opening import entries, open_vault, unlocked, vault_argument
from p2pident.cli.passwords import PasswordSource
from p2pident.cli.reading import Reading
from p2pident.cli.writing import Writing, writes_key
from p2pident.errors import NotFound, WrongPassword
from p2pident.keys import PrivateKey
from p2pident.store import files
from p2pident.vault import KeyEntry, Vault
from p2pident.vault.entry import checked_name


def _entry(path: str, name: str | None) -> KeyEntry:
    for entry in entries(path):
        if entry.is_default if name is None else entry.name == checked_name(name):
            return entry
    raise NotFound(f"{path} has no such key", "list its keys")


def _imported(
    file: str, reading: Reading, own: PasswordSource, of_vault: PasswordSource
) -> PrivateKey:
    if file.startswith("vault:"):
        subject = inputs.open_input(file, reading, own)
    else:
        subject = inputs.open_file(file, reading, own, search=True)
    # Many use one password for both. It is tried only where a wrong one would be noticed.
    if subject.found.encrypted and subject.found.authenticated and not own.given and of_vault.given:
        with contextlib.suppress(WrongPassword):
            return inputs.Subject(subject.name, subject.found, reading, of_vault).private_key()
    return subject.private_key()


@click.group(
    "vault",
    commands=[
        exchange.import_command,
        exchange.export_all_command,
        exchange.access_command,
    ],
)
def vault_command() -> None:
    """Many keys under one password."""


@vault_command.command("init")
@vault_argument
@options.password_file()
@options.no_password
@choices.sets_cost
def _init(
    path: str, password: PasswordSource, no_password: bool, unlock_time: float | None
) -> None:
    """Create an empty vault."""
    if files.exists(path):
        raise files.already_exists(path)
    new, cost = password.to_write(path, no_password), choices.tuned_cost(unlock_time)
    trio.run(functools.partial(Vault.create, path, password=new, cost=cost or DEFAULT_COST))


@vault_command.command("add")
@vault_argument
@click.argument("name")
@click.argument("file", type=options.PATH, required=False)
@options.reads_key
@choices.makes_key
@options.password_file()
@options.password_file("key", "Read the password of the imported key from FILE.")
def _add(
    path: str,
    name: str,
    file: str | None,
    reading: Reading,
    new_key: NewKey,
    password: PasswordSource,
    key_password: PasswordSource,
) -> None:
    """Generate a key, or import FILE; print the peer ID."""
    if file is None and (reading.format or reading.expect):
        raise click.UsageError("--from and --expect are about a FILE to import")
    if file is None:
        key = new_key.generate(reading.key_type)
    else:
        key = _imported(file, reading, key_password, password)
    with key:
        new_key.check(key.public_key)
        output.result(unlocked(path, password, lambda keys: keys.add(name, key)).peer_id)


@vault_command.command("list")
@vault_argument
@options.as_json
def _list(path: str, as_json: bool) -> None:
    """List the keys. It needs no password."""
    found = entries(path)
    if not as_json:
        output.result_table(
            [(e.name, str(e.peer_id), "default" if e.is_default else "") for e in found]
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
            for entry in found
        ]
    )


@vault_command.command("export")
@vault_argument
@click.argument("name")
@writes_key
@options.password_file()
def _export(path: str, name: str, writing: Writing, password: PasswordSource) -> None:
    """Write a key in any format."""
    if writing.public:
        writing.write(_entry(path, name).public_key, name)
        return
    secret = unlocked(path, password, lambda keys: keys.export_key(name, "libp2p", password=None))
    with PrivateKey.from_protobuf(secret) as key:
        writing.write(key, name)


@vault_command.command("passwd")
@vault_argument
@options.password_file()
@options.new_password_file
@options.no_password
@choices.sets_cost
def _passwd(
    path: str,
    password: PasswordSource,
    new_password: PasswordSource,
    no_password: bool,
    unlock_time: float | None,
) -> None:
    """Change the password of every key at once."""
    vault, old = open_vault(path, password)
    new, cost = new_password.to_write(path, no_password), choices.tuned_cost(unlock_time)
    trio.run(functools.partial(vault.change_password, password=old, new_password=new, cost=cost))


@vault_command.command("rename")
@vault_argument
@click.argument("name")
@click.argument("new_name")
@options.password_file()
def _rename(path: str, name: str, new_name: str, password: PasswordSource) -> None:
    """Give a key another name."""
    unlocked(path, password, lambda keys: keys.rename(name, new_name))


@vault_command.command("remove")
@vault_argument
@click.argument("name")
@options.no_question
@options.password_file()
def _remove(path: str, name: str, force: bool, password: PasswordSource) -> None:
    """Erase a key for good."""
    peer_id = _entry(path, name).peer_id
    output.confirm_erasure(f"{name} ({peer_id})", force)
    unlocked(path, password, lambda keys: keys.remove(peer_id))


@vault_command.command("default")
@vault_argument
@click.argument("name", required=False)
@options.password_file()
def _default(path: str, name: str | None, password: PasswordSource) -> None:
    """Set the default key, or print its name."""
    if name is None:
        output.result(_entry(path, None).name)
    else:
        unlocked(path, password, lambda keys: keys.set_default(name))


@vault_command.command("map")
@vault_argument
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
        unlocked(path, password, lambda keys: keys.unmap_sigkey(name, database))
    else:
        unlocked(path, password, lambda keys: keys.map_sigkey(name, database, sigkey))


@vault_command.command("backup")
@vault_argument
@click.argument("destination", type=options.PATH)
def _backup(path: str, destination: str) -> None:
    """Copy the vault, even while it is in use."""
    trio.run(trio.run(Vault.open, path).backup, destination)
