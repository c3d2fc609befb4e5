"""The cost that an encrypted PKCS#8 key asks for, and encrypting one at a worthwhile cost."""

import hashlib
import os

from cryptography.hazmat.primitives import padding
from cryptography.hazmat.primitives.ciphers import Cipher, algorithms, modes

from p2pident._sealing import KdfLimits, check_cost
from p2pident._wire import der
from p2pident.errors import UnknownFormat
from p2pident.formats.base import damaged

_PBES2 = bytes.fromhex("2a864886f70d01050d")
_PBKDF2 = bytes.fromhex("2a864886f70d01050c")
_SCRYPT = bytes.fromhex("2b06010401da47040b")
_HMAC_SHA256 = bytes.fromhex("2a864886f70d0209")
_AES_256_CBC = bytes.fromhex("60864801650304012a")
# cryptography would write 2,048 rounds, and has no option for more.
_ROUNDS = 600_000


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
        blocks, block_size, parallelism = costs
        memory_kib = 128 * block_size * max(blocks, parallelism) // 1024
        check_cost("scrypt", limits, memory_kib=memory_kib, passes=parallelism)
    else:
        raise UnknownFormat(
            "the PKCS#8 key uses an unknown KDF; re-encrypt it with `openssl pkcs8 -topk8`"
        )


def _algorithm(oid: bytes, parameters: bytes) -> bytes:
    return der.encode(der.SEQUENCE, der.encode(der.OID, oid), parameters)


def encrypt(pkcs8: bytes, password: bytes) -> bytes:
    """PBES2 (RFC 8018) with PBKDF2-SHA256 and AES-256-CBC, which is what OpenSSL writes."""
    salt, iv = os.urandom(16), os.urandom(16)
    key = hashlib.pbkdf2_hmac("sha256", password, salt, _ROUNDS, 32)
    padder = padding.PKCS7(128).padder()
    encryptor = Cipher(algorithms.AES(key), modes.CBC(iv)).encryptor()
    ciphertext = encryptor.update(padder.update(pkcs8) + padder.finalize()) + encryptor.finalize()
    kdf_parameters = der.encode(
        der.SEQUENCE,
        der.encode(der.OCTET_STRING, salt),
        der.encode_integer(_ROUNDS),
        _algorithm(_HMAC_SHA256, der.encode(der.NULL)),
    )
    scheme = der.encode(
        der.SEQUENCE,
        _algorithm(_PBKDF2, kdf_parameters),
        _algorithm(_AES_256_CBC, der.encode(der.OCTET_STRING, iv)),
    )
    return der.encode(
        der.SEQUENCE, _algorithm(_PBES2, scheme), der.encode(der.OCTET_STRING, ciphertext)
    )
