"""init and passwd."""

import os

import click

from p2pident import store
from p2pident.cli import inputs, options, output
from p2pident.cli.inputs import Reading
from p2pident.cli.passwords import PasswordSource
from p2pident.errors import NotFound
from p2pident.ids import PeerId
from p2pident.store.key_file import check_rewritable
from p2pident.store.reading import warn_of_unused_password


def _named_file(file: str) -> str:
    if file in ("", inputs.STDIN):
        raise click.UsageError("FILE must name a file")
    return file


@click.command("init")
@click.argument("file")
@options.reads_key
@options.password_file()
@options.no_password
def init_command(file: str, reading: Reading, password: PasswordSource, no_password: bool) -> None:
    """Load or create a node key, and print its peer ID.

    A key is created only where no file is. An existing file is never changed.
    """
    if os.path.lexists(_named_file(file)):
        subject = inputs.open_file(file, reading, password)
        key = subject.private_key()
        if subject.found.unlock is None and not no_password and password.given:
            warn_of_unused_password(file)
    elif reading.expect is not None:
        raise NotFound(f"{file} does not exist, so it cannot be the expected peer's; restore it")
    else:
        key = store.load_or_create(
            file,
            password=password.to_write(file, no_password),
            format=reading.format,
            key_type=reading.key_type,
        )
    with key:
        output.result(PeerId.from_public_key(key.public_key))


@click.command("passwd")
@click.argument("file")
@options.password_file()
@options.new_password_file
@options.no_password
def passwd_command(
    file: str, password: PasswordSource, new_password: PasswordSource, no_password: bool
) -> None:
    """Change a node key's password. The identity stays."""
    subject = inputs.open_file(_named_file(file), Reading(None, None, None), password)
    check_rewritable(file, subject.found)
    old = None if subject.found.unlock is None else password.to_open(file)
    new = new_password.to_write(file, no_password)
    store.change_password(file, password=old, new_password=new)
    output.result(subject.peer_id())
