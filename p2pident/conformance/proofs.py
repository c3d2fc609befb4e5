"""Throwaway keys, the parts from which cases build proofs, and the checks of a node's own."""

from p2pident._wire.protobuf import bytes_field
from p2pident.conformance.case import OUR_LIMITS, Failed, Level, NotApplicable
from p2pident.errors import InvalidKey, InvalidSignature
from p2pident.ids import PeerId
from p2pident.keys import KeyType, PrivateKey, PublicKey, Signer

# The level at which the peer-ids specification asks for each kind of key.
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


def generate(kind: str = "ed25519") -> PrivateKey:
    if kind.startswith("p"):
        return PrivateKey.generate(KeyType.ECDSA, curve=f"P-{kind[1:]}")
    return PrivateKey.generate(KeyType(kind))


def id_of(signer: Signer) -> str:
    return str(PeerId.from_public_key(signer.public_key))


def damaged(data: bytes, index: int = -1) -> bytes:
    """With one bit changed. At the end of a signature or a tag, it leaves the framing valid."""
    changed = bytearray(data)
    changed[index] ^= 1
    return bytes(changed)


def noise_payload(key: PrivateKey | bytes | None, signature: bytes | None) -> bytes:
    """None leaves a field out."""
    encoded = key.public_key.to_protobuf() if isinstance(key, PrivateKey) else key
    fields = {IDENTITY_KEY: encoded, IDENTITY_SIG: signature}
    return b"".join(bytes_field(n, value) for n, value in fields.items() if value is not None)


def valid_payload(key: PrivateKey, static: bytes) -> bytes:
    return noise_payload(key, key.sign(PREFIX + static))


def read_key(encoded: bytes) -> PublicKey:
    try:
        return PublicKey.from_protobuf(encoded)
    except OUR_LIMITS:
        raise
    except InvalidKey as error:
        raise Failed(f"{error.cause}: {encoded.hex()}") from None


def expect_canonical(encoded: bytes) -> None:
    if (canonical := read_key(encoded).to_protobuf()) != encoded:
        raise Failed(
            f"it sent {encoded.hex()}, where the deterministic encoding is {canonical.hex()}"
        )


def expect_id(key: PublicKey, wanted: PeerId | None) -> None:
    found = PeerId.from_public_key(key)
    if wanted is None:
        raise NotApplicable(f"the address names no peer; its key is that of {found}")
    if found != wanted:
        raise Failed(f"its key is that of {found}, not {wanted}")


def expect_signature(key: PublicKey, message: bytes, signature: bytes) -> None:
    try:
        key.verify(message, signature)
    except InvalidSignature:
        raise Failed(f"its signature does not verify: {signature.hex() or 'it is empty'}") from None
