"""go-waku's `nodekey`: the `crypto` object of an Ethereum keystore, with nothing around it."""

from dataclasses import replace

from p2pident.formats.base import Found
from p2pident.formats.ethereum import keystore
from p2pident.formats.source import Source

NAME = "go-waku"


def read(source: Source) -> Found | None:
    if not {"ciphertext", "cipherparams", "kdfparams"} <= source.json.keys():
        return None
    found = keystore.read_crypto(source.json)
    return found if found.contents else replace(found, format=NAME)
