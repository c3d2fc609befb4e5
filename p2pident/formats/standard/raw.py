"""Bare seeds, scalars and points. They do not say what they are, so the caller must."""

import contextlib

from p2pident._wire import multibase
from p2pident.errors import AmbiguousKey, InvalidKey
from p2pident.formats.base import Found, Key, Options, cannot_hold
from p2pident.formats.source import Source
from p2pident.keys import KeyType, PrivateKey, PublicKey, bare

_SECRET_CURVES = {
    (KeyType.ED25519, 32): "Ed25519",
    (KeyType.SECP256K1, 32): "secp256k1",
    (KeyType.ECDSA, 32): "P-256",
    (KeyType.ECDSA, 48): "P-384",
    (KeyType.ECDSA, 66): "P-521",
}
_POINT_CURVES = {
    32: ("Ed25519",),
    **dict.fromkeys((33, 65), ("secp256k1", "P-256")),
    **dict.fromkeys((49, 97), ("P-384",)),
    **dict.fromkeys((67, 133), ("P-521",)),
}
_SEED_AND_PUBLIC = 64


def _secret(data: bytes, key_type: KeyType | None) -> PrivateKey | None:
    if len(data) == _SEED_AND_PUBLIC:
        return bare.private_key("Ed25519", data)
    if key_type is not None:
        curve = _SECRET_CURVES.get((key_type, len(data)))
        return bare.private_key(curve, data) if curve else None
    if len(data) == 32:
        raise AmbiguousKey(
            "32 raw bytes fit Ed25519, secp256k1 and ECDSA alike; pass --type (key_type=) "
            "for a private key, or --from raw-public (format=) for a public one"
        )
    if len(data) in (48, 66):
        raise AmbiguousKey(
            f"{len(data)} raw bytes are in no known format; "
            "if they are a P-384 or P-521 scalar, pass --type ecdsa (key_type=)"
        )
    return None


def _point(data: bytes, key_type: KeyType | None) -> PublicKey | None:
    curves = _POINT_CURVES.get(len(data), ())
    if len(curves) > 1 and key_type is not None:
        curves = ("secp256k1",) if key_type is KeyType.SECP256K1 else ("P-256",)
    if len(curves) == 1:
        return bare.public_key(curves[0], data)
    if len(data) == 33:
        raise AmbiguousKey(
            "a compressed point fits both secp256k1 and P-256; "
            "pass --type secp256k1 or --type ecdsa (key_type=)"
        )
    for curve in curves:  # an uncompressed point lies on one curve only
        with contextlib.suppress(InvalidKey):
            return bare.public_key(curve, data)
    return None


def _looks_like_point(data: bytes) -> bool:
    return len(data) != 32 and len(data) in _POINT_CURVES and data[0] in (2, 3, 4)


def read_private(source: Source) -> Found | None:
    blobs = source.blobs
    candidates = [("raw", blobs.get("binary")), ("hex", blobs.get("hex"))]
    if len(blobs.get("base64", b"")) in (32, _SEED_AND_PUBLIC):
        candidates.append(("raw", blobs["base64"]))
    if source.format == "raw" and len(source.data) == 32:  # even if it looks like text
        candidates.append(("raw", source.data))
    # Text comes first: it cannot decode by chance, and its own length means nothing.
    for name, data in sorted(candidates, key=lambda candidate: candidate[1] is source.data):
        if data and (key := _secret(data, source.key_type)):
            return Found(name, key)
    return None


def read_public(source: Source) -> Found | None:
    data = source.blobs.get("hex") or source.blobs.get("binary", b"")
    if not (source.format or _looks_like_point(data)):
        return None
    key = _point(data, source.key_type)
    return Found("raw-public", key) if key else None


def read_base58(source: Source) -> Found | None:
    data = source.blobs.get("base58", b"")
    key: Key | None = None
    if len(data) == _SEED_AND_PUBLIC:
        # Unless it is named, such text may as well be base64.
        with contextlib.suppress(*(() if source.format else (InvalidKey,))):
            key = bare.private_key("Ed25519", data)
    elif source.format:
        key = _point(data, source.key_type)
    elif len(data) == 32 or _looks_like_point(data):
        raise AmbiguousKey(
            f"{len(data)} bytes in base58 may be a public key, a node ID or a secret; "
            "if it is a public key, pass --from base58 (format=)"
        )
    return Found("base58", key) if key else None


def write_private(key: PrivateKey, _: Options) -> bytes:
    if key.key_type is KeyType.RSA:
        raise cannot_hold("raw or hex", key)
    return bare.private_bytes(key)


def write_hex(key: PrivateKey, options: Options) -> bytes:
    return write_private(key, options).hex().encode()


def write_public(key: PublicKey, _: Options) -> bytes:
    if key.key_type is KeyType.RSA:
        raise cannot_hold("raw-public or base58", key)
    return bare.public_bytes(key)


def write_base58(key: Key, options: Options) -> bytes:
    if isinstance(key, PublicKey):
        return multibase.encode_base58(write_public(key, options)).encode()
    # Only the 64-byte form, which checks itself, cannot be taken for a public key.
    if key.key_type is not KeyType.ED25519:
        raise cannot_hold("base58", key)
    return multibase.encode_base58(key.to_raw()).encode()
