"""Noise_XX_25519_ChaChaPoly_SHA256, as the Noise specification has it, and nothing of libp2p.

    -> e
    <- e, ee, s, es
    -> s, se

One pattern needs no interpreter, so each message is a method, named by its number. The caller
keeps them in order.
"""

import os
import struct
from hashlib import sha256

from cryptography.exceptions import InvalidTag
from cryptography.hazmat.primitives.ciphers.aead import ChaCha20Poly1305
from cryptography.hazmat.primitives.hashes import SHA256
from cryptography.hazmat.primitives.kdf.hkdf import HKDF
from nacl.bindings import crypto_scalarmult, crypto_scalarmult_base
from nacl.exceptions import CryptoError

from p2pident._protocols.proof import malformed
from p2pident.errors import LimitExceeded

TAG_SIZE = 16
_KEY_SIZE = 32
_SEALED_KEY_SIZE = _KEY_SIZE + TAG_SIZE
# Exactly as long as a hash, so it is the first hash as it stands.
_PROTOCOL_NAME = b"Noise_XX_25519_ChaChaPoly_SHA256"
_HASH = SHA256()
_NONCE = struct.Struct("<4xQ").pack
_RESERVED_NONCE = 2**64 - 1


class KeyPair:
    __slots__ = ("public", "secret")

    def __init__(self, secret: bytes | None = None) -> None:
        self.secret = secret or os.urandom(_KEY_SIZE)
        self.public = crypto_scalarmult_base(self.secret)


class CipherState:
    """A key and its nonce. Its owner lets one thread use it at a time."""

    __slots__ = ("_aead", "_count")

    def __init__(self, key: bytes) -> None:
        self._aead = ChaCha20Poly1305(key)
        self._count = 0

    def _next_nonce(self) -> bytes:
        count = self._count
        if count == _RESERVED_NONCE:
            raise LimitExceeded("the session has used all its nonces", "connect again")
        self._count = count + 1
        return _NONCE(count)

    def encrypt(self, plaintext: bytes | memoryview, context: bytes | None = None) -> bytes:
        return self._aead.encrypt(self._next_nonce(), plaintext, context)

    def decrypt(self, ciphertext: bytes | memoryview, context: bytes | None = None) -> bytes:
        try:
            return self._aead.decrypt(self._next_nonce(), ciphertext, context)
        except InvalidTag:
            raise malformed(
                "Noise message", "it was altered, or the two ends differ in their prologue"
            ) from None


def _hkdf(chaining_key: bytes, secret: bytes) -> tuple[bytes, bytes]:
    # Noise's HKDF is RFC 5869's, with the chaining key as the salt and no info.
    keys = HKDF(_HASH, 2 * _KEY_SIZE, chaining_key, None).derive(secret)
    return keys[:_KEY_SIZE], keys[_KEY_SIZE:]


def _check_length(message: bytes, shortest: int) -> None:
    if len(message) < shortest:
        raise malformed("Noise message", "it is too short")


class NoiseXX:
    """One end of one handshake. `ephemeral` is for test vectors; it must never be used twice."""

    _cipher: CipherState
    _remote_ephemeral: bytes
    remote_static: bytes

    def __init__(self, static: KeyPair, prologue: bytes, ephemeral: KeyPair | None = None) -> None:
        self._static = static
        self._ephemeral = ephemeral or KeyPair()
        self._chaining_key = _PROTOCOL_NAME
        self.hash = sha256(_PROTOCOL_NAME + prologue).digest()

    def _mix_hash(self, data: bytes) -> bytes:
        self.hash = sha256(self.hash + data).digest()
        return data

    def _mix_dh(self, ours: KeyPair, theirs: bytes) -> None:
        _check_length(theirs, _KEY_SIZE)  # libsodium reads 32 bytes, whatever it is given
        try:
            secret = crypto_scalarmult(ours.secret, theirs)
        except CryptoError:
            raise malformed("Noise message", "it holds a key of low order") from None
        self._chaining_key, key = _hkdf(self._chaining_key, secret)
        self._cipher = CipherState(key)

    def _seal(self, plaintext: bytes) -> bytes:
        return self._mix_hash(self._cipher.encrypt(plaintext, self.hash))

    def _open(self, ciphertext: bytes) -> bytes:
        plaintext = self._cipher.decrypt(ciphertext, self.hash)
        self._mix_hash(ciphertext)
        return plaintext

    def _read_ephemeral(self, message: bytes) -> bytes:
        self._remote_ephemeral = self._mix_hash(message[:_KEY_SIZE])
        return message[_KEY_SIZE:]

    # Messages 2 and 3 end alike: the static key, its DH with the other's ephemeral, the payload.
    def _write_static(self, payload: bytes) -> bytes:
        sealed_key = self._seal(self._static.public)
        self._mix_dh(self._static, self._remote_ephemeral)
        return sealed_key + self._seal(payload)

    def _read_static(self, message: bytes) -> bytes:
        _check_length(message, _SEALED_KEY_SIZE + TAG_SIZE)
        self.remote_static = self._open(message[:_SEALED_KEY_SIZE])
        self._mix_dh(self._ephemeral, self.remote_static)
        return self._open(message[_SEALED_KEY_SIZE:])

    def write_1(self, payload: bytes) -> bytes:
        return self._mix_hash(self._ephemeral.public) + self._mix_hash(payload)

    def read_1(self, message: bytes) -> bytes:
        _check_length(message, _KEY_SIZE)
        return self._mix_hash(self._read_ephemeral(message))

    def write_2(self, payload: bytes) -> bytes:
        public = self._mix_hash(self._ephemeral.public)
        self._mix_dh(self._ephemeral, self._remote_ephemeral)
        return public + self._write_static(payload)

    def read_2(self, message: bytes) -> bytes:
        _check_length(message, _KEY_SIZE)
        rest = self._read_ephemeral(message)
        self._mix_dh(self._ephemeral, self._remote_ephemeral)
        return self._read_static(rest)

    write_3 = _write_static
    read_3 = _read_static

    def split(self) -> tuple[CipherState, CipherState]:
        """The ciphers for what the initiator sends, and for what the responder does."""
        first, second = _hkdf(self._chaining_key, b"")
        return CipherState(first), CipherState(second)
