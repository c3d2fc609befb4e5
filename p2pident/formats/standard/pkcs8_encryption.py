"""Encrypted PKCS#8: the cost that a key asks for, and the usual scheme both ways."""

import hashlib
import os

from cryptography.hazmat.primitives import padding
from cryptography.hazmat.primitives.ciphers import Cipher, algorithms, modes

from p2pident._sealing import KdfLimits, check_cost
from p2pident._wire import der
from p2pident.errors import UnknownFormat
from p2pident.formats.base import damaged, wrong_password_or_damage

_PBES2 = bytes.fromhex("2a864886f70d01050d")
_PBKDF2 = bytes.fromhex("2a864886f70d01050c")
_SCRYPT = bytes.fromhex("2b06010401da47040b")
_HMAC_SHA256 = bytes.fromhex("2a864886f70d0209")
_AES_256_CBC = bytes.fromhex("60864801650304012a")
_HMAC_SHA512 = bytes.fromhex("2a864886f70d020b")
_DIGESTS = {_HMAC_SHA256: "sha256", _HMAC_SHA512: "sha512"}
_KEY_SIZES = {_AES_256_CBC: 32, bytes.fromhex("608648016503040102"): 16}
# cryptography would write 2,048 rounds, and has no option for more.
_ROUNDS = 600_000
_PADDING = padding.PKCS7(128)


def check_scrypt(limits: KdfLimits, n: int, r: int, p: int) -> None:
    check_cost("scrypt", limits, memory_kib=128 * r * max(n, p + 4) // 1024, passes=p)


def check_kdf(data: bytes, limits: KdfLimits) -> None:
    try:
        algorithm = der.sequence(data).enter()
        # PBES1 and the PKCS#12 schemes keep a salt and a count just as PBKDF2 does.
        kdf, is_pbes2 = _PBKDF2, algorithm.read(der.OID) == _PBES2
        if is_pbes2:
            algorithm = algorithm.enter().enter()
            kdf = algorithm.read(der.OID)
        parameters = algorithm.enter()
        parameters.read(der.OCTET_STRING)
        costs = [parameters.integer() for _ in range(3 if kdf == _SCRYPT else 1)]
        if not all(costs):
            raise ValueError("its KDF cost is zero")
    except ValueError as error:
        raise damaged("encrypted PKCS#8 key", error) from None
    if kdf == _PBKDF2:
        check_cost("PBKDF2", limits, pbkdf2_rounds=costs[0])
    elif kdf == _SCRYPT:
        check_scrypt(limits, *costs)
    else:
        raise UnknownFormat(
            "the PKCS#8 key uses an unknown KDF", "re-encrypt it with `openssl pkcs8 -topk8`"
        )


def decrypt(data: bytes, password: bytes) -> bytes | None:
    """The key in the clear, if it is under PBKDF2 and AES-CBC. Call `check_kdf` first.

    cryptography reads every scheme, but holds the GIL meanwhile, which would stall Trio's loop.
    """
    try:
        fields = der.sequence(data)
        algorithm, ciphertext = fields.enter(), fields.read(der.OCTET_STRING)
        kind, scheme = algorithm.read(der.OID), algorithm.enter()
        kdf, cipher = scheme.enter(), scheme.enter()
        if (kind, kdf.read(der.OID)) != (_PBES2, _PBKDF2):
            return None
        parameters = kdf.enter()
        salt, rounds = parameters.read(der.OCTET_STRING), parameters.integer()
        if parameters.next_tag == der.INTEGER:
            parameters.integer()  # the key's length, which the cipher says too
        digest, size = _DIGESTS[parameters.enter().read(der.OID)], _KEY_SIZES[cipher.read(der.OID)]
        mode = modes.CBC(cipher.read(der.OCTET_STRING))
    except (ValueError, KeyError):
        return None
    try:
        key = hashlib.pbkdf2_hmac(digest, password, salt, rounds, size)
        decryptor, unpadder = Cipher(algorithms.AES(key), mode).decryptor(), _PADDING.unpadder()
        plain = unpadder.update(decryptor.update(ciphertext) + decryptor.finalize())
        plain += unpadder.finalize()
        der.sequence(plain)  # one wrong password in 256 leaves sound padding
    except (ValueError, OverflowError):
        raise wrong_password_or_damage("encrypted key") from None
    return plain


def _algorithm(oid: bytes, parameters: bytes) -> bytes:
    return der.encode(der.SEQUENCE, der.encode(der.OID, oid), parameters)


def _parameters(rounds: int, hmac: bytes, key_length: bytes = b"") -> bytes:
    return der.encode_integer(rounds) + key_length + _algorithm(hmac, der.encode(der.NULL))


# What follows the salt: OpenSSL's choices, and those of @libp2p/keychain, which reads no others.
_OPENSSL = "sha256", _ROUNDS, _parameters(_ROUNDS, _HMAC_SHA256)
_JS_KEYCHAIN = "sha512", 10_000, _parameters(10_000, _HMAC_SHA512, der.encode_integer(32))


def is_js_keychains(data: bytes) -> bool:
    """Whether the key asks for exactly the keychain's cost, which is small."""
    try:
        kdf = der.sequence(data).enter()
        kdf.read(der.OID)
        kdf = kdf.enter().enter()
        kdf.read(der.OID)
        parameters = kdf.read(der.SEQUENCE)
        return parameters[:2] == b"\x04\x10" and parameters[18:] == _JS_KEYCHAIN[2]
    except ValueError:
        return False


def encrypt(pkcs8: bytes, password: bytes, *, as_js_keychain: bool = False) -> bytes:
    """PBES2 (RFC 8018) with PBKDF2 and AES-256-CBC."""
    digest, rounds, parameters = _JS_KEYCHAIN if as_js_keychain else _OPENSSL
    salt, iv = os.urandom(16), os.urandom(16)
    key = hashlib.pbkdf2_hmac(digest, password, salt, rounds, 32)
    padder = _PADDING.padder()
    encryptor = Cipher(algorithms.AES(key), modes.CBC(iv)).encryptor()
    ciphertext = encryptor.update(padder.update(pkcs8) + padder.finalize()) + encryptor.finalize()
    kdf_parameters = der.encode(der.SEQUENCE, der.encode(der.OCTET_STRING, salt), parameters)
    scheme = der.encode(
        der.SEQUENCE,
        _algorithm(_PBKDF2, kdf_parameters),
        _algorithm(_AES_256_CBC, der.encode(der.OCTET_STRING, iv)),
    )
    return der.encode(
        der.SEQUENCE, _algorithm(_PBES2, scheme), der.encode(der.OCTET_STRING, ciphertext)
    )
