"""A vault's file, and all that needs no password."""

import contextlib
import os
from collections.abc import AsyncIterator
from typing import Self

from p2pident._arguments import explains_wrong_types
from p2pident._sealing import DEFAULT_COST, DEFAULT_LIMITS, Argon2Cost, KdfLimits, Password
from p2pident._threads import run_io, run_kdf
from p2pident.store import files, paths
from p2pident.store.files import StrPath
from p2pident.vault import database, rows
from p2pident.vault.access import AccessIndex, AuthSettings
from p2pident.vault.entry import KeyEntry
from p2pident.vault.lock import Sealer
from p2pident.vault.session import Session
from p2pident.vault.unlocked import UnlockedVault


def check_file(path: StrPath) -> None:
    with database.transaction(path) as db, files.naming(path):
        database.check(db)
        rows.read_lock(db).kdf()
    files.warn_if_exposed(path)


@explains_wrong_types
class Vault:
    """Many keys under one password. Get one from `create` or `open`.

    It holds no file open, and any process may share it.
    """

    def __init__(self, path: StrPath, limits: KdfLimits) -> None:
        self._path = files.absolute(path)
        self._limits = limits

    @classmethod
    async def create(
        cls,
        path: StrPath,
        *,
        password: Password | None,
        cost: Argon2Cost = DEFAULT_COST,
        limits: KdfLimits = DEFAULT_LIMITS,
    ) -> Self:
        """Create an empty vault.

        Args:
            path: Where to put its file.
            password: Encrypts its keys. None stores them unencrypted.
            cost: What one guess at the password costs.
            limits: The most work that a file's password hashing may ask for.

        Returns:
            The vault, locked.

        Raises:
            AlreadyExists: The file exists.
            StorageError: The file could not be read or written.
        """
        path = paths.expand(path)
        sealer = await run_kdf(Sealer.create, os.urandom(16), password, cost, limits)
        sealer.close()
        await run_io(database.create, path, *sealer.lock)
        return cls(path, limits)

    @classmethod
    async def open(cls, path: StrPath, *, limits: KdfLimits = DEFAULT_LIMITS) -> Self:
        """Check an existing vault. That needs no password.

        Args:
            path: Its file.
            limits: The most work that a file's password hashing may ask for.

        Returns:
            The vault, locked.

        Raises:
            NotFound: There is no such file.
            UnknownFormat: It is no vault, or one of a newer release.
            DamagedData: It is altered or cut short.
            StorageError: The file could not be read or written.
        """
        path = paths.expand(path)
        await run_io(check_file, path)
        return cls(path, limits)

    async def is_encrypted(self) -> bool:
        """Whether it has a password."""

        def read() -> bool:
            with database.transaction(self._path) as db:
                return rows.read_lock(db).kdf() is not None

        return await run_io(read)

    def _entries(self) -> list[KeyEntry]:
        with database.transaction(self._path) as db:
            return list(rows.entries(db).values())

    async def list_keys(self) -> list[KeyEntry]:
        """List the keys.

        Returns:
            Every key, oldest first.

        Raises:
            DamagedData: A row does not parse.
            StorageError: The file could not be read.
        """
        return await run_io(self._entries)

    async def access_index(self, auth_settings: AuthSettings) -> AccessIndex:
        """Work out which keys may use which Eidetica database.

        Args:
            auth_settings: By database, its `_settings.auth`, or a Permission for each SigKey.

        Returns:
            A snapshot that answers such questions.
        """
        return await run_io(lambda: AccessIndex(self._entries(), auth_settings))

    @contextlib.asynccontextmanager
    async def unlock(self, password: Password | None) -> AsyncIterator[UnlockedVault]:
        """Give access to the keys, in an `async with` block.

        The password is hashed once. Leaving the block wipes every key that was handed out.

        Args:
            password: The vault's password, or None if it has none.

        Returns:
            A context manager that gives an UnlockedVault.

        Raises:
            PasswordRequired: It is encrypted, and no password was given.
            WrongPassword: The password does not open it.
        """
        session = await run_kdf(Session, self._path, password, self._limits)
        with contextlib.closing(session):
            yield UnlockedVault(session)

    async def change_password(
        self,
        *,
        password: Password | None,
        new_password: Password | None,
        cost: Argon2Cost | None = None,
    ) -> None:
        """Encrypt every key under another password, in one transaction.

        Whoever unlocked the vault before must unlock it again.

        Args:
            password: The present password, or None if there is none.
            new_password: The new one, or None for no encryption.
            cost: What one guess at the new password costs. None keeps the vault's cost.

        Raises:
            PasswordRequired: It is encrypted, and no password was given.
            WrongPassword: The password does not open it.
        """
        session = await run_kdf(Session, self._path, password, self._limits)
        with contextlib.closing(session):
            await run_kdf(session.set_password, new_password, cost)

    async def backup(self, destination: StrPath) -> None:
        """Make a consistent copy under the same password, even while others write.

        Args:
            destination: The new file.

        Raises:
            AlreadyExists: That file exists.
        """
        await run_io(database.back_up, self._path, paths.expand(destination))

    def __repr__(self) -> str:
        return f"<Vault {self._path}>"
