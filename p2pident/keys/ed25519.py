"""Ed25519, on libsodium."""

import hmac
import os

from nacl import bindings as sodium
from nacl.exceptions import BadSignatureError

from p2pident.errors import InvalidKey
from p2pident.keys.base import KeyType, PrivateKey, PublicKey, malformed
from p2pident.keys.secret import as_bytes
from p2pident.keys.x25519 import X25519PrivateKey, X25519PublicKey

SEED_SIZE = 32
_SIGNATURE_SIZE = 64


def is_point(raw: bytes) -> bool:
    """Whether these bytes are a point of prime order, as every real public key is."""
    return len(raw) == 32 and sodium.crypto_core_ed25519_is_valid_point(raw)


class Public(PublicKey):
    __slots__ = ("_validated",)
    _type = KeyType.ED25519

    def __init__(self, raw: bytes) -> None:
        if len(raw) != 32:
            raise malformed("Ed25519 public key", f"it is {len(raw)} bytes, not 32")
        self._raw = raw
        self._validated = False

    @property
    def curve(self) -> str:
        return "Ed25519"

    def _is_signature(self, message: bytes, signature: bytes) -> bool:
        # libsodium takes the two joined, so any other length would move the line between them.
        if len(signature) != _SIGNATURE_SIZE:
            return False
        try:
            sodium.crypto_sign_open(signature + message, self._raw)
        except BadSignatureError:
            return False
        return True

    def is_valid(self) -> bool:
        # Remembered, as the check costs as much as a verification.
        self._validated = self._validated or is_point(self._raw)
        return self._validated

    def validate(self) -> None:
        if not self.is_valid():
            raise malformed("Ed25519 public key", "it is not a curve point of prime order")

    def to_x25519(self) -> X25519PublicKey:
        self.validate()
        return X25519PublicKey(sodium.crypto_sign_ed25519_pk_to_curve25519(self._raw))


class Private(PrivateKey):
    __slots__ = ()

    def __init__(self, raw: bytes) -> None:
        # The seed, then the public key; early libp2p wrote the public key twice.
        if len(raw) not in (64, 96):
            raise InvalidKey(
                f"an Ed25519 private key is 64 or 96 bytes, not {len(raw)}",
                "for a bare seed or a py-libp2p file, use load_key()",
            )
        public, secret = sodium.crypto_sign_seed_keypair(raw[:SEED_SIZE])
        if not hmac.compare_digest(raw[SEED_SIZE:], public * (len(raw) // 32 - 1)):
            raise InvalidKey(
                "the Ed25519 key's public half does not match its seed, so it is damaged",
                "restore it from a backup",
            )
        super().__init__(secret, Public(public))

    def sign(self, message: bytes) -> bytes:
        message = as_bytes(message, "sign(text.encode())")
        return sodium.crypto_sign(message, self._reveal())[:_SIGNATURE_SIZE]

    def to_x25519(self) -> X25519PrivateKey:
        return X25519PrivateKey(sodium.crypto_sign_ed25519_sk_to_curve25519(self._reveal()))


def from_seed(seed: bytes) -> Private:
    if len(seed) != SEED_SIZE:
        raise malformed("Ed25519 seed", f"it is {len(seed)} bytes, not 32")
    return Private(sodium.crypto_sign_seed_keypair(seed)[1])


def generate() -> Private:
    return from_seed(os.urandom(SEED_SIZE))
