"""How a Multikey's data is encrypted: bcrypt-pbkdf, then ChaCha20-Poly1305."""

import os
from collections.abc import Mapping
from typing import NamedTuple

import bcrypt
from cryptography.hazmat.primitives.ciphers import Cipher, algorithms
from nacl import bindings as sodium
from nacl.exceptions import CryptoError

from p2pident._sealing import KdfLimits, check_cost
from p2pident._wire import varint
from p2pident.errors import InvalidArgument, UnknownFormat
from p2pident.formats.base import damaged, wrong_password_or_damage

ENCRYPTED, DATA, _CIPHER, _KEY_LENGTH = range(4)
_CIPHER_CODECS = (0xA5, 0xA000)  # what implementations write, and today's multicodec number
_BCRYPT_PBKDF = 0xD00D
_KEY_SIZE, _SALT_SIZE = 32, 32
_TAGGED_NONCE_SIZE, _UNTAGGED_NONCE_SIZE = 8, 12


class _Numbering(NamedTuple):
    nonce: int
    kdf: int
    salt: int
    rounds: int


_SPEC, _CRATE = _Numbering(5, 6, 8, 9), _Numbering(4, 5, 6, 7)
_SPEC_NONCE_LENGTH, _SPEC_SALT_LENGTH = 4, 7


def _numbering(attributes: Mapping[int, bytes]) -> _Numbering:
    # The sigil and the numbering changed at different times, so the sigil does not tell.
    return _SPEC if len(attributes.get(_SPEC_NONCE_LENGTH, b"")) == 1 else _CRATE


def is_authenticated(attributes: Mapping[int, bytes]) -> bool:
    return len(attributes.get(_numbering(attributes).nonce, b"")) != _UNTAGGED_NONCE_SIZE


def _derive(password: bytes, salt: bytes, rounds: int) -> bytes:
    return bcrypt.kdf(password, salt, _KEY_SIZE, rounds, ignore_few_rounds=True)


def encrypt(
    attributes: Mapping[int, bytes], password: bytes, rounds: int, *, crate_numbering: bool
) -> dict[int, bytes]:
    ids = _CRATE if crate_numbering else _SPEC
    if any(DATA < number <= ids.rounds for number in attributes):
        raise InvalidArgument(
            f"encryption needs attributes 2 to {ids.rounds}, and this key uses some", "remove them"
        )
    nonce, salt = os.urandom(_TAGGED_NONCE_SIZE), os.urandom(_SALT_SIZE)
    key = _derive(password, salt, rounds)
    added = {
        ENCRYPTED: b"\x01",
        DATA: sodium.crypto_aead_chacha20poly1305_encrypt(attributes[DATA], None, nonce, key),
        _CIPHER: varint.encode(_CIPHER_CODECS[0]),
        _KEY_LENGTH: varint.encode(_KEY_SIZE),
        ids.nonce: nonce,
        ids.kdf: varint.encode(_BCRYPT_PBKDF),
        ids.salt: salt,
        ids.rounds: varint.encode(rounds),
    }
    if ids is _SPEC:
        added[_SPEC_NONCE_LENGTH] = varint.encode(len(nonce))
        added[_SPEC_SALT_LENGTH] = varint.encode(len(salt))
    return dict(sorted({**attributes, **added}.items()))


def decrypt(
    attributes: Mapping[int, bytes], password: bytes, limits: KdfLimits
) -> dict[int, bytes]:
    ids = _numbering(attributes)
    try:
        data, nonce, salt = (attributes[number] for number in (DATA, ids.nonce, ids.salt))
        cipher, kdf, rounds = (
            varint.decode(attributes[number])[0] for number in (_CIPHER, ids.kdf, ids.rounds)
        )
        if not (salt and rounds and len(nonce) in (_TAGGED_NONCE_SIZE, _UNTAGGED_NONCE_SIZE)):
            raise ValueError
    except (KeyError, ValueError):
        raise damaged("Multikey", "an encryption attribute is missing or malformed") from None
    if cipher not in _CIPHER_CODECS or kdf != _BCRYPT_PBKDF:
        raise UnknownFormat(
            "the Multikey uses an unknown cipher or KDF",
            "export it with ChaCha20-Poly1305 and bcrypt-pbkdf",
        )
    check_cost("bcrypt-pbkdf", limits, bcrypt_rounds=rounds)
    key = _derive(password, salt, rounds)
    if is_authenticated(attributes):
        try:
            secret = sodium.crypto_aead_chacha20poly1305_decrypt(data, None, nonce, key)
        except (CryptoError, ValueError):
            raise wrong_password_or_damage("Multikey") from None
    else:
        secret = Cipher(algorithms.ChaCha20(key, bytes(4) + nonce), None).decryptor().update(data)
    return {DATA: secret} | {n: value for n, value in attributes.items() if n > ids.rounds}
