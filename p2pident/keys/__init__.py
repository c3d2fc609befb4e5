"""The four libp2p key types, and X25519 keys converted from Ed25519."""

from p2pident.keys.base import KeyType, PrivateKey, PublicKey
from p2pident.keys.signer import Signer
from p2pident.keys.x25519 import X25519PrivateKey, X25519PublicKey

__all__ = ["KeyType", "PrivateKey", "PublicKey", "Signer", "X25519PrivateKey", "X25519PublicKey"]
