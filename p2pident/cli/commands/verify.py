"""The `verify` command."""

import contextlib
import json
import os
from collections.abc import Callable

import click

from p2pident._wire import multibase, text
from p2pident.cli import inputs, options, output
from p2pident.cli.passwords import PasswordSource
from p2pident.cli.reading import Reading
from p2pident.cli.signatures import check_one_stdin, read_message, scheme_option
from p2pident.errors import InvalidSignature
from p2pident.formats.dep2p import signature as go_dep2p
from p2pident.ids.peer_id import check_expected
from p2pident.keys import PublicKey

_SHORTEST_SIGNATURE = 60
_NOT_HEX = (
    "hex, or a file of hex",
    "pass what `p2pident sign` printed, or for Kubo's, --scheme kubo",
)
_NOT_KUBOS = "Kubo's multibase or JSON, or a file of either", "pass what `ipfs key sign` printed"


def _from_hex(spelling: str) -> bytes:
    return multibase.decode_hex(text.token(spelling))


def _from_kubo(spelling: str, signer: PublicKey) -> bytes:
    """Multibase, alone or in the JSON that `ipfs key sign` prints."""
    if "{" not in spelling:
        return multibase.decode(text.token(spelling))
    match json.loads(text.trim(spelling)):
        case {"Signature": str(signature), "Key": {"Id": str(stated_id)}}:
            check_expected(signer, stated_id)
            return multibase.decode(signature)
        case {"Signature": str(signature)}:
            return multibase.decode(signature)
    raise ValueError("it has no Signature")


def _signature(argument: str, decode: Callable[[str], bytes], expected: str, remedy: str) -> bytes:
    # A signature means itself, though a short file name may well decode too.
    with contextlib.suppress(ValueError, RecursionError):
        if len(signature := decode(argument)) >= _SHORTEST_SIGNATURE:
            return signature
    if argument == inputs.STDIN or os.path.lexists(argument):
        argument = text.decode(inputs.read_bytes(argument)) or "?"
    with contextlib.suppress(ValueError, RecursionError):
        if len(signature := decode(argument)) >= _SHORTEST_SIGNATURE:
            return signature
    raise InvalidSignature(f"the signature is cut short, or is not {expected}", remedy)


@click.command("verify")
@click.argument("key_or_id", type=options.PATH)
@click.argument("message_file", type=options.PATH)
@click.argument("signature", type=options.PATH)
@scheme_option
@options.reads_key
@options.password_file()
def verify_command(
    key_or_id: str,
    message_file: str,
    signature: str,
    scheme: str,
    reading: Reading,
    password: PasswordSource,
) -> None:
    """Check a signature.

    SIGNATURE is text or a file: hex, or Kubo's multibase or JSON.
    """
    check_one_stdin(key_or_id, message_file, signature)
    public_key = inputs.open_input(key_or_id, reading, password).public_key()
    if scheme == "kubo":
        decoded = _signature(signature, lambda given: _from_kubo(given, public_key), *_NOT_KUBOS)
    else:
        decoded = _signature(signature, _from_hex, *_NOT_HEX)
    if scheme == "go-dep2p":
        decoded = go_dep2p.to_libp2p(public_key, decoded)
    public_key.verify(read_message(message_file, scheme), decoded)
    output.result("valid")
