"""Bare seeds, scalars and points. They do not say what they are, so the caller must."""

import contextlib
from dataclasses import replace

from nacl.bindings import crypto_sign_seed_keypair

from p2pident._wire import multibase, text
from p2pident.errors import AmbiguousKey, InvalidKey
from p2pident.formats import halves, names
from p2pident.formats.base import Found, Key, Options, TypeUnknown, cannot_hold, only_identity
from p2pident.formats.source import Source
from p2pident.keys import KeyType, PrivateKey, PublicKey, bare, ed25519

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
_SEED_AND_PUBLIC, _MAX_FRAMED_SIZE = 64, 4096
# The start of a protobuf whose first field is an Ed25519 peer ID.
_ID_FIELD = b"\x0a\x26\x00\x24\x08\x01\x12\x20"


def _pair_or_point(data: bytes) -> Key:
    """64 bytes are an Ed25519 key pair, or a point as Ethereum has it. Each checks itself."""
    try:
        return bare.private_key("Ed25519", data)
    except InvalidKey:
        with contextlib.suppress(InvalidKey):
            return bare.public_key("secp256k1", b"\x04" + data)
        raise


def _vouched_for(name: str, data: bytes, source: Source) -> Found | None:
    if source.expect is None and not source.stated_ids:
        return None
    # The expected ID outranks one that is merely stated.
    alone = replace(source, stated_ids=frozenset())
    if source.expect and source.stated_ids and (found := _vouched_for(name, data, alone)):
        return found
    for curve in ("Ed25519", "secp256k1", "P-256"):
        with contextlib.suppress(InvalidKey):
            key = bare.private_key(curve, data)
            if proof := source.vouches_for(key.public_key):
                return Found(name, key, decided_by=proof)
    if ed25519.is_point(data) and (proof := source.vouches_for(ed25519.Public(data))):
        return Found("raw-public", ed25519.Public(data), decided_by=proof)
    return None


def _if_public(data: bytes, source: Source, format: str) -> str:
    """The end of a remedy, unless the bytes cannot be public or are named a secret."""
    may_be_public = ed25519.is_point(data) and not halves.is_named_secret(source)
    return f', or `format="{format}"` if this is a public key' if may_be_public else ""


def _may_be_the_public_half(data: bytes, source: Source) -> bool:
    """Some programs call a public key `node_key`, and Ed25519's is as long as its seed."""
    is_named_private = (names.half(source.name) or names.half_of_file(source.file)) == "private"
    return source.bare_type is KeyType.ED25519 and not is_named_private and ed25519.is_point(data)


def _of_32_bytes(name: str, data: bytes, source: Source) -> Found:
    if found := _vouched_for(name, data, source):
        return found
    key_type, reason = source.key_type, "--type"
    if source.format not in ("raw", "hex") and names.half(source.name) == "public":
        if key_type is KeyType.ED25519:
            return Found("raw-public", ed25519.Public(data), decided_by="--type and its name")
        raise AmbiguousKey(
            "32 raw bytes that are named a public key may be Ed25519 or X25519",
            'if they are Ed25519, pass `format="raw-public"`',
        )
    if key_type is None and source.program is not None:
        key_type, reason = source.bare_type, "its place" if source.program_by_place else "--from"
    elif key_type is None and not _may_be_the_public_half(data, source):
        key_type, reason = source.bare_type, "the type that is stated with it"
    if key_type is None or (key_type, 32) not in _SECRET_CURVES:
        raise TypeUnknown(
            "32 raw bytes fit Ed25519, secp256k1 and ECDSA alike",
            "pass `key_type=` or the program's name as `format=`"
            + _if_public(data, source, "raw-public"),
        )
    return Found(name, bare.private_key(_SECRET_CURVES[key_type, 32], data), decided_by=reason)


def _secret(name: str, data: bytes, source: Source) -> Found | None:
    if len(data) == _SEED_AND_PUBLIC:
        key = _pair_or_point(data)
        return Found(name if isinstance(key, PrivateKey) else "raw-public", key)
    if len(data) == 32:
        return _of_32_bytes(name, data, source)
    if source.key_type is not None:
        curve = _SECRET_CURVES.get((source.key_type, len(data)))
        return Found(name, bare.private_key(curve, data), decided_by="--type") if curve else None
    if len(data) in (48, 66):
        raise TypeUnknown(
            f"{len(data)} raw bytes are in no known format",
            "if they are a P-384 or P-521 scalar, pass `key_type=KeyType.ECDSA`",
        )
    return None


def _point(data: bytes, key_type: KeyType | None) -> PublicKey | None:
    if len(data) == 64:
        return bare.public_key("secp256k1", b"\x04" + data)
    curves = _POINT_CURVES.get(len(data), ())
    if len(curves) > 1 and key_type is not None:
        curves = ("secp256k1",) if key_type is KeyType.SECP256K1 else ("P-256",)
    if len(curves) == 1:
        return bare.public_key(curves[0], data)
    if len(data) == 33:
        raise AmbiguousKey(
            "a compressed point fits both secp256k1 and P-256",
            "pass `key_type=KeyType.SECP256K1` or `key_type=KeyType.ECDSA`",
        )
    for curve in curves:  # an uncompressed point lies on one curve only
        with contextlib.suppress(InvalidKey):
            return bare.public_key(curve, data)
    return None


def _looks_like_point(data: bytes) -> bool:
    return len(data) != 32 and len(data) in _POINT_CURVES and data[0] in (2, 3, 4)


def _spelled(source: Source) -> bytes:
    """A key of 32 or 64 bytes in base64, or of 32 in base32, as iroh had them."""
    if len(source.token.rstrip("=")) == 52 and "hex" not in source.blobs:
        with contextlib.suppress(ValueError):
            return multibase.decode_base32(source.token.rstrip("="))
    data = source.blobs.get("base64", b"")
    return data if len(data) in (32, 33, _SEED_AND_PUBLIC, 65) else b""


def read_unmistakable(source: Source) -> Found | None:
    """What no other format can be, however its first bytes fall: 32 bytes, or a valid pair."""
    for encoding, data in (*source.blobs.items(), ("binary", source.data)):
        if len(data) == _SEED_AND_PUBLIC and not (data is source.data and "hex" in source.blobs):
            with contextlib.suppress(InvalidKey):
                name = encoding if encoding in ("hex", "base58") else "raw"
                return Found(name, bare.private_key("Ed25519", data))
    if len(source.blobs.get("hex", b"")) == 32:
        return _of_32_bytes("hex", source.blobs["hex"], source)
    # Short prose has this length too, so bytes that look like text need a word from the caller.
    is_meant = source.format or source.bare_type or "binary" in source.blobs
    if len(source.data) == 32 and is_meant:
        return _of_32_bytes("raw", source.data, source)
    return None


def read_private(source: Source) -> Found | None:
    if found := read_unmistakable(source):
        return found
    blobs = source.blobs
    # Text comes first: it cannot decode by chance, and its own length means nothing.
    candidates = ("hex", blobs.get("hex")), ("raw", _spelled(source)), ("raw", blobs.get("binary"))
    return next(filter(None, (_secret(name, x, source) for name, x in candidates if x)), None)


def may_frame_a_pair(data: bytes) -> bool:
    return _SEED_AND_PUBLIC <= len(data) <= _MAX_FRAMED_SIZE and text.decode(data) is None


def read_framed_pair(source: Source) -> Found | None:
    """32 bytes of a small binary file whose Ed25519 public key is in the file too."""
    data = source.data
    if source.format or not (source.may_scan and may_frame_a_pair(data)):
        return None
    seeds = {data[start : start + 32] for start in range(len(data) - 31)}
    keys = [ed25519.from_seed(x) for x in seeds if crypto_sign_seed_keypair(x)[0] in data]
    if data.startswith(_ID_FIELD):  # a file that names its peer must hold that one's key
        keys = [each for each in keys if data.startswith(_ID_FIELD + each.public_key.to_raw())]
    keys = [each for each in keys if source.vouches_for(each.public_key)] or keys
    found = [Found("raw", each, decided_by="its public key, in the same file") for each in keys]
    return only_identity(found) if found else None


def _public(format: str, data: bytes, source: Source) -> Found | None:
    if (key := _point(data, source.key_type)) is None:
        return None
    if len(data) > 33:  # two coordinates check each other
        return Found(format, key)
    # Some programs put a byte for the type before a secret, which then looks like a point.
    return halves.as_public(format, key, source, is_sure=len(data) == 33)


def read_public(source: Source) -> Found | None:
    data = source.blobs.get("hex") or _spelled(source) or source.blobs.get("binary", b"")
    is_meant = source.format or _looks_like_point(data)
    return _public("raw-public", data, source) if is_meant else None


def read_base58(source: Source) -> Found | None:
    """Base58 is only an encoding, so naming it does not say which half 32 bytes are."""
    data = source.blobs.get("base58", b"")
    if len(data) == _SEED_AND_PUBLIC:
        # Unless it is named, such text may as well be base64.
        return Found("base58", bare.private_key("Ed25519", data)) if source.format else None
    if len(data) == 32:
        if found := _vouched_for("base58", data, source):
            return found
        if not (source.format and halves.named_half(source) == "public"):
            raise TypeUnknown(
                "32 bytes in base58 may be a secret, a public key or a node ID",
                'for a private key, pass `format="base58-private"` with `key_type=`'
                + _if_public(data, source, "base58-public"),
            )
    elif source.format is None and _looks_like_point(data):
        raise AmbiguousKey(
            f"{len(data)} bytes in base58 may be a public key",
            'if they are, pass `format="base58-public"`',
        )
    return read_base58_public(source) if source.format else None


def read_base58_private(source: Source) -> Found | None:
    return _secret("base58", source.blobs.get("base58", b""), source)


def read_base58_public(source: Source) -> Found | None:
    return _public("base58", source.blobs.get("base58", b""), source)


def write_private(key: PrivateKey, _: Options) -> bytes:
    if key.key_type is KeyType.RSA:
        raise cannot_hold("raw or hex", key)
    return bare.private_bytes(key)


def write_hex(key: Key, options: Options) -> bytes:
    if isinstance(key, PublicKey):
        return write_public(key, options).hex().encode()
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
