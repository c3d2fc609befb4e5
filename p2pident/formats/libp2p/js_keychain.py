"""@libp2p/keychain's export: multibase of salt, nonce and the protobuf under AES-128-GCM.

It exports RSA as encrypted PKCS#8. In a datastore, as Helia has it, the password is one that the
keychain derives from its `pass`, and is empty where there is none.
"""

import contextlib
import hashlib
import os
from collections.abc import Callable

from cryptography.exceptions import InvalidTag
from cryptography.hazmat.primitives.ciphers.aead import AESGCM

from p2pident._sealing import KdfLimits, Password, check_cost, exact_bytes
from p2pident._wire import multibase
from p2pident.errors import InvalidArgument, PasswordRequired, WrongPassword
from p2pident.formats.base import Found, Options, wrong_password_or_damage
from p2pident.formats.source import Source, armor
from p2pident.formats.standard import pkcs, pkcs8_encryption
from p2pident.keys import KeyType, PrivateKey

_ROUNDS = 32_767
_SALT_SIZE, _HEADER_SIZE = 16, 16 + 12
_SHORTEST = _HEADER_SIZE + 36 + 16  # around a secp256k1 key
_PEM_LABEL = "ENCRYPTED PRIVATE KEY"
# The keychain's defaults. An application may change them, and they are not stored.
_PASS_SALT = b"you should override this value with a crypto secure random number"
_PASS_ROUNDS, _SHORTEST_PASS = 10_000, 20


def _cipher(password: bytes, salt: bytes) -> AESGCM:
    return AESGCM(hashlib.pbkdf2_hmac("sha256", password, salt, _ROUNDS, 16))


def _from_pass(password: Password) -> bytes:
    derived = hashlib.pbkdf2_hmac("sha512", exact_bytes(password), _PASS_SALT, _PASS_ROUNDS)
    return multibase.encode_base64(derived).rstrip("=").encode()


def _found(name: str, rounds: int, open_with: Callable[[bytes], PrivateKey]) -> Found:
    def unlock(password: Password, limits: KdfLimits) -> PrivateKey:
        check_cost("PBKDF2", limits, pbkdf2_rounds=rounds)
        with contextlib.suppress(WrongPassword):
            return open_with(exact_bytes(password))
        with contextlib.suppress(WrongPassword):
            return open_with(_from_pass(password))
        raise WrongPassword(
            "wrong password for the js-libp2p keychain entry, or it is damaged, or its application "
            "sets a salt or a round count of its own",
            "check the password, or export the key there",
        )

    with contextlib.suppress(WrongPassword):
        return Found(name, open_with(b""))
    return Found(name, unlock=unlock)


def read_rsa(source: Source) -> Found | None:
    data = source.block(_PEM_LABEL)
    if data is None or not pkcs8_encryption.is_js_keychains(data):
        return None

    def open_with(password: bytes) -> PrivateKey:
        if (plain := pkcs8_encryption.decrypt(data, password)) is None:
            raise wrong_password_or_damage("encrypted key")
        return pkcs.from_pkcs8(plain)

    return _found("pem", _PASS_ROUNDS, open_with)


def read(source: Source) -> Found | None:
    data = source.blobs.get("multibase", b"")
    if not source.token.startswith("m") or len(data) < _SHORTEST:
        return (read_rsa(source) or pkcs.read_pem(source)) if source.format else None

    def open_with(password: bytes) -> PrivateKey:
        salt, nonce = data[:_SALT_SIZE], data[_SALT_SIZE:_HEADER_SIZE]
        try:
            secret = _cipher(password, salt).decrypt(nonce, data[_HEADER_SIZE:], None)
        except InvalidTag:
            raise wrong_password_or_damage("js-libp2p keychain entry") from None
        return PrivateKey.from_protobuf(secret)

    return _found("js-keychain", _ROUNDS, open_with)


def _seal(key: PrivateKey, password: bytes) -> bytes:
    header = os.urandom(_HEADER_SIZE)
    cipher = _cipher(password, header[:_SALT_SIZE])
    sealed = cipher.encrypt(header[_SALT_SIZE:], key.to_protobuf(), None)
    return multibase.encode(header + sealed, "base64").encode()


def write(key: PrivateKey, options: Options) -> bytes:
    if options.password is None:
        raise PasswordRequired("the js-keychain format is always encrypted", "give a new password")
    return _seal(key, exact_bytes(options.password))


def write_helia(key: PrivateKey, options: Options) -> bytes:
    password = b""
    if options.password is not None:
        typed = exact_bytes(options.password).decode(errors="replace")
        # JavaScript counts UTF-16 units, and has no way to pass bytes that are not text.
        if len(typed.encode("utf-16-le")) < 2 * _SHORTEST_PASS or "\ufffd" in typed:
            raise InvalidArgument(
                f"Helia takes a pass of {_SHORTEST_PASS} characters or more",
                "give a longer one, or pass `password=None`",
            )
        password = _from_pass(options.password)
    if key.key_type is not KeyType.RSA:
        return _seal(key, password)
    sealed = pkcs8_encryption.encrypt(pkcs.to_pkcs8(key), password, as_js_keychain=True)
    return armor(_PEM_LABEL, sealed).rstrip()
