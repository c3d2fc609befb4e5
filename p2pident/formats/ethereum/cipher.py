"""The encryption of Ethereum's keystores: version 3, and EIP-2335.

In both, scrypt or PBKDF2 gives 32 bytes. The first 16 are the AES-128-CTR key, and a hash of the
last 16 and the ciphertext shows whether the password is right.
"""

import contextlib
import hashlib
import hmac
import os
import unicodedata
from collections.abc import Callable, Iterator
from typing import Any, NamedTuple

from cryptography.hazmat.primitives.ciphers import Cipher, algorithms, modes

from p2pident._sealing import KdfLimits, Password, check_cost, exact_bytes
from p2pident._wire.multibase import decode_hex
from p2pident.errors import LimitExceeded, P2PIdentError, UnknownFormat
from p2pident.formats.base import damaged, wrong_password_or_damage
from p2pident.formats.ethereum.node_id import keccak256
from p2pident.formats.standard.pkcs8_encryption import check_scrypt

_CIPHER = "aes-128-ctr"
Digest = Callable[[bytes], bytes]


def _sha256(data: bytes) -> bytes:
    return hashlib.sha256(data).digest()


def _scrypt(password: bytes, salt: bytes, n: int, r: int, p: int) -> bytes:
    try:
        if n >> 16 * r:  # against RFC 7914, and so OpenSSL, but Ethereum's own example has it
            from Crypto.Protocol.KDF import scrypt

            return bytes(scrypt(password, salt, 32, n, r, p))  # type: ignore[arg-type, unused-ignore]
        return hashlib.scrypt(password, salt=salt, n=n, r=r, p=p, maxmem=2**31 - 1, dklen=32)
    except ValueError:
        raise LimitExceeded(
            f"scrypt could not run with {128 * n * r >> 10:,} KiB", "give the process more memory"
        ) from None


def _ctr(key: bytes, iv: bytes, data: bytes) -> bytes:
    return Cipher(algorithms.AES(key[:16]), modes.CTR(iv)).encryptor().update(data)


class Encrypted(NamedTuple):
    digest: Digest
    # scrypt's n, r and p, or PBKDF2's rounds.
    cost: tuple[int, ...]
    salt: bytes
    iv: bytes
    ciphertext: bytes
    checksum: bytes

    def decrypt(self, password: bytes, limits: KdfLimits) -> bytes:
        if len(self.cost) == 1:
            check_cost("PBKDF2", limits, pbkdf2_rounds=self.cost[0])
            key = hashlib.pbkdf2_hmac("sha256", password, self.salt, self.cost[0])
        else:
            check_scrypt(limits, *self.cost)
            key = _scrypt(password, self.salt, *self.cost)
        if not hmac.compare_digest(self.digest(key[16:] + self.ciphertext), self.checksum):
            raise wrong_password_or_damage("keystore")
        return _ctr(key, self.iv, self.ciphertext)


@contextlib.contextmanager
def reading_fields() -> Iterator[None]:
    """Turns whatever a missing or mistyped JSON field raises into DamagedData."""
    try:
        yield
    except P2PIdentError:
        raise
    except (ValueError, TypeError, LookupError, AttributeError, OverflowError):
        raise damaged("keystore", "a field is missing or wrong") from None


def _unknown_scheme() -> UnknownFormat:
    return UnknownFormat(
        "the keystore uses an unknown cipher or KDF", "export it with aes-128-ctr and scrypt"
    )


def _check_scheme(kdf: object, cipher: object) -> None:
    """Before any other field is read: another scheme has other fields, and is not damaged."""
    if cipher != _CIPHER or kdf not in ("pbkdf2", "scrypt"):
        raise _unknown_scheme()


def _parse(digest: Digest, kdf: str, parameters: dict[str, Any], *in_hex: str) -> Encrypted:
    if (is_pbkdf2 := kdf == "pbkdf2") and parameters["prf"] != "hmac-sha256":
        raise _unknown_scheme()
    cost = tuple(int(parameters[name]) for name in ("c" if is_pbkdf2 else "nrp"))
    encrypted = Encrypted(digest, cost, *map(decode_hex, (parameters["salt"], *in_hex)))
    is_power_of_two = cost[0] > 1 and cost[0].bit_count() == 1
    if min(cost) < 1 or len(encrypted.iv) != 16 or not (is_pbkdf2 or is_power_of_two):
        raise ValueError
    return encrypted


def from_v3(crypto: dict[str, Any]) -> Encrypted:
    with reading_fields():
        _check_scheme(crypto["kdf"], crypto["cipher"])
        in_hex = crypto["cipherparams"]["iv"], crypto["ciphertext"], crypto["mac"]
        return _parse(keccak256, crypto["kdf"], crypto["kdfparams"], *in_hex)


def from_eip2335(crypto: dict[str, Any]) -> Encrypted:
    with reading_fields():
        kdf, cipher = crypto["kdf"], crypto["cipher"]
        _check_scheme(kdf["function"], cipher["function"])
        in_hex = cipher["params"]["iv"], cipher["message"], crypto["checksum"]["message"]
        return _parse(_sha256, kdf["function"], kdf["params"], *in_hex)


def eip2335_password(password: Password) -> bytes:
    """In NFKD, and with no control characters."""
    text = unicodedata.normalize("NFKD", exact_bytes(password).decode(errors="surrogateescape"))
    return exact_bytes("".join(char for char in text if unicodedata.category(char) != "Cc"))


def _encrypt(secret: bytes, password: bytes, cost: dict[str, int], digest: Digest) -> list[str]:
    """The salt, the IV, the ciphertext and the checksum, in hex."""
    salt, iv = os.urandom(32), os.urandom(16)
    key = _scrypt(password, salt, **cost)
    ciphertext = _ctr(key, iv, secret)
    return [part.hex() for part in (salt, iv, ciphertext, digest(key[16:] + ciphertext))]


def to_v3(secret: bytes, password: bytes, cost: dict[str, int]) -> dict[str, Any]:
    salt, iv, ciphertext, mac = _encrypt(secret, password, cost, keccak256)
    return {
        "cipher": _CIPHER,
        "ciphertext": ciphertext,
        "cipherparams": {"iv": iv},
        "kdf": "scrypt",
        "kdfparams": cost | {"dklen": 32, "salt": salt},
        "mac": mac,
    }


def to_eip2335(secret: bytes, password: bytes, cost: dict[str, int]) -> dict[str, Any]:
    salt, iv, ciphertext, checksum = _encrypt(secret, password, cost, _sha256)
    return {
        "kdf": {"function": "scrypt", "params": {"dklen": 32, **cost, "salt": salt}, "message": ""},
        "checksum": {"function": "sha256", "params": {}, "message": checksum},
        "cipher": {"function": _CIPHER, "params": {"iv": iv}, "message": ciphertext},
    }
