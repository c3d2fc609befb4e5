"""The `id` command."""

import dataclasses

import click

from p2pident.cli import format_list, id_forms, inputs, options, output
from p2pident.cli.inputs import Subject
from p2pident.cli.passwords import PasswordSource
from p2pident.cli.reading import Reading


def _name_of(subject: Subject, form: str | None) -> str:
    found = subject.found
    if form is None and found.network_id:
        form = id_forms.node_id_form(found, subject.public_key())
        output.warn(
            f"this is the ID that {found.program}'s network gives the key, which is not its "
            f"libp2p peer ID; pass --as {form} to mean that, or --as base58 for libp2p's"
        )
    elif form == "node-id" and (meant := id_forms.node_id_form(found, subject.public_key())):
        output.warn(
            f"--as node-id gives DeP2P's node ID; for the one that this node's own network uses, "
            f"pass --as {meant}"
        )
    return id_forms.of_subject(form or "base58", subject)


@click.command("id", cls=format_list.Command)
@click.argument("input", type=options.PATH)
@click.option(
    "--lines", "each_line", is_flag=True, help="INPUT is a list; print the ID of each entry."
)
@click.option(
    "--as",
    "form",
    type=click.Choice(id_forms.FORMS, case_sensitive=False),
    help="The form of the peer ID, or the key's name in another network; base58 by default.",
)
@click.option("--no-validate", is_flag=True, help="Skip the curve check; needs --from.")
@options.reads_key
@options.password_file()
def id_command(
    input: str,
    each_line: bool,
    form: str | None,
    no_validate: bool,
    reading: Reading,
    password: PasswordSource,
) -> None:
    """Print a peer ID.

    INPUT is a node's data folder, a key file, - for standard input, or a literal peer ID, CID,
    multiaddr, did:key, enode, ENR or encoded public key. With --lines, it is a list with lines or
    commas between its entries, or a JSON, YAML or TOML file that holds one.
    """
    if no_validate:
        # The check is also what tells most seeds from public keys, so the user must say instead.
        if reading.format is None:
            raise click.UsageError("--no-validate needs --from")
        reading = dataclasses.replace(reading, validate=False)
    if not each_line:
        subject = inputs.open_input(input, reading, password)
        id_forms.check_stated_key(subject, password)
        output.result(_name_of(subject, form))
        return
    from p2pident.cli import bulk

    if not bulk.print_each_id(input, form or "base58", reading, password):
        raise click.exceptions.Exit(1)
