"""A password becomes a key through Argon2id; secrets are sealed under it with AES-256-GCM."""

import hashlib
import importlib
import os
import struct
import unicodedata
from dataclasses import dataclass
from typing import TYPE_CHECKING, Self

from p2pident._arguments import WrongType, explains_wrong_types, type_name
from p2pident.errors import InvalidArgument, KeyClosed, LimitExceeded

if TYPE_CHECKING:
    from cryptography.hazmat.primitives.ciphers.aead import AESGCM

Password = str | bytes

SALT_SIZE = 16
NONCE_SIZE = 12
TAG_SIZE = 16
CHECKSUM_SIZE = 8
_KDF_RECORD = struct.Struct(f">III{SALT_SIZE}s")  # memory in KiB, passes, lanes, salt
KDF_RECORD_SIZE = _KDF_RECORD.size


@explains_wrong_types
@dataclass(frozen=True, kw_only=True)
class Argon2Cost:
    """What one guess at a password costs, as the parameters of Argon2id.

    Attributes:
        memory_kib: The memory that it fills.
        passes: How often it goes over that memory.
        lanes: How many parts it may work on at once.
    """

    memory_kib: int = 64 * 1024
    passes: int = 3
    lanes: int = 4

    def __post_init__(self) -> None:
        if not (
            all(isinstance(each, int) for each in (self.memory_kib, self.passes, self.lanes))
            and 1 <= self.passes < 2**32
            and 1 <= self.lanes < 2**24
            and 8 * self.lanes <= self.memory_kib < 2**32
        ):
            raise InvalidArgument(
                "the Argon2 cost is impossible",
                "use whole numbers: at least 1 pass, 1 lane and 8 KiB a lane",
            )


@dataclass(frozen=True, kw_only=True)
class KdfLimits:
    """The most password hashing that a file may ask for. Raise a limit only for a trusted file.

    Attributes:
        memory_kib: The memory, for Argon2id and scrypt.
        passes: Argon2id's passes.
        lanes: Argon2id's lanes.
        bcrypt_rounds: The rounds of an OpenSSH key or a Multikey.
        pbkdf2_rounds: The rounds of PBKDF2.
    """

    memory_kib: int = 1024 * 1024
    passes: int = 16
    lanes: int = 64
    bcrypt_rounds: int = 1_000
    pbkdf2_rounds: int = 10_000_000

    def __post_init__(self) -> None:
        if not all(isinstance(each, int | float) for each in vars(self).values()):
            raise InvalidArgument(
                "a limit on password hashing is not a number",
                "pass one, as in KdfLimits(memory_kib=4 * 1024 * 1024)",
            )


DEFAULT_COST = Argon2Cost()
DEFAULT_LIMITS = KdfLimits()


def kdf_record(cost: Argon2Cost, salt: bytes) -> bytes:
    return _KDF_RECORD.pack(cost.memory_kib, cost.passes, cost.lanes, salt)


def read_kdf_record(data: bytes) -> tuple[Argon2Cost, bytes]:
    """The cost and the salt that `data` starts with. Raises ValueError."""
    if len(data) < KDF_RECORD_SIZE:
        raise ValueError("it is cut short")
    memory_kib, passes, lanes, salt = _KDF_RECORD.unpack_from(data)
    return Argon2Cost(memory_kib=memory_kib, passes=passes, lanes=lanes), salt


def checksum(data: bytes) -> bytes:
    """Stored beside sealed data, it tells damage from a wrong password."""
    return hashlib.sha256(data).digest()[:CHECKSUM_SIZE]


def check_cost(kdf: str, limits: KdfLimits, **asked: int) -> None:
    """Hold each cost that a file names against the limit of the same name."""
    for name, value in asked.items():
        limit = getattr(limits, name)
        if value > limit:
            shown = f"{value:,}" if value < 2**64 else "over 2^64"
            raise LimitExceeded(
                f"{kdf} is asked for {name} = {shown}, past the limit of {limit:,}",
                f"if you trust the file, raise it with `limits=KdfLimits({name}=...)`",
            )


def check_new_password(password: Password | None) -> None:
    # An empty password is nearly always an unset variable, not a choice.
    if password is not None and not password:
        raise InvalidArgument(
            "the password is empty",
            "give one, or pass `password=None` to store the secret unencrypted",
        )


def exact_bytes(password: Password) -> bytes:
    """The password as other programs see it: UTF-8, not normalised."""
    if isinstance(password, bytes | bytearray | memoryview):
        return bytes(password)
    if not isinstance(password, str):
        raise WrongType(f"got {type_name(password)} as a password", "pass str or bytes")
    try:
        return password.encode(errors="surrogateescape")
    except UnicodeEncodeError:
        raise InvalidArgument("the password is not valid Unicode", "pass it as bytes") from None


def normalised_bytes(password: Password) -> bytes:
    """The password in NFC, so that it opens our files from any keyboard."""
    text = exact_bytes(password).decode(errors="surrogateescape")
    return exact_bytes(unicodedata.normalize("NFC", text))


def load_libraries() -> None:
    """For a program that runs on: a later import would fail once no file descriptor is left."""
    importlib.import_module("argon2.low_level")
    importlib.import_module("cryptography.hazmat.primitives.ciphers.aead")


class SealingKey:
    """An AES-256-GCM key that can be wiped."""

    def __init__(
        self, password: bytes, salt: bytes, cost: Argon2Cost, limits: KdfLimits = DEFAULT_LIMITS
    ) -> None:
        from argon2.exceptions import HashingError
        from argon2.low_level import Type, hash_secret_raw
        from cryptography.hazmat.primitives.ciphers.aead import AESGCM

        check_cost(
            "Argon2id", limits, memory_kib=cost.memory_kib, passes=cost.passes, lanes=cost.lanes
        )
        try:
            key = hash_secret_raw(
                password, salt, cost.passes, cost.memory_kib, cost.lanes, 32, Type.ID
            )
        except HashingError as error:
            raise LimitExceeded(
                f"Argon2id could not run with {cost.memory_kib:,} KiB and {cost.lanes} lanes "
                f"({error})",
                "give the process more memory",
            ) from None
        self._key = bytearray(key)
        self._closed = False
        self._new_cipher = AESGCM

    def seal(self, secret: bytes, context: bytes) -> bytes:
        """A fresh nonce, then the ciphertext and its tag. `context` is authenticated."""
        nonce = os.urandom(NONCE_SIZE)
        return nonce + self._cipher().encrypt(nonce, secret, context)

    def open(self, sealed: bytes, context: bytes) -> bytes | None:
        """The secret, or None if the key, the context or the bytes are not those of `seal`."""
        from cryptography.exceptions import InvalidTag

        if len(sealed) < NONCE_SIZE + TAG_SIZE:
            return None
        try:
            return self._cipher().decrypt(sealed[:NONCE_SIZE], sealed[NONCE_SIZE:], context)
        except InvalidTag:
            return None

    def _cipher(self) -> "AESGCM":
        # Copy, then check: a close() on another thread must never leave us sealing under zeros.
        key = bytes(self._key)
        if self._closed:
            raise KeyClosed("the password's key was wiped", "unlock again")
        return self._new_cipher(key)

    def close(self) -> None:
        self._closed = True
        self._key[:] = bytes(len(self._key))

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        self.close()
