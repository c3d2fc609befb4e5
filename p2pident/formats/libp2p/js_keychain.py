"""@libp2p/keychain's export: multibase of salt, nonce and the protobuf under AES-128-GCM."""

import hashlib
import os

from cryptography.exceptions import InvalidTag
from cryptography.hazmat.primitives.ciphers.aead import AESGCM

from p2pident._sealing import KdfLimits, Password, check_cost, exact_bytes
from p2pident._wire import multibase
from p2pident.errors import PasswordRequired
from p2pident.formats.base import Found, Options, wrong_password_or_damage
from p2pident.formats.source import Source
from p2pident.formats.standard import pkcs
from p2pident.keys import PrivateKey

_ROUNDS = 32_767
_SALT_SIZE, _HEADER_SIZE = 16, 16 + 12
_SHORTEST = _HEADER_SIZE + 36 + 16  # around a secp256k1 key


def _cipher(password: Password, salt: bytes) -> AESGCM:
    return AESGCM(hashlib.pbkdf2_hmac("sha256", exact_bytes(password), salt, _ROUNDS, 16))


def read(source: Source) -> Found | None:
    data = source.blobs.get("multibase", b"")
    if not source.token.startswith("m") or len(data) < _SHORTEST:
        # The keychain exports RSA keys as encrypted PKCS#8.
        return pkcs.read_pem(source) if source.format else None

    def unlock(password: Password, limits: KdfLimits) -> PrivateKey:
        check_cost("PBKDF2", limits, pbkdf2_rounds=_ROUNDS)
        salt, nonce = data[:_SALT_SIZE], data[_SALT_SIZE:_HEADER_SIZE]
        try:
            secret = _cipher(password, salt).decrypt(nonce, data[_HEADER_SIZE:], None)
        except InvalidTag:
            raise wrong_password_or_damage("js-libp2p keychain entry") from None
        return PrivateKey.from_protobuf(secret)

    return Found("js-keychain", unlock=unlock)


def write(key: PrivateKey, options: Options) -> bytes:
    if options.password is None:
        raise PasswordRequired("the js-keychain format is always encrypted; give a new password")
    header = os.urandom(_HEADER_SIZE)
    cipher = _cipher(options.password, header[:_SALT_SIZE])
    sealed = cipher.encrypt(header[_SALT_SIZE:], key.to_protobuf(), None)
    return multibase.encode(header + sealed, "base64").encode()
