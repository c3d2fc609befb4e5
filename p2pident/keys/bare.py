"""Keys with no framing, as most formats outside libp2p hold them: a point, a seed or a scalar."""

from p2pident.keys import ecdsa, ed25519
from p2pident.keys.base import KeyType, PrivateKey, PublicKey, malformed

SECRET_SIZES = {"Ed25519": 32, "secp256k1": 32, "P-256": 32, "P-384": 48, "P-521": 66}


def public_bytes(key: PublicKey) -> bytes:
    """The compressed point; for RSA, PKIX DER."""
    return key.compressed() if isinstance(key, ecdsa.Public) else key.to_raw()


def private_bytes(key: PrivateKey) -> bytes:
    """The seed or scalar; for RSA, PKCS#1 DER."""
    if isinstance(key, ecdsa.Private):
        return key.scalar()
    return key.to_raw()[: ed25519.SEED_SIZE] if key.key_type is KeyType.ED25519 else key.to_raw()


def public_key(curve: str | None, data: bytes) -> PublicKey:
    """The reverse of `public_bytes`; a point may be uncompressed too."""
    if curve in ecdsa.CURVES:
        return ecdsa.from_point(curve, data)
    return PublicKey.from_raw(KeyType(curve or "rsa"), data)


def private_key(curve: str | None, data: bytes) -> PrivateKey:
    """The reverse of `private_bytes`; an Ed25519 seed may have its public key behind it."""
    if curve in ecdsa.CURVES:
        if len(data) != SECRET_SIZES[curve]:
            size = SECRET_SIZES[curve]
            raise malformed(f"{curve} private key", f"it is {len(data)} bytes, not {size}")
        return ecdsa.from_scalar(curve, data)
    if curve == "Ed25519" and len(data) not in (64, 96):
        return ed25519.from_seed(data)
    return PrivateKey.from_raw(KeyType(curve or "rsa"), data)
