"""The `id` command."""

import dataclasses

import click

from p2pident.cli import id_forms, inputs, options, output
from p2pident.cli.passwords import PasswordSource
from p2pident.cli.reading import Reading


@click.command("id")
@click.argument("input")
@click.option("--lines", "each_line", is_flag=True, help="INPUT has one key or ID on each line.")
@click.option(
    "--as",
    "form",
    type=click.Choice(id_forms.FORMS, case_sensitive=False),
    default="base58",
    help="The form of ID to print; base58 by default.",
)
@click.option("--no-validate", is_flag=True, help="Skip the curve check; needs --from.")
@options.reads_key
@options.password_file()
def id_command(
    input: str,
    each_line: bool,
    form: str,
    no_validate: bool,
    reading: Reading,
    password: PasswordSource,
) -> None:
    """Print a peer ID.

    INPUT is a node's data folder, a key file, - for standard input, or a literal peer ID, CID,
    multiaddr, did:key, enode, ENR or encoded public key.
    """
    if no_validate:
        # The check is also what tells most seeds from public keys, so the user must say instead.
        if reading.format is None:
            raise click.UsageError("--no-validate needs --from")
        reading = dataclasses.replace(reading, validate=False)
    if not each_line:
        output.result(id_forms.of_subject(form, inputs.open_input(input, reading, password)))
        return
    from p2pident.cli import bulk

    if not bulk.print_each_id(input, form, reading, password):
        raise click.exceptions.Exit(1)
