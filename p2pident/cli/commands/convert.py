"""convert."""

import click

from p2pident.cli import inputs, options
from p2pident.cli.passwords import PasswordSource
from p2pident.cli.reading import Reading
from p2pident.cli.writing import Writing, check_apart, writes_key


@click.command("convert")
@click.argument("input")
@writes_key
@options.reads_key
@options.password_file()
def convert_command(
    input: str, writing: Writing, reading: Reading, password: PasswordSource
) -> None:
    """Write a key in another format, once it is seen to read back the same."""
    subject = inputs.open_input(input, reading, password)
    found = subject.found
    if writing.path is not None:
        if found.is_private and writing.public:
            check_apart(writing.path, input, "its private key")
        # With no tag, a wrong password would put some other key in place of the only copy.
        elif not found.authenticated and reading.expect is None:
            check_apart(writing.path, input, "its key if the password is wrong")
        elif found.warning is not None:
            check_apart(writing.path, input, "its key if it was misread")
    writing.write(subject.public_key() if writing.public else subject.key(), found.comment)
