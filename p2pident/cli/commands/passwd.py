"""The `passwd` command."""

import click

from p2pident import store
from p2pident.cli import choices, inputs, options, output
from p2pident.cli.passwords import PasswordSource
from p2pident.cli.reading import Reading
from p2pident.store.key_file import check_rewritable


@click.command("passwd")
@click.argument("file", type=options.PATH)
@options.password_file()
@options.new_password_file
@options.no_password
@choices.sets_cost
def passwd_command(
    file: str,
    password: PasswordSource,
    new_password: PasswordSource,
    no_password: bool,
    unlock_time: float | None,
) -> None:
    """Change a node key's password. The identity stays."""
    subject = inputs.open_file(inputs.named_file(file), Reading(None, None, None), password)
    check_rewritable(file, subject.found)
    old = None if subject.found.unlock is None else password.to_open(file)
    new = new_password.to_write(file, no_password)
    store.change_password(
        file, password=old, new_password=new, cost=choices.tuned_cost(unlock_time)
    )
    output.result(subject.peer_id())
