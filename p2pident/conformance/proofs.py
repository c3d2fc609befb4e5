"""Throwaway keys, and Noise payloads sound and forged, for the live cases and the vectors alike."""

from collections.abc import Callable
from typing import NamedTuple

from p2pident._protocols.noise.xx import KeyPair
from p2pident._wire.protobuf import bytes_field, int_field
from p2pident.conformance.case import Level
from p2pident.ids import PeerId
from p2pident.keys import KeyType, PrivateKey, Signer
from p2pident.keys.base import wrap

# How firmly the peer-ids specification asks for each kind of key.
KINDS = {
    "ed25519": Level.MUST,
    "secp256k1": Level.INFO,
    "p256": Level.INFO,
    "p384": Level.INFO,
    "p521": Level.INFO,
    "rsa": Level.SHOULD,
}
PREFIX = b"noise-libp2p-static-key:"
IDENTITY_KEY, IDENTITY_SIG, EXTENSIONS, STREAM_MUXERS = 1, 2, 4, 2
UNKNOWN_KEY_TYPE = 99
# The Noise specification leaves code points above 1024 to experiments.
UNKNOWN_FIELD = 2000

# From an identity key and a static Noise key.
Payload = Callable[[PrivateKey, bytes], bytes]


def generate(kind: str = "ed25519") -> PrivateKey:
    if kind.startswith("p"):
        return PrivateKey.generate(KeyType.ECDSA, curve=f"P-{kind[1:]}")
    return PrivateKey.generate(KeyType(kind))


def id_of(signer: Signer) -> str:
    return str(PeerId.from_public_key(signer.public_key))


def damaged(data: bytes, index: int = -1) -> bytes:
    """With one bit changed. At the end of a signature or a tag, it leaves the framing sound."""
    changed = bytearray(data)
    changed[index] ^= 1
    return bytes(changed)


def _payload(
    identity: Callable[[PrivateKey], bytes | None] = lambda key: key.public_key.to_protobuf(),
    signature: Callable[[PrivateKey, bytes], bytes | None] = lambda key, s: key.sign(PREFIX + s),
    more: bytes = b"",
) -> Payload:
    def build(key: PrivateKey, static: bytes) -> bytes:
        fields = {IDENTITY_KEY: identity(key), IDENTITY_SIG: signature(key, static)}
        return b"".join(bytes_field(n, v) for n, v in fields.items() if v is not None) + more

    return build


class Variant(NamedTuple):
    description: str
    payload: Payload


def _signed(description: str, signature: Callable[[PrivateKey, bytes], bytes | None]) -> Variant:
    return Variant(description, _payload(signature=signature))


HONEST = _payload()
SOUND = {
    "unknown-fields": Variant(
        "a payload with two unknown fields",
        _payload(more=bytes_field(UNKNOWN_FIELD, b"unknown") + int_field(UNKNOWN_FIELD + 1, 1)),
    ),
    "unknown-extension": Variant(
        "a payload with an unknown extension",
        _payload(more=bytes_field(EXTENSIONS, bytes_field(UNKNOWN_FIELD, b"unknown"))),
    ),
    "empty-extensions": Variant(
        "a payload whose extensions are empty", _payload(more=bytes_field(EXTENSIONS, b""))
    ),
}
FORGED = {
    "missing-signature": _signed("a payload with no signature field", lambda key, s: None),
    "empty-signature": _signed("a signature of no bytes", lambda key, s: b""),
    "damaged-signature": _signed(
        "a signature with one bit changed", lambda key, s: damaged(key.sign(PREFIX + s))
    ),
    "truncated-signature": _signed(
        "a signature without its last byte", lambda key, s: key.sign(PREFIX + s)[:-1]
    ),
    "signature-by-another-key": _signed(
        "a signature by another key than the payload's", lambda key, s: generate().sign(PREFIX + s)
    ),
    "signature-over-another-static-key": _signed(
        "a signature over another static key", lambda key, s: key.sign(PREFIX + KeyPair().public)
    ),
    "signature-without-prefix": _signed(
        "a signature over the static key without the prefix", lambda key, s: key.sign(s)
    ),
    "missing-identity-key": Variant("a payload with no identity key", _payload(lambda key: None)),
    "unknown-key-type": Variant(
        f"a sound key and signature under key type {UNKNOWN_KEY_TYPE}",
        _payload(lambda key: wrap(UNKNOWN_KEY_TYPE, key.public_key.to_raw())),
    ),
    "empty-payload": Variant("a payload of no bytes", lambda key, s: b""),
}
