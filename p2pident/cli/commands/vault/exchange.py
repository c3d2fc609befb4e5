"""The vault commands that speak Eidetica: import, export-all and access."""

import contextlib
import json

import click

from p2pident.cli import inputs, options, output
from p2pident.cli.commands.vault.opening import entries, unlocked, vault_argument
from p2pident.cli.passwords import PasswordSource
from p2pident.cli.writing import check_output
from p2pident.errors import DamagedData, PasswordRequired, WrongPassword
from p2pident.store import files, overwrite
from p2pident.store.overwrite import Content
from p2pident.vault import Access, AccessIndex, KeyEntry, UnlockedVault, auth_tree
from p2pident.vault.eidetica import check_readable

_MAX_JSON_SIZE = 16 * 1024 * 1024


@click.command("import")
@vault_argument
@click.argument("file", type=options.PATH)
@click.option("--salt", help="The user's password_salt, for records that come without it.")
@options.password_file()
@options.password_file("key", "Read the password of the records from FILE.")
def import_command(
    path: str, file: str, salt: str | None, password: PasswordSource, key_password: PasswordSource
) -> None:
    """Add all the UserKey records in FILE, or none; print their names and peer IDs."""
    data = inputs.read_bytes(file, _MAX_JSON_SIZE)

    async def add(keys: UnlockedVault) -> list[KeyEntry]:
        # Many use one password for both.
        with contextlib.suppress(PasswordRequired, WrongPassword):
            guess = key_password.given or password.given
            return await keys.import_user_keys(data, password=guess, salt=salt)
        return await keys.import_user_keys(data, password=key_password.to_open(file), salt=salt)

    output.result_table([(e.name, str(e.peer_id)) for e in unlocked(path, password, add)])


@click.command("export-all")
@vault_argument
@click.option(
    "-o",
    "--output",
    "file",
    type=options.PATH,
    metavar="FILE",
    required=True,
    help="Or - to print them.",
)
@click.option("--eidetica", is_flag=True, help="Write only what Eidetica itself can open.")
@options.password_file()
@options.new_password_file
@options.no_password
@options.force
def export_all_command(
    path: str,
    file: str,
    eidetica: bool,
    password: PasswordSource,
    new_password: PasswordSource,
    no_password: bool,
    force: bool,
) -> None:
    """Write every key as UserKey records."""
    check_output(file, force)
    if eidetica:
        check_readable(entries(path))  # before anyone has typed a password

    async def export(keys: UnlockedVault) -> str:
        new = new_password.to_write(file, no_password)
        return await keys.export_user_keys(password=new, eidetica=eidetica)

    text = unlocked(path, password, export)
    if file == "-":
        output.result(text)
    else:
        overwrite.write(file, f"{text}\n".encode(), Content.KEY_EXPORT, overwrite=force)


def _read_auth(file: str) -> dict[str, object]:
    data = inputs.read_bytes(file, _MAX_JSON_SIZE)
    with contextlib.suppress(ValueError, RecursionError):
        auth = json.loads(data)
        if isinstance(auth, dict) and (
            auth_tree.is_tree(auth)
            or all(isinstance(grant, dict) and "permissions" in grant for grant in auth.values())
        ):
            return auth
    raise DamagedData(
        f"{files.shown(file)} does not hold auth settings", "pass the JSON of `_settings.auth`"
    )


def _row(access: Access) -> tuple[str, str, str]:
    kind, priority = access.permission.kind, access.permission.priority
    return access.key.name, kind if kind == "read" else f"{kind}({priority})", access.sigkey


@click.command("access")
@vault_argument
@click.argument("database")
@click.argument("auth_file", type=options.PATH)
@click.option("--available", is_flag=True, help="List every SigKey on offer, mapped or not.")
def access_command(path: str, database: str, auth_file: str, available: bool) -> None:
    """List the keys that may use a database, best first. It needs no password."""
    index = AccessIndex(entries(path), {database: _read_auth(auth_file)})
    found = index.available(database) if available else index.keys_for(database)
    output.result_table([_row(access) for access in found])
    if not found and index.available(database):
        output.note("no key is mapped to a grant there; see --available, then `vault map`")
