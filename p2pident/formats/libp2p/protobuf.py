"""The libp2p key protobuf, in binary or as text, and py-libp2p's and jvm-libp2p's variants."""

import contextlib
import re
from dataclasses import replace

from p2pident._wire import der, multibase
from p2pident.errors import AmbiguousKey, DamagedData
from p2pident.formats import halves
from p2pident.formats.base import Found, Key, Options, cannot_hold
from p2pident.formats.source import Source
from p2pident.keys import KeyType, PrivateKey, PublicKey, bare, ed25519
from p2pident.keys.base import unwrap, wrap

_START = re.compile(rb"\x08[\x00-\x03]\x12")
_SEEDED = "py-libp2p"
_MAY_BE_A_SEED = (
    "this is read as a public key, but py-libp2p and jvm-libp2p save a private key in the same "
    "shape; if it is theirs, any output holds the secret, so share none and pass "
    '`format="py-libp2p"`; if it is public, name it so or pass `format="libp2p"`'
)


def _parse(key_type: KeyType, raw: bytes) -> Key:
    if key_type is KeyType.ED25519:
        return PrivateKey.from_raw(key_type, raw)
    if key_type is KeyType.SECP256K1:
        # Java writes the scalar as a signed integer: no leading zeros, but one before a high bit.
        if len(raw) <= 32 or (len(raw) == 33 and raw[0] == 0):
            return PrivateKey.from_raw(key_type, raw[-32:].rjust(32, b"\0"))
        return PublicKey.from_raw(key_type, raw)
    from p2pident.formats.standard import pkcs

    if key_type is KeyType.ECDSA and pkcs.shape(raw) == "pkcs8":
        return PrivateKey.from_raw(key_type, pkcs.from_pkcs8(raw).to_raw())
    try:
        is_private = der.Reader(raw).enter().next_tag == der.INTEGER
    except ValueError:
        is_private = False
    return (PrivateKey if is_private else PublicKey).from_raw(key_type, raw)


def _seed_or_public(raw: bytes, name: str, is_binary: bool, source: Source) -> Found:
    """The 36-byte rule of docs/formats.md."""
    if source.format in ("libp2p", "libp2p-base64"):
        # Text has had the warning below, which offers this option as the way to end it.
        return halves.as_public(name, ed25519.Public(raw), source, is_sure=not is_binary)
    if decided := halves.public_or_seed(raw, source):
        key, reason = decided
        return Found(_SEEDED if isinstance(key, PrivateKey) else name, key, decided_by=reason)
    halves.check_nothing_was_expected(source)
    if is_binary or halves.is_named_secret(source):
        raise AmbiguousKey(
            "these 36 bytes fit both a py-libp2p private key and a libp2p public key",
            'pass `format="py-libp2p"` or `format="libp2p"`',
        )
    warning = None if halves.is_meant_as_public(source) else _MAY_BE_A_SEED
    return Found(name, ed25519.Public(raw), warning=warning)


def read(source: Source, *, is_seed: bool = False) -> Found | None:
    for encoding, blob in source.blobs.items():
        if not _START.match(blob):
            continue
        key_type, raw = unwrap(blob)
        name = "libp2p-base64" if encoding == "base64" else "libp2p"
        if key_type is not KeyType.ED25519 or len(raw) != 32:
            return Found(name, _parse(key_type, raw))
        if is_seed and source.format is not None:
            return Found(_SEEDED, ed25519.from_seed(raw), decided_by="--from")
        return _seed_or_public(raw, name, encoding == "binary", source)
    return None


def read_unmistakable(source: Source) -> Found | None:
    """An Ed25519 key with both its halves, which most nodes have and no other format resembles."""
    is_pair = (len(x) == 68 and x.startswith(b"\x08\x01\x12\x40") for x in source.blobs.values())
    return read(source) if any(is_pair) else None


def read_armored(source: Source) -> Found | None:
    """Many programs put the protobuf in a PEM block, each under a label of its own."""
    with contextlib.suppress(DamagedData):  # a block's own reader says what is wrong with it
        for block in source.key_blocks()[:1]:
            # A bare key, or an encrypted one, may start as a protobuf does by chance.
            if not block.headers and len(data := block.decode()) not in (32, 64):
                inner = replace(source, data=data, name=block.label)
                return read(inner) if _START.match(data) else None
    return None


def read_seeded(source: Source) -> Found | None:
    """For the stacks that save an Ed25519 key as its seed alone."""
    return read(source, is_seed=True)


def write(key: Key, _: Options) -> bytes:
    return key.to_protobuf()


def write_base64(key: Key, _: Options) -> bytes:
    return multibase.encode_base64(key.to_protobuf()).encode()


def write_py_libp2p(key: PrivateKey, _: Options) -> bytes:
    if key.key_type is KeyType.ECDSA:
        raise cannot_hold("py-libp2p", key)
    return wrap(key.key_type.value, bare.private_bytes(key))


def write_jvm_libp2p(key: PrivateKey, _: Options) -> bytes:
    raw = bare.private_bytes(key)
    if key.key_type is KeyType.SECP256K1:
        raw = der.Reader(der.encode_integer(int.from_bytes(raw))).read(der.INTEGER)
    elif key.key_type is KeyType.ECDSA:  # as Bouncy Castle has PKCS#8: the whole SEC1 key inside
        algorithm = der.sequence(key.public_key.to_raw()).read(der.SEQUENCE)
        parts = der.encode(der.SEQUENCE, algorithm), der.encode(der.OCTET_STRING, key.to_raw())
        raw = der.encode(der.SEQUENCE, der.encode_integer(0), *parts)
    return wrap(key.key_type.value, raw)
