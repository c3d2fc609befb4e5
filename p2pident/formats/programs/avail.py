"""The Avail light client's setting `secret_key = { key = "HEX" }` or `{ seed = "any text" }`."""

import hashlib
import re

from p2pident.errors import UnknownFormat
from p2pident.formats.base import Found
from p2pident.formats.source import Source
from p2pident.keys import bare

NAME = "avail"
_EVIDENCE = "it is the secret_key of an Avail config"
_HEX_KEY = re.compile(rb"(0x)?[0-9a-fA-F]{64}")
_TEMPLATE_VARIABLE = re.compile(rb"\$\{\w+\}")
_MAY_BE_ANOTHER_PROGRAMS = (
    "secret_key.seed is hashed as text, as Avail does, though it looks like a key in hex; "
    'if the file is Avail\'s, pass `format="avail"`, and otherwise `format="hex"` and `key_type=`'
)


def _of_seed(source: Source) -> Found:
    if _TEMPLATE_VARIABLE.fullmatch(source.data):
        raise UnknownFormat(
            "the seed is a variable that was never filled in",
            "pass the config that was made from this template",
        )
    key = bare.private_key("Ed25519", hashlib.sha3_256(source.data).digest())
    is_in_doubt = _HEX_KEY.fullmatch(source.data) and source.format != NAME
    warning = _MAY_BE_ANOTHER_PROGRAMS if is_in_doubt else None
    return Found(NAME, key, warning=warning, evidence=_EVIDENCE)


def read(source: Source) -> Found | None:
    """`source` is the value of one field."""
    if source.section.split()[-1:] != ["secret_key"]:
        return None
    if source.name == "seed":
        return _of_seed(source)
    if source.name == "key" and _HEX_KEY.fullmatch(source.data):
        return Found(NAME, bare.private_key("Ed25519", source.blobs["hex"]), evidence=_EVIDENCE)
    return None
