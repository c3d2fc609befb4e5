"""The `restore` command."""

import os

import click

from p2pident import store
from p2pident.cli import inputs, options, output
from p2pident.cli.inputs import Subject
from p2pident.cli.passwords import PasswordSource
from p2pident.cli.reading import Reading
from p2pident.errors import (
    AlreadyExists,
    AmbiguousKey,
    DamagedData,
    InvalidArgument,
    UnknownFormat,
)
from p2pident.formats.convert import open_found, require_private
from p2pident.ids import PeerId
from p2pident.keys import KeyType
from p2pident.store import files, restore

_SAY_WHICH = "name the key's own file as TARGET, and pass --target-field or --target-type if needed"


def _open_target(target: str, reading: Reading, password: PasswordSource) -> Subject:
    """As `id` opens it. The remedies of `id` would lead to the options that are KEY's here."""
    try:
        subject = inputs.open_file(inputs.named_file(target), reading, password, search=True)
    except AmbiguousKey as error:
        raise AmbiguousKey(error.cause, _SAY_WHICH) from None
    except (DamagedData, UnknownFormat) as error:
        remedy = "move that file away, let the node make a new key, and restore over that one"
        raise type(error)(error.cause, remedy) from None
    if subject.found.warning and not (reading.field or reading.key_type):
        raise AmbiguousKey(subject.found.warning.partition("; ")[0], _SAY_WHICH)
    return subject


def _check_backup(backup: str | None, force: bool, old: PeerId) -> None:
    if backup is None and not force:
        raise InvalidArgument(
            f"the key of {old} is there, and would be lost",
            "stop the node, then pass --backup FILE to save that key, or --force to drop it",
        )
    if backup is not None and files.exists(inputs.named_file(backup)):
        raise AlreadyExists(
            f"{backup} exists, and a backup replaces nothing", "choose another name"
        )


@click.command("restore")
@click.argument("key", type=options.PATH)
@click.argument("target", type=options.PATH)
@click.option("--backup", type=options.PATH, metavar="FILE", help="Save the old key here first.")
@click.option("--force", is_flag=True, help="Drop the old key if there is no --backup.")
@options.reads_key
@options.password_file(help="Read the password of KEY from FILE.")
@options.password_file("new", "Read the password for the backup from FILE.")
@options.no_password
@click.option("--target-field", metavar="NAME", help="The variable or field of TARGET to replace.")
@click.option(
    "--target-type",
    type=click.Choice([str(key_type) for key_type in KeyType], case_sensitive=False),
    help="The type of TARGET's key, where it does not say.",
)
@options.password_file("target", "Read TARGET's password from FILE, if it is not that of KEY.")
def restore_command(
    key: str,
    target: str,
    backup: str | None,
    force: bool,
    reading: Reading,
    password: PasswordSource,
    new_password: PasswordSource,
    no_password: bool,
    target_field: str | None,
    target_type: str | None,
    target_password: PasswordSource,
) -> None:
    """Put KEY into a node's data folder or key file. Stop the node first.

    KEY goes where `id TARGET` finds the identity, in the form that is there, and a peer ID that is
    stated beside it is updated. Every other byte stays, and so do the file's owner and mode.
    --from, --type, --expect and --field describe KEY.
    """
    new = inputs.open_input(key, reading, password).private_key()
    new_id = PeerId.from_public_key(new.public_key)
    in_target = Reading(None, KeyType(target_type) if target_type else None, None, target_field)
    opener = password if target_password.given is None else target_password
    subject = _open_target(target, in_target, opener)
    found = subject.found
    secret = None if found.unlock is None else opener.to_open(subject.name)
    with files.naming(subject.name):
        old = require_private(open_found(found, secret))
    if (old_id := PeerId.from_public_key(old.public_key)) == new_id:
        output.note(f"{subject.name} holds this key already, so nothing was changed")
        output.result(new_id)
        return
    changes = restore.plan(target, in_target, found, (old, new), secret)
    _check_backup(backup, force, old_id)
    if backup is not None:
        store.save(backup, old, password=new_password.to_write(backup, no_password))
        output.note(f"saved the key of {old_id} to {backup}")
        if os.path.abspath(backup).startswith(os.path.join(os.path.abspath(target), "")):
            output.warn(f"move {backup} out of {target}, or a search may find two identities there")
    restore.apply(changes)
    if old.key_type is not new.key_type and found.program is None:
        output.warn(f"the old key was {old.key_type}; check that the node can use {new.key_type}")
    if str(old_id) in os.path.abspath(subject.name):
        output.warn(f"the path of {subject.name} still names the old peer; rename it")
    output.note(
        f"changed {', '.join(each.path for each in changes)}. A node that is still running keeps "
        "its old ID and may write the old key back: stop it first, and then run this again"
    )
    output.result(new_id)
