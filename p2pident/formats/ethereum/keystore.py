"""JSON keystores: Ethereum's version 3, which Bee uses too, and Nimbus's kind of EIP-2335.

In both, scrypt or PBKDF2 gives 32 bytes. The first 16 are the AES-128-CTR key, and a hash of the
last 16 and the ciphertext shows whether the password is right.
"""

import contextlib
import hashlib
import hmac
import json
import os
import unicodedata
import uuid
from collections.abc import Callable, Iterator
from typing import Any, NamedTuple

from cryptography.hazmat.primitives.ciphers import Cipher, algorithms, modes

from p2pident._sealing import KdfLimits, Password, check_cost, exact_bytes
from p2pident._wire.multibase import decode_hex
from p2pident.errors import (
    LimitExceeded,
    P2PIdentError,
    PasswordRequired,
    UnknownFormat,
    UnsupportedKey,
)
from p2pident.formats.base import Found, Options, damaged, wrong_password_or_damage
from p2pident.formats.ethereum.keccak import keccak256
from p2pident.formats.source import Source
from p2pident.formats.standard.pkcs8_encryption import check_scrypt
from p2pident.keys import KeyType, PrivateKey, PublicKey, bare, library

V3 = "ethereum-keystore"
_CIPHER, _WHAT = "aes-128-ctr", "keystore"
_BEE_COST, _NIMBUS_COST = {"n": 32_768, "r": 8, "p": 1}, {"n": 262_144, "p": 1, "r": 8}
_BEES_OTHER_KEYS = ("swarm.key", "pss.key", "libp2p.key")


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


class _Sealed(NamedTuple):
    # scrypt's n, r and p, or PBKDF2's rounds.
    cost: tuple[int, ...]
    salt: bytes
    iv: bytes
    ciphertext: bytes
    checksum: bytes

    def open(self, password: bytes, limits: KdfLimits, digest: Callable[[bytes], bytes]) -> bytes:
        if len(self.cost) == 1:
            check_cost("PBKDF2", limits, pbkdf2_rounds=self.cost[0])
            key = hashlib.pbkdf2_hmac("sha256", password, self.salt, self.cost[0])
        else:
            check_scrypt(limits, *self.cost)
            key = _scrypt(password, self.salt, *self.cost)
        if not hmac.compare_digest(digest(key[16:] + self.ciphertext), self.checksum):
            raise wrong_password_or_damage(_WHAT)
        return _ctr(key, self.iv, self.ciphertext)


def _sealed(kdf: str, parameters: dict[str, Any], cipher: str, *in_hex: str) -> _Sealed:
    is_pbkdf2 = kdf == "pbkdf2" and parameters["prf"] == "hmac-sha256"
    if cipher != _CIPHER or not (is_pbkdf2 or kdf == "scrypt"):
        raise UnknownFormat(
            "the keystore uses an unknown cipher or KDF", "export it with aes-128-ctr and scrypt"
        )
    cost = tuple(int(parameters[name]) for name in ("c" if is_pbkdf2 else "nrp"))
    sealed = _Sealed(cost, *map(decode_hex, (parameters["salt"], *in_hex)))
    is_power_of_two = cost[0] > 1 and cost[0].bit_count() == 1
    if min(cost) < 1 or len(sealed.iv) != 16 or not (is_pbkdf2 or is_power_of_two):
        raise ValueError
    return sealed


@contextlib.contextmanager
def _fields() -> Iterator[None]:
    try:
        yield
    except P2PIdentError:
        raise
    except (ValueError, TypeError, LookupError, AttributeError, OverflowError):
        raise damaged(_WHAT, "a field is missing or wrong") from None


def _point(key: PublicKey) -> bytes:
    """Uncompressed, which is how a SubjectPublicKeyInfo ends."""
    numbers = library.public_to(key).public_numbers()  # type: ignore[union-attr]
    return b"\x04" + numbers.x.to_bytes(32) + numbers.y.to_bytes(32)  # type: ignore[union-attr]


def read_v3(source: Source) -> Found | None:
    crypto = source.json.get("crypto", source.json.get("Crypto"))
    if not (isinstance(crypto, dict) and "ciphertext" in crypto):
        return None
    if source.format is None and os.path.basename(source.file or "") in _BEES_OTHER_KEYS:
        raise UnsupportedKey(
            "this is one of Bee's other keys, not its identity",
            f'pass keys/libp2p_v2.key, or `format="{V3}"` to read it all the same',
        )
    with _fields():
        in_hex = crypto["cipherparams"]["iv"], crypto["ciphertext"], crypto["mac"]
        sealed = _sealed(crypto["kdf"], crypto["kdfparams"], crypto["cipher"], *in_hex)
        address = decode_hex(source.json.get("address") or "")
    is_bees = len(sealed.ciphertext) > 32

    def unlock(password: Password, limits: KdfLimits) -> PrivateKey:
        secret = sealed.open(exact_bytes(password), limits, keccak256)
        if is_bees:
            key = PrivateKey.from_raw(KeyType.ECDSA, secret)
        else:  # early versions of geth dropped a scalar's leading zeros
            key = bare.private_key("secp256k1", secret.rjust(32, b"\0"))
        # The checksum leaves out the IV, so only the address shows that to be whole.
        if address and key.public_key.curve in ("P-256", "secp256k1"):
            point = _point(key.public_key)
            if address not in (point, keccak256(point[1:])[12:]):
                raise damaged(_WHAT, "its address and its key disagree")
        return key

    return Found("bee" if is_bees else V3, unlock=unlock)


def _nimbus_password(password: Password) -> bytes:
    text = unicodedata.normalize("NFKD", exact_bytes(password).decode(errors="surrogateescape"))
    return exact_bytes("".join(char for char in text if unicodedata.category(char) != "Cc"))


def read_nimbus(source: Source) -> Found | None:
    crypto = source.json.get("crypto")
    if not (isinstance(crypto, dict) and "checksum" in crypto):
        return None
    if str(source.json.get("version")) == "4":
        raise UnsupportedKey(
            "this is a validator's BLS keystore (EIP-2335), which names no peer",
            "pass the beacon node's data folder or network key",
        )
    with _fields():
        kdf, cipher = crypto["kdf"], crypto["cipher"]
        in_hex = cipher["params"]["iv"], cipher["message"], crypto["checksum"]["message"]
        sealed = _sealed(kdf["function"], kdf["params"], cipher["function"], *in_hex)
        stated = decode_hex(source.json.get("pubkey") or "")

    def unlock(password: Password, limits: KdfLimits) -> PrivateKey:
        key = PrivateKey.from_protobuf(sealed.open(_nimbus_password(password), limits, _sha256))
        return library.check_pair(key, PublicKey.from_protobuf(stated)) if stated else key

    return Found("nimbus", unlock=unlock)


def _password(options: Options) -> Password:
    if options.password is None:
        raise PasswordRequired("a keystore is always encrypted", "give a new password")
    return options.password


def _seal(
    secret: bytes, password: bytes, cost: dict[str, int], digest: Callable[[bytes], bytes]
) -> list[str]:
    """The salt, the IV, the ciphertext and the checksum, in hex."""
    salt, iv = os.urandom(32), os.urandom(16)
    key = _scrypt(password, salt, **cost)
    ciphertext = _ctr(key, iv, secret)
    return [part.hex() for part in (salt, iv, ciphertext, digest(key[16:] + ciphertext))]


def write_bee(key: PrivateKey, options: Options) -> bytes:
    password = exact_bytes(_password(options))
    salt, iv, ciphertext, mac = _seal(key.to_raw(), password, _BEE_COST, keccak256)
    crypto = {
        "cipher": _CIPHER,
        "ciphertext": ciphertext,
        "cipherparams": {"iv": iv},
        "kdf": "scrypt",
        "kdfparams": _BEE_COST | {"dklen": 32, "salt": salt},
        "mac": mac,
    }
    address = _point(key.public_key).hex()
    document = {"address": address, "crypto": crypto, "version": 3, "id": str(uuid.uuid4())}
    return json.dumps(document, separators=(",", ":")).encode()


def write_nimbus(key: PrivateKey, options: Options) -> bytes:
    password = _nimbus_password(_password(options))
    salt, iv, ciphertext, checksum = _seal(key.to_protobuf(), password, _NIMBUS_COST, _sha256)
    parameters = {"dklen": 32, **_NIMBUS_COST, "salt": salt}
    crypto = {
        "kdf": {"function": "scrypt", "params": parameters, "message": ""},
        "checksum": {"function": "sha256", "params": {}, "message": checksum},
        "cipher": {"function": _CIPHER, "params": {"iv": iv}, "message": ciphertext},
    }
    public = key.public_key.to_protobuf().hex()
    document = {"crypto": crypto, "pubkey": public, "uuid": str(uuid.uuid4()), "version": 1}
    return json.dumps(document, separators=(",", ":")).encode()
