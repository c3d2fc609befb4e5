"""The vault's password: the record that checks it, and the sealing of each key under it."""

import os
from typing import NamedTuple, Self

from p2pident._sealing import (
    CHECKSUM_SIZE,
    KDF_RECORD_SIZE,
    SALT_SIZE,
    Argon2Cost,
    KdfLimits,
    Password,
    SealingKey,
    check_new_password,
    checksum,
    kdf_record,
    load_libraries,
    normalised_bytes,
    read_kdf_record,
)
from p2pident._wire import varint
from p2pident.errors import InvalidKey, KeyClosed, PasswordRequired, WrongPassword
from p2pident.keys import PrivateKey, PublicKey
from p2pident.vault.database import damaged

load_libraries()


class Lock(NamedTuple):
    """The `vault` row. Its record is the KDF's parameters, an empty text sealed, and a checksum."""

    vault_id: bytes
    record: bytes

    def kdf(self) -> tuple[Argon2Cost, bytes] | None:
        """The cost and the salt; None for a vault without a password."""
        try:
            body = self.record[:-CHECKSUM_SIZE]
            if self.record != body + checksum(self.vault_id + body):
                raise ValueError
            return read_kdf_record(body) if body else None
        except ValueError:
            raise damaged("its password record is altered") from None


class Sealer:
    """The derived key of one lock."""

    def __init__(self, lock: Lock, key: SealingKey | None) -> None:
        self.lock = lock
        self._key = key
        self.closed = False

    @classmethod
    def create(
        cls, vault_id: bytes, password: Password | None, cost: Argon2Cost, limits: KdfLimits
    ) -> Self:
        check_new_password(password)
        key, body = None, b""
        if password is not None:
            salt = os.urandom(SALT_SIZE)
            key = SealingKey(normalised_bytes(password), salt, cost, limits)
            body = kdf_record(cost, salt)
            body += key.seal(b"", vault_id + body)
        return cls(Lock(vault_id, body + checksum(vault_id + body)), key)

    @classmethod
    def unlock(cls, lock: Lock, password: Password | None, limits: KdfLimits) -> Self:
        if (kdf := lock.kdf()) is None:
            if password:  # else a swapped file would have new keys stored in the clear, unnoticed
                raise WrongPassword("the vault has no password", "if that is right, pass None")
            return cls(lock, None)
        if not password:
            raise PasswordRequired("the vault is encrypted", "pass its password")
        key = SealingKey(normalised_bytes(password), kdf[1], kdf[0], limits)
        parameters, sealed = (
            lock.record[:KDF_RECORD_SIZE],
            lock.record[KDF_RECORD_SIZE:-CHECKSUM_SIZE],
        )
        if key.open(sealed, lock.vault_id + parameters) is None:
            key.close()
            raise WrongPassword(
                "wrong password for the vault", "use the one that it was last given"
            )
        return cls(lock, key)

    def check_open(self) -> None:
        if self.closed:
            raise KeyClosed("the vault was locked and its keys wiped", "unlock it again")

    def _context(self, name: str, public_key: bytes) -> bytes:
        return self.lock.vault_id + varint.prefixed(public_key) + name.encode()

    def seal(self, name: str, public_key: bytes, secret: bytes) -> bytes:
        """Bound to its row: it opens under no other name, public key or vault."""
        if self._key is None:
            return secret
        return self._key.seal(secret, self._context(name, public_key))

    def open(self, name: str, public_key: bytes, sealed: bytes) -> bytes:
        secret: bytes | None = sealed
        if self._key is not None:
            secret = self._key.open(sealed, self._context(name, public_key))
        if secret is None:
            raise _misplaced(name)
        return secret

    def open_key(self, name: str, public_key: PublicKey, sealed: bytes) -> PrivateKey:
        try:
            key = PrivateKey.from_protobuf(self.open(name, public_key.to_protobuf(), sealed))
        except InvalidKey:
            raise _misplaced(name) from None
        if key.public_key != public_key:
            raise _misplaced(name)
        return key

    def close(self) -> None:
        self.closed = True
        if self._key is not None:
            self._key.close()


def _misplaced(name: str) -> Exception:
    return damaged(f"the secret of {name!r} is altered, or is another key's")
