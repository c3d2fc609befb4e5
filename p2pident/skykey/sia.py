"""The encoding, hash and cipher that Skynet has from Sia."""

import hashlib
import struct

from cryptography.hazmat.primitives.ciphers import Cipher, algorithms

_CHACHA_CONSTANTS = b"expand 32-byte k"


def u64(value: int) -> bytes:
    return value.to_bytes(8, "little")


def prefixed(data: bytes) -> bytes:
    return u64(len(data)) + data


def specifier(name: str) -> bytes:
    return name.encode().ljust(16, b"\0")


def digest(data: bytes) -> bytes:
    return hashlib.blake2b(data, digest_size=32).digest()


def _chacha20(key: bytes, counter_and_nonce: bytes, data: bytes) -> bytes:
    return Cipher(algorithms.ChaCha20(key, counter_and_nonce), None).encryptor().update(data)


def xchacha20(key: bytes, nonce: bytes, data: bytes) -> bytes:
    """The bare stream from block 0, which no library that we use exposes.

    Its subkey, HChaCha20, is eight words of a ChaCha20 block before the input is added back in,
    so the library's block gives it by subtraction.
    """
    block = _chacha20(key, nonce[:16], bytes(64))
    outputs = struct.unpack("<8I", block[:16] + block[48:])
    inputs = struct.unpack("<8I", _CHACHA_CONSTANTS + nonce[:16])
    subkey = struct.pack("<8I", *((a - b) % 2**32 for a, b in zip(outputs, inputs, strict=True)))
    return _chacha20(subkey, bytes(8) + nonce[16:], data)
