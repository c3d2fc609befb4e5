"""secp256k1: a 32-byte scalar, a compressed point, and deterministic low-S DER signatures."""

import os
from typing import TYPE_CHECKING

from p2pident._wire import der
from p2pident.keys.base import KeyType, PrivateKey, PublicKey, malformed
from p2pident.keys.secret import as_bytes, closed_error

if TYPE_CHECKING:
    from p2pident.keys import secp256k1_openssl as backend
else:
    try:
        import coincurve as backend
    except ImportError:
        from p2pident.keys import secp256k1_openssl as backend

_ORDER = 0xFFFFFFFFFFFFFFFFFFFFFFFFFFFFFFFEBAAEDCE6AF48A03BBFD25E8CD0364141


def _with_low_s(signature: bytes) -> bytes | None:
    """The same signature with its S negated, if that S is high."""
    try:
        fields = der.sequence(signature)
        r, s = fields.integer(), fields.integer()
        fields.end()
    except ValueError:
        return None
    if not _ORDER // 2 < s < _ORDER:
        return None
    return der.encode(der.SEQUENCE, der.encode_integer(r), der.encode_integer(_ORDER - s))


class Public(PublicKey):
    __slots__ = ("_key",)
    _type = KeyType.SECP256K1

    def __init__(self, raw: bytes) -> None:
        try:
            self._key = backend.PublicKey(raw)
        except ValueError:
            raise malformed("secp256k1 public key", "it is not a point of the curve") from None
        self._raw = raw if len(raw) == 33 else self._key.format()

    @property
    def curve(self) -> str:
        return "secp256k1"

    def _is_signature(self, message: bytes, signature: bytes) -> bool:
        try:
            if self._key.verify(signature, message):
                return True
        except ValueError:
            return False
        # go-libp2p accepts a high S, which libsecp256k1 does not.
        normalised = _with_low_s(signature)
        return normalised is not None and self._key.verify(normalised, message)


class Private(PrivateKey):
    __slots__ = ("_key",)

    def __init__(self, raw: bytes) -> None:
        if len(raw) != 32:
            raise malformed("secp256k1 private key", f"it is {len(raw)} bytes, not 32")
        if not 0 < int.from_bytes(raw) < _ORDER:
            raise malformed("secp256k1 private key", "its scalar is out of range")
        key = backend.PrivateKey(raw)
        super().__init__(raw, Public(key.public_key.format()))
        self._key: backend.PrivateKey | None = key

    def sign(self, message: bytes) -> bytes:
        if (key := self._key) is None:
            raise closed_error()
        return key.sign(as_bytes(message, "sign(text.encode())"))

    def close(self) -> None:
        super().close()
        self._key = None


def generate() -> Private:
    while not 0 < int.from_bytes(scalar := os.urandom(32)) < _ORDER:
        pass
    return Private(scalar)
