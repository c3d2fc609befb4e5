"""The `swarm-key` command."""

import contextlib
import os
import re

import click

from p2pident import _shell
from p2pident._protocols import pnet
from p2pident._wire import text
from p2pident.cli import inputs, network, options, output
from p2pident.errors import AlreadyExists, InvalidArgument, InvalidKey, P2PIdentError
from p2pident.formats.documents import fields, syntax
from p2pident.formats.source import Source
from p2pident.store import files

# The digits, perhaps behind what is left of the two lines that come before them.
_IN_HEX = re.compile(r"(?:/?key/swarm/psk/1\.0\.0/?)?(?:/?base16/?)?(?:0x)?([0-9a-fA-F]{64})")
_FIELD = re.compile(r"(?i)(cluster[._]secret|swarm_?key)$")


def _key_in_value(data: bytes) -> bytes:
    if digits := _IN_HEX.fullmatch(text.token(text.decode(data) or "")):
        return bytes.fromhex(digits[1])
    return pnet.decode_swarm_key(data)


def _key_to_import(data: bytes) -> bytes:
    tree = None if data.startswith(pnet.HEADER.encode()) else syntax.parse(Source(data))
    if tree is None:
        return _key_in_value(data)
    keys = {
        _key_in_value(field.value)
        for field in fields.flatten(tree, whole=True)
        if pnet.HEADER.encode() in field.value or (field.value and _FIELD.search(field.label))
    }
    if len(keys) != 1:
        raise InvalidKey(
            f"the document holds {len(keys) or 'no'} swarm keys or cluster secrets",
            "put the 64 hex digits of the one that you mean in a file of their own",
        )
    return keys.pop()


def _import(file: str, source: str) -> bytes:
    if _IN_HEX.fullmatch(source) and not os.path.lexists(source):
        raise InvalidArgument(
            "the argument is a secret, which other users and your shell's history can see",
            "put it in a file, or pipe it in and pass --import -",
        )
    data = inputs.read_bytes(source)
    with files.naming("standard input" if source == inputs.STDIN else source):
        key = _key_to_import(data)
    with contextlib.suppress(AlreadyExists):
        files.write_file(file, pnet.encode_swarm_key(key))
        return key
    with files.locked(file):
        with contextlib.suppress(InvalidKey):
            # Only a file that holds this very key can be written again with nothing lost.
            if pnet.decode_swarm_key(old := files.read_file(file, 2**20)) == key:
                if pnet.why_kubo_refuses(old) is not None:
                    files.write_file(file, pnet.encode_swarm_key(key), mode=None, replace=True)
                return key
        raise AlreadyExists(
            f"{file} is no swarm.key with this key, and was left as it is",
            "choose another name, or move that file away first",
        )


def _load_or_create(file: str) -> bytes:
    # If another process creates it first, that one's key is the network's.
    with contextlib.suppress(AlreadyExists):
        files.write_file(file, pnet.encode_swarm_key(os.urandom(pnet.KEY_SIZE)))
    try:
        return network.read_swarm_key(file)
    except InvalidKey as error:
        try:
            _key_to_import(inputs.read_bytes(file))
        except P2PIdentError:
            raise error from None
        command = _shell.suggested("swarm-key", f"{file}.new", "--import", _shell.as_argument(file))
        raise InvalidKey(error.cause, f"to make a swarm.key of it, run {command}") from None


@click.command("swarm-key")
@click.argument("file", type=options.PATH)
@click.option(
    "--import",
    "source",
    type=options.PATH,
    metavar="SOURCE",
    help="Take the key from a damaged swarm.key, 64 hex digits or ipfs-cluster's service.json.",
)
def swarm_key_command(file: str, source: str | None) -> None:
    """Load or create a private network's key.

    It prints the key's fingerprint, which Kubo logs as it starts. A key is created only where no
    file is, and is never replaced by another.
    """
    file = inputs.named_file(file)
    key = _load_or_create(file) if source is None else _import(file, source)
    output.result(pnet.fingerprint(key))
