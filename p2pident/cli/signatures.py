"""sign and verify."""

import contextlib
import os

import click

from p2pident._wire import multibase, text
from p2pident.cli import inputs, options, output
from p2pident.cli.inputs import Reading
from p2pident.cli.passwords import PasswordSource
from p2pident.errors import InvalidSignature

# Ed25519 reads a message twice, so all of it is held in memory.
_MAX_MESSAGE_SIZE = 256 * 1024 * 1024


def _check_one_stdin(*arguments: str) -> None:
    if arguments.count(inputs.STDIN) > 1:
        raise click.UsageError("only one argument can be standard input")


def _signature(argument: str) -> bytes:
    with contextlib.suppress(ValueError):
        if len(signature := multibase.decode_hex(text.token(argument))) >= 8:
            return signature
    if argument == inputs.STDIN or os.path.lexists(argument):
        argument = text.decode(inputs.read_bytes(argument)) or "binary"
    try:
        return multibase.decode_hex(text.token(argument))
    except ValueError:
        raise InvalidSignature(
            "the signature is not hex, or a file of hex; pass what `p2pident sign` printed"
        ) from None


@click.command("sign")
@click.argument("key")
@click.argument("message_file")
@options.reads_key
@options.password_file()
def sign_command(key: str, message_file: str, reading: Reading, password: PasswordSource) -> None:
    """Print the libp2p signature of a file, in hex.

    KEY is a private key file, or agent:PEER_ID for a key in the ssh-agent.
    """
    _check_one_stdin(key, message_file)
    message = inputs.read_bytes(message_file, _MAX_MESSAGE_SIZE)
    output.result(inputs.open_signer(key, reading, password).sign(message).hex())


@click.command("verify")
@click.argument("key_or_id")
@click.argument("message_file")
@click.argument("signature")
@options.reads_key
@options.password_file()
def verify_command(
    key_or_id: str, message_file: str, signature: str, reading: Reading, password: PasswordSource
) -> None:
    """Check a signature, given in hex or as a file of hex."""
    _check_one_stdin(key_or_id, message_file, signature)
    public_key = inputs.open_input(key_or_id, reading, password).public_key()
    public_key.verify(inputs.read_bytes(message_file, _MAX_MESSAGE_SIZE), _signature(signature))
    output.result("valid")
