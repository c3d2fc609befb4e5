"""The libp2p key protobuf, in binary or as text, and py-libp2p's variant of it."""

import re

from p2pident._wire import der, multibase
from p2pident.errors import AmbiguousKey, InvalidKey
from p2pident.formats.base import Found, Key, Options, cannot_hold
from p2pident.formats.source import Source
from p2pident.keys import KeyType, PrivateKey, PublicKey, bare, ed25519
from p2pident.keys.base import unwrap, wrap

_START = re.compile(rb"\x08[\x00-\x03]\x12")


def _is_private(key_type: KeyType, raw: bytes) -> bool:
    if key_type is KeyType.ED25519:
        return len(raw) != 32
    if key_type is KeyType.SECP256K1:
        return len(raw) == 32
    try:
        return der.Reader(raw).enter().next_tag == der.INTEGER
    except ValueError:
        return False


def _short_ed25519(raw: bytes, encoding: str, named_format: str | None) -> Key:
    """py-libp2p saves an Ed25519 seed in the very shape of a public key."""
    public_key = ed25519.Public(raw)
    if named_format is not None:
        return ed25519.from_seed(raw) if named_format == "py-libp2p" else public_key
    try:
        public_key.validate()
    except InvalidKey:
        return ed25519.from_seed(raw)
    if encoding == "binary":
        raise AmbiguousKey(
            "these 36 bytes fit both a py-libp2p private key and a libp2p public key; "
            "pass --from py-libp2p or --from libp2p (format=)"
        )
    return public_key


def read(source: Source) -> Found | None:
    for encoding, blob in source.blobs.items():
        if not _START.match(blob):
            continue
        key_type, raw = unwrap(blob)
        name = "libp2p-base64" if encoding == "base64" else "libp2p"
        if key_type is KeyType.ED25519 and len(raw) == 32:
            key = _short_ed25519(raw, encoding, source.format)
            return Found("py-libp2p" if isinstance(key, PrivateKey) else name, key)
        if _is_private(key_type, raw):
            return Found(name, PrivateKey.from_raw(key_type, raw))
        return Found(name, PublicKey.from_raw(key_type, raw))
    return None


def write(key: Key, _: Options) -> bytes:
    return key.to_protobuf()


def write_base64(key: Key, _: Options) -> bytes:
    return multibase.encode_base64(key.to_protobuf()).encode()


def write_py_libp2p(key: PrivateKey, _: Options) -> bytes:
    if key.key_type is KeyType.ECDSA:
        raise cannot_hold("py-libp2p", key)
    return wrap(key.key_type.value, bare.private_bytes(key))
