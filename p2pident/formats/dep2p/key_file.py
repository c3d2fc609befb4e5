"""DeP2P's key file and marshalled keys, in both numberings, and a go-dep2p node's identity."""

import os

from p2pident._sealing import (
    NONCE_SIZE,
    SALT_SIZE,
    TAG_SIZE,
    Argon2Cost,
    KdfLimits,
    Password,
    SealingKey,
    exact_bytes,
)
from p2pident._wire import der, protobuf
from p2pident.errors import AmbiguousKey, UnknownFormat, UnsupportedKey
from p2pident.formats.base import (
    Found,
    Key,
    Options,
    cannot_hold,
    damaged,
    public_half,
    wrong_password_or_damage,
)
from p2pident.formats.source import Source, armor
from p2pident.ids.node_id import GO_DEP2P_TYPES, go_dep2p_frame
from p2pident.keys import KeyType, PrivateKey, PublicKey, bare
from p2pident.keys.base import wrap

_GO, _SPEC, _NODE = "dep2p", "dep2p-spec", "go-dep2p"
_NUMBERS = {_GO: GO_DEP2P_TYPES, _SPEC: {KeyType.ED25519: 0, KeyType.ECDSA: 1, KeyType.RSA: 2}}
_CURVES = {
    KeyType.ED25519: "Ed25519",
    KeyType.SECP256K1: "secp256k1",
    KeyType.ECDSA: "P-256",
    KeyType.RSA: None,
}
_MAGIC, _VERSION = b"DEP2P-KEY", 1
_WHAT = "DEP2P-KEY file"
# The file does not record its cost; this is go-dep2p's.
_COST = Argon2Cost(memory_kib=64 * 1024, passes=1, lanes=4)
_SHORTEST_RSA = 256
_NODE_LABEL = "ED25519 PRIVATE KEY"


def _numbering(number: int, length: int) -> tuple[str, KeyType] | None:
    """Where the numberings collide, one of the two is RSA, which its length gives away."""
    for name, numbers in _NUMBERS.items():
        for key_type, its_number in numbers.items():
            if its_number == number and (key_type is KeyType.RSA) == (length > _SHORTEST_RSA):
                return name, key_type
    return None


def _read_file(data: bytes) -> Found:
    header, body = data[len(_MAGIC) : len(_MAGIC) + 3], data[len(_MAGIC) + 3 :]
    if not body:
        raise damaged(_WHAT, "it is cut short")
    version, number, encrypted = header
    if version != _VERSION:
        raise UnknownFormat(f"the {_WHAT} is version {version}, not 1", "upgrade p2pident")
    length = len(body) - (SALT_SIZE + NONCE_SIZE + TAG_SIZE) * encrypted
    numbering = _numbering(number, length)
    if numbering is None or encrypted > 1 or length < 32:
        raise damaged(_WHAT, "its header does not fit its length")
    name, key_type = numbering
    if not encrypted:
        return Found(name, bare.private_key(_CURVES[key_type], body))

    def unlock(password: Password, limits: KdfLimits) -> PrivateKey:
        with SealingKey(exact_bytes(password), body[:SALT_SIZE], _COST, limits) as sealing_key:
            secret = sealing_key.open(body[SALT_SIZE:], b"")
        if secret is None:
            raise wrong_password_or_damage(_WHAT)
        return bare.private_key(_CURVES[key_type], secret)

    return Found(name, unlock=unlock)


def _read_public(number: int, raw: bytes, allowed: str) -> Found | None:
    numbering = _numbering(number, len(raw))
    if numbering is None or numbering[0] != allowed:
        return None
    name, key_type = numbering
    fits = {KeyType.ED25519: (32,), KeyType.RSA: (len(raw),)}.get(key_type, (33, 65))
    return Found(name, bare.public_key(_CURVES[key_type], raw)) if len(raw) in fits else None


def _is_private(key_type: KeyType, raw: bytes) -> bool:
    if key_type is KeyType.RSA:
        # Past the outer header, PKCS#1 has its version where PKIX has a sequence.
        return raw[4] == der.INTEGER
    return len(raw) in ((64, 96) if key_type is KeyType.ED25519 else (32,))


def _read_marshalled(number: int, raw: bytes) -> Found | None:
    """go-dep2p frames both halves of a key alike."""
    name, key_type = _numbering(number, len(raw)) or (None, None)
    if name == _GO and key_type is not None and _is_private(key_type, raw):
        return Found(_NODE, bare.private_key(_CURVES[key_type], raw))
    return _read_public(number, raw, _GO)


def _read_blob(data: bytes, named_format: str | None) -> Found | None:
    if data.startswith(_MAGIC):
        return _read_file(data)
    if len(data) > 5 and int.from_bytes(data[1:5]) == len(data) - 5:
        return _read_marshalled(data[0], data[5:])
    try:
        message = protobuf.Message(data)
    except ValueError:
        return None
    number, raw = message.integer(1) or 0, message.last(2) or b""
    if named_format is None and data != wrap(number & 0x7F, raw):
        # Protobuf may leave out a zero, and what remains is also the multihash of a Qm ID.
        if data == protobuf.bytes_field(2, raw) and len(raw) == 32:
            raise AmbiguousKey(
                "these 34 bytes fit both a hashed peer ID and a DeP2P public key",
                'if they are the key, pass `format="dep2p-spec"`',
            )
        return None  # any bytes may parse as a protobuf by chance
    # go-dep2p's protobuf is read on request only: its Ed25519 public key has the very
    # bytes of a libp2p secp256k1 private key.
    return _read_public(number, raw, _GO if named_format in (_GO, _NODE) else _SPEC)


def read(source: Source) -> Found | None:
    # At any other length, the block is PKCS#8 under the wrong label.
    if (data := source.block(_NODE_LABEL)) is not None and len(data) in (32, 64, 96):
        return Found(_NODE, bare.private_key("Ed25519", data))
    for blob in source.blobs.values():
        if found := _read_blob(blob, source.format):
            return found
    return None


def _write(name: str, key: Key, options: Options) -> bytes:
    number = _NUMBERS[name].get(key.key_type)
    if number is None or public_half(key).curve != _CURVES[key.key_type]:
        raise cannot_hold(name, key)
    if isinstance(key, PublicKey):
        raw = bare.public_bytes(key)
        return go_dep2p_frame(key.key_type, raw) if name == _GO else wrap(number, raw)
    body = key.to_raw() if key.key_type is KeyType.ED25519 else bare.private_bytes(key)
    if options.password is not None:
        salt = os.urandom(SALT_SIZE)
        with SealingKey(exact_bytes(options.password), salt, _COST) as sealing_key:
            body = salt + sealing_key.seal(body, b"")
    return _MAGIC + bytes((_VERSION, number, options.password is not None)) + body


def write_go(key: Key, options: Options) -> bytes:
    return _write(_GO, key, options)


def write_spec(key: Key, options: Options) -> bytes:
    return _write(_SPEC, key, options)


def write_node(key: PrivateKey, _: Options) -> bytes:
    if key.key_type is not KeyType.ED25519:
        raise UnsupportedKey(
            f"a go-dep2p node needs an Ed25519 key, not {key.public_key.curve or 'RSA'}",
            "for its keystore, which holds other types, use dep2p",
        )
    return armor(_NODE_LABEL, key.to_raw())
