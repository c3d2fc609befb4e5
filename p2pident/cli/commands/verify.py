"""The `verify` command."""

import contextlib
import json
import os

import click

from p2pident._wire import multibase, text
from p2pident.cli import inputs, options, output
from p2pident.cli.passwords import PasswordSource
from p2pident.cli.reading import Reading
from p2pident.cli.signatures import check_one_stdin, read_message, scheme_option, with_prefix
from p2pident.errors import InvalidSignature, P2PIdentError
from p2pident.formats.dep2p import signature as go_dep2p
from p2pident.ids.peer_id import check_expected
from p2pident.keys import PublicKey

_SHORTEST_SIGNATURE = 60
_EXPECTED = (
    "hex or base64, or a file of either or of bytes",
    "pass what `p2pident sign` printed, or for Kubo's, --scheme kubo",
)
_EXPECTED_OF_KUBO = "Kubo's multibase or JSON", "pass what `ipfs key sign` printed"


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


def _readings(given: list[bytes], scheme: str, signer: PublicKey) -> list[bytes]:
    """All that the bytes may stand for. A wrong reading does no harm, since it cannot verify."""
    readings = []
    for data in given:
        spelling = text.decode(data) or ""
        token = text.token(spelling)
        with contextlib.suppress(ValueError, RecursionError):
            if scheme == "kubo":
                readings.append(_from_kubo(spelling, signer))
        for decode in (multibase.decode_hex, multibase.decode_base64):
            with contextlib.suppress(ValueError):
                readings.append(decode(token))
                break  # hex would decode as base64 too
        if not (token and token.isascii()):
            readings.append(data)
    return [each for each in readings if len(each) >= _SHORTEST_SIGNATURE]


def _verify(key: PublicKey, message: bytes, scheme: str, given: list[bytes]) -> None:
    expected, remedy = _EXPECTED_OF_KUBO if scheme == "kubo" else _EXPECTED
    failure = InvalidSignature(f"the signature is cut short, or is not {expected}", remedy)
    for signature in _readings(given, scheme, key):
        try:
            if scheme == "go-dep2p":
                signature = go_dep2p.to_libp2p(key, signature)
            return key.verify(with_prefix(message, scheme), signature)
        except InvalidSignature as error:
            failure = error
    raise failure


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

    SIGNATURE is hex, base64, or Kubo's multibase or JSON. It may be in a file, and there it may
    be binary too.
    """
    check_one_stdin(key_or_id, message_file, signature)
    public_key = inputs.open_input(key_or_id, reading, password).public_key()
    message, given = read_message(message_file), [os.fsencode(signature)]
    if signature == inputs.STDIN or os.path.lexists(signature):  # a long path may be base64 too
        given.append(inputs.read_bytes(signature))
    try:
        _verify(public_key, message, scheme, given)
    except InvalidSignature as error:
        try:
            _verify(public_key, message, "kubo", given)
        except P2PIdentError:
            raise error from None
        raise InvalidSignature("this is a signature of Kubo's kind", "pass --scheme kubo") from None
    output.result("valid")
