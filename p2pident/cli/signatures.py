"""What `sign` and `verify` share."""

import click

from p2pident.cli import inputs

# Ed25519 reads a message twice, so all of it is held in memory.
_MAX_MESSAGE_SIZE = 256 * 1024 * 1024
_KUBO_PREFIX = b"libp2p-key signed message:"

scheme_option = click.option(
    "--scheme",
    type=click.Choice(["libp2p", "kubo", "go-dep2p"], case_sensitive=False),
    default="libp2p",
    help="Whose signature: libp2p's own, that of `ipfs key sign`, or go-dep2p's.",
)


def check_one_stdin(*arguments: str) -> None:
    if arguments.count(inputs.STDIN) > 1:
        raise click.UsageError("only one argument can be standard input")


def read_message(file: str) -> bytes:
    return inputs.read_bytes(file, _MAX_MESSAGE_SIZE)


def with_prefix(message: bytes, scheme: str) -> bytes:
    return _KUBO_PREFIX + message if scheme == "kubo" else message
