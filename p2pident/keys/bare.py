"""Keys with no framing, as most formats outside libp2p hold them: a point, a seed or a scalar."""

from typing import TYPE_CHECKING, cast

from p2pident._deferred import Functions
from p2pident.keys import ed25519
from p2pident.keys.base import KeyType, PrivateKey, PublicKey, malformed

if TYPE_CHECKING:
    from p2pident.keys import ecdsa
else:
    ecdsa = Functions("keys.ecdsa")

SECRET_SIZES = {"Ed25519": 32, "secp256k1": 32, "P-256": 32, "P-384": 48, "P-521": 66}
_ECDSA_CURVES = ("P-256", "P-384", "P-521")


def public_bytes(key: PublicKey) -> bytes:
    """The compressed point; for RSA, PKIX DER."""
    return cast("ecdsa.Public", key).compressed() if key.key_type is KeyType.ECDSA else key.to_raw()


def private_bytes(key: PrivateKey) -> bytes:
    """The seed or scalar; for RSA, PKCS#1 DER."""
    if key.key_type is KeyType.ECDSA:
        return cast("ecdsa.Private", key).scalar()
    return key.to_raw()[: ed25519.SEED_SIZE] if key.key_type is KeyType.ED25519 else key.to_raw()


def public_key(curve: str | None, data: bytes) -> PublicKey:
    """The reverse of `public_bytes`; a point may be uncompressed too."""
    if curve in _ECDSA_CURVES:
        return ecdsa.from_point(curve, data)
    return PublicKey.from_raw(KeyType(curve or "rsa"), data)


def private_key(curve: str | None, data: bytes) -> PrivateKey:
    """The reverse of `private_bytes`; an Ed25519 seed may have its public key behind it."""
    if curve in _ECDSA_CURVES:
        if len(data) != SECRET_SIZES[curve]:
            size = SECRET_SIZES[curve]
            raise malformed(f"{curve} private key", f"it is {len(data)} bytes, not {size}")
        return ecdsa.from_scalar(curve, data)
    if curve == "Ed25519" and len(data) not in (64, 96):
        return ed25519.from_seed(data)
    return PrivateKey.from_raw(KeyType(curve or "rsa"), data)


def check_pair(private_key: PrivateKey, stated: PublicKey) -> PrivateKey:
    """The private key, once the public key stored beside it is seen to be its own."""
    if private_key.public_key != stated:
        raise malformed("key pair", "its public half does not match its private half")
    return private_key
