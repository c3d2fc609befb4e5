"""Checks on the arguments of the public calls, with errors that show the right call."""

from p2pident._sealing import Argon2Cost, KdfLimits
from p2pident.errors import InvalidArgument
from p2pident.formats.base import Key
from p2pident.ids import PeerId
from p2pident.keys import PrivateKey, PublicKey

_TEXT_OR_BYTES = str | bytes | bytearray | memoryview
# What each argument takes, and what to pass.
_TAKES = {
    "data": (
        _TEXT_OR_BYTES,
        "pass the key's text or bytes, such as path.read_bytes(), or use p2pident.store.load(path)",
    ),
    "phrase": (_TEXT_OR_BYTES, "pass the words as one string"),
    "password": (_TEXT_OR_BYTES | None, "pass the password as a str or bytes"),
    "passphrase": (str, 'pass text, as in passphrase="..."'),
    "field": (str | None, 'pass a name, as in field="Identity.PrivKey"'),
    "comment": (str | None, 'pass text, as in comment="laptop"'),
    "cost": (Argon2Cost, "pass an Argon2Cost(...), or leave it out"),
    "limits": (KdfLimits, "pass a KdfLimits(...), or leave it out"),
}


def check_types(**arguments: object) -> None:
    for name, value in arguments.items():
        types, remedy = _TAKES[name]
        if not isinstance(value, types):
            raise InvalidArgument(f"`{name}` cannot be of type {type(value).__name__}", remedy)


def as_key(value: object) -> Key:
    """A key as it is, an Identity's private key, or the public key inside a peer ID."""
    key = value.public_key if isinstance(value, PeerId) else getattr(value, "private_key", value)
    if not isinstance(key, PrivateKey | PublicKey):
        raise InvalidArgument(
            f"this {type(value).__name__} holds no key to write",
            'pass the key first, as in dump_key(identity.private_key, "pem")',
        )
    return key
