"""The `init` command."""

import contextlib
import os

import click

from p2pident import _shell, store
from p2pident._sealing import DEFAULT_COST
from p2pident.cli import choices, inputs, options, output
from p2pident.cli.choices import NewKey
from p2pident.cli.passwords import PasswordSource
from p2pident.cli.reading import Reading
from p2pident.errors import AlreadyExists, NotFound
from p2pident.formats.libp2p import node_key
from p2pident.ids import PeerId
from p2pident.store import files
from p2pident.store.reading import warn_of_unused_password


@click.command("init")
@click.argument("file", type=options.PATH)
@options.reads_key
@choices.makes_key
@options.password_file()
@options.no_password
@choices.sets_cost
def init_command(
    file: str,
    reading: Reading,
    new_key: NewKey,
    password: PasswordSource,
    no_password: bool,
    unlock_time: float | None,
) -> None:
    """Load or create a node key, and print its peer ID.

    A key is created only where no file is. An existing file is never changed.
    """
    if os.path.basename(file).lower() == "swarm.key":
        output.warn(
            f"{file} is a node key, but Kubo takes a swarm.key for a private network's key, and "
            "will not start on this one; give it another name, and make the network's key with "
            + _shell.suggested("swarm-key", file)
        )
    if not files.exists(inputs.named_file(file)):
        if reading.expect is not None:
            raise NotFound(
                f"{file} does not exist, so it cannot be the expected peer's", "restore it"
            )
        if file.startswith("vault:"):
            raise click.UsageError("FILE must name a file; a vault gets keys from `vault add`")
        format = reading.format or node_key.NAME
        if unlock_time is not None and format != node_key.NAME:
            raise click.UsageError(f"--unlock-time is for the {node_key.NAME} format alone")
        # If another process creates it first, that one's key is the node's.
        with new_key.generate(reading.key_type) as key, contextlib.suppress(AlreadyExists):
            new, cost = password.to_write(file, no_password), choices.tuned_cost(unlock_time)
            store.save(file, key, password=new, format=format, cost=cost or DEFAULT_COST)
            output.result(PeerId.from_public_key(key.public_key))
            return
    subject = inputs.open_file(file, reading, password)
    with subject.private_key() as key:
        new_key.check(key.public_key)
        if subject.found.unlock is None and not no_password and password.given:
            warn_of_unused_password(file)
        output.result(PeerId.from_public_key(key.public_key))
