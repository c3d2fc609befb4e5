"""The skykey commands."""

import functools
import os
from collections.abc import Awaitable, Callable

import click
import trio

from p2pident._wire import text
from p2pident.cli import inputs, options, output, progress
from p2pident.skykey import Skykey, SkykeyManager, SkykeyType, decrypt_file, encrypt_file

_store_argument = click.argument("store", type=options.PATH)
_name_argument = click.argument("name", required=False)
_id_option = click.option("--id", "key_id", metavar="ID", help="Instead of NAME.")
_output_option = click.option(
    "-o",
    "--output",
    "path",
    type=options.PATH,
    metavar="OUT",
    required=True,
    help="The file to write.",
)


def _look_up(store: str, name: str | None, key_id: str | None) -> Skykey:
    if name is not None and key_id is None:
        return trio.run(SkykeyManager(store).get, name)
    if name is None and key_id is not None:
        return trio.run(SkykeyManager(store).get_by_id, key_id)
    raise click.UsageError("give either NAME or --id")


def _transform(
    action: str, run: Callable[..., Awaitable[None]], file: str, path: str, force: bool
) -> None:
    done, total = 0, os.path.getsize(file) if os.path.isfile(file) else None

    def count(size: int) -> None:
        nonlocal done
        report(done := done + size, total)

    with progress.shown(action) as report:
        trio.run(functools.partial(run, file, path, overwrite=force, progress=count))


@click.group("skykey")
def skykey_command() -> None:
    """Skynet's symmetric keys, and file encryption.

    STORE is a skykeys.dat file. It holds its keys in the clear.
    """


@skykey_command.command("create")
@_store_argument
@click.argument("name")
@click.option(
    "--type",
    "kind",
    type=click.Choice([str(kind) for kind in SkykeyType]),
    default=str(SkykeyType.PRIVATE_ID),
    show_default=True,
    help="Files under a public-id key show which key they are under.",
)
def _create(store: str, name: str, kind: str) -> None:
    """Generate a Skykey, and print its ID."""
    output.result(trio.run(SkykeyManager(store).create, name, SkykeyType(kind)).id)


@skykey_command.command("add")
@_store_argument
@click.argument("uri", type=options.PATH)
@click.option("--name", help="Instead of the name in the URI.")
def _add(store: str, uri: str, name: str | None) -> None:
    """Add a shared Skykey, and print its ID.

    URI may be a file, or - for standard input, which keeps it out of your shell's history.
    """
    if uri == inputs.STDIN or os.path.lexists(uri):
        uri = text.decode(inputs.read_bytes(uri)) or ""
    key = Skykey.parse(uri) if name is None else Skykey.parse(uri).renamed(name)
    trio.run(SkykeyManager(store).add, key)
    output.result(key.id)


@skykey_command.command("list")
@_store_argument
@options.as_json
def _list(store: str, as_json: bool) -> None:
    """List the Skykeys, without their secrets."""
    rows = [(key.name, key.id, str(key.type)) for key in trio.run(SkykeyManager(store).list_keys)]
    if as_json:
        output.result_json([dict(zip(("name", "id", "type"), row, strict=True)) for row in rows])
    else:
        output.result_table(rows)


@skykey_command.command("get")
@_store_argument
@_name_argument
@_id_option
def _get(store: str, name: str | None, key_id: str | None) -> None:
    """Print a Skykey's URI, which is its secret."""
    output.result(_look_up(store, name, key_id).to_uri())


@skykey_command.command("delete")
@_store_argument
@_name_argument
@_id_option
@options.no_question
def _delete(store: str, name: str | None, key_id: str | None, force: bool) -> None:
    """Erase a Skykey for good."""
    key = _look_up(store, name, key_id)
    output.confirm_erasure(f"{key.name} ({key.id})", force)
    trio.run(SkykeyManager(store).delete_by_id, key.id)


@skykey_command.command("encrypt")
@_store_argument
@click.argument("name")
@click.argument("file", type=options.PATH)
@_output_option
@options.force
def _encrypt(store: str, name: str, file: str, path: str, force: bool) -> None:
    """Encrypt a file of any size."""
    key = _look_up(store, name, None)
    _transform("encrypting", functools.partial(encrypt_file, key), file, path, force)


@skykey_command.command("decrypt")
@_store_argument
@click.argument("file", type=options.PATH)
@_output_option
@options.force
def _decrypt(store: str, file: str, path: str, force: bool) -> None:
    """Decrypt a file with whichever Skykey it is under."""
    keys = trio.run(SkykeyManager(store).list_keys)
    _transform("decrypting", functools.partial(decrypt_file, keys), file, path, force)
