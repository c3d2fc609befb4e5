"""The `sign` command."""

import click

from p2pident._wire import multibase
from p2pident.cli import inputs, options, output
from p2pident.cli.passwords import PasswordSource
from p2pident.cli.reading import Reading
from p2pident.cli.signatures import check_one_stdin, read_message, scheme_option, with_prefix
from p2pident.formats.dep2p import signature as go_dep2p


@click.command("sign")
@click.argument("key", type=options.PATH)
@click.argument("message_file", type=options.PATH)
@scheme_option
@options.reads_key
@options.password_file()
def sign_command(
    key: str, message_file: str, scheme: str, reading: Reading, password: PasswordSource
) -> None:
    """Print a file's signature: in hex, or for Kubo in multibase.

    KEY is a key file, a node's data folder, vault:FILE:NAME or agent:PEER_ID.
    """
    check_one_stdin(key, message_file)
    message = with_prefix(read_message(message_file), scheme)
    signer = inputs.open_signer(key, reading, password)
    signature = signer.sign(message)
    if scheme == "go-dep2p":
        signature = go_dep2p.from_libp2p(signer.public_key, signature)
    output.result(multibase.encode(signature, "base64url") if scheme == "kubo" else signature.hex())
