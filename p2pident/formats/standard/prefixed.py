"""Eidetica's string: `ed25519:` and 32 bytes in base64, for public and private keys alike."""

from p2pident._wire import multibase
from p2pident.errors import AmbiguousKey
from p2pident.formats.base import Found, Key, Options, cannot_hold, damaged
from p2pident.formats.source import Source
from p2pident.keys import KeyType, PrivateKey, bare, ed25519

_PREFIX = "ed25519:"


def read(source: Source) -> Found | None:
    if not source.token.startswith(_PREFIX):
        return None
    try:
        raw = multibase.decode_base64(source.token.removeprefix(_PREFIX))
    except ValueError as error:
        raise damaged("prefixed key", error) from None
    if source.format == "prefixed-public":
        return Found("prefixed", ed25519.Public(raw))
    # Every public key is a point, and so is one seed in sixteen.
    if source.format != "prefixed-private" and ed25519.is_point(raw):
        raise AmbiguousKey(
            "this ed25519: string fits both a public and a private key; "
            "pass --from prefixed-public or --from prefixed-private (format=)"
        )
    return Found("prefixed", ed25519.from_seed(raw))


def write(key: Key, _: Options) -> bytes:
    if key.key_type is not KeyType.ED25519:
        raise cannot_hold("prefixed", key)
    raw = bare.private_bytes(key) if isinstance(key, PrivateKey) else key.to_raw()
    return (_PREFIX + multibase.encode_base64(raw)).encode()
