"""The `convert` command."""

import click

from p2pident._shell import as_argument, suggested
from p2pident.cli import format_list, inputs, options
from p2pident.cli.passwords import PasswordSource
from p2pident.cli.reading import Reading
from p2pident.cli.writing import Writing, check_output, writes_key
from p2pident.store import advice, overwrite
from p2pident.store.overwrite import Content


@click.command("convert", cls=format_list.Command)
@click.argument("input", type=options.PATH)
@writes_key
@options.reads_key
@options.password_file()
def convert_command(
    input: str, writing: Writing, reading: Reading, password: PasswordSource
) -> None:
    """Write a key in another format.

    Nothing is written unless it reads back as the same key.
    """
    if writing.path is not None and not writing.public and overwrite.is_config(writing.path):
        words = [as_argument(writing.path), "--backup", "old.key", *advice.options_of(reading)]
        words += ["--password-file", password.path] if password.path else []
        restore = suggested("restore", input, *words)
        remedy = f"to replace the key alone, stop the node and run {restore}"
        raise overwrite.lost_config(writing.path, remedy)
    subject = inputs.open_input(input, reading, password)
    found = subject.found
    if writing.path is not None:
        # With no tag, a wrong password gives some other key, which must not replace a real one.
        if found.warning is not None or not (found.authenticated or reading.expect):
            overwrite.check(writing.path, Content.NO_SECRET)
        if found.is_private and writing.public and reading.field:
            check_output(writing.path, writing.force, found.file)
    writing.write(subject.public_key() if writing.public else subject.key(), found.comment)
