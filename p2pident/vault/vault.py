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
    """Get one from `create` or `open`. It holds no file open, and any process may share it."""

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
        """An empty vault; with `password=None`, an unencrypted one. Raises AlreadyExists."""
        path = paths.expand(path)
        sealer = await run_kdf(Sealer.create, os.urandom(16), password, cost, limits)
        sealer.close()
        await run_io(database.create, path, *sealer.lock)
        return cls(path, limits)

    @classmethod
    async def open(cls, path: StrPath, *, limits: KdfLimits = DEFAULT_LIMITS) -> Self:
        """Check the file. Raises NotFound, StorageError, UnknownFormat or DamagedData."""
        path = paths.expand(path)
        await run_io(check_file, path)
        return cls(path, limits)

    async def is_encrypted(self) -> bool:
        def read() -> bool:
            with database.transaction(self._path) as db:
                return rows.read_lock(db).kdf() is not None

        return await run_io(read)

    def _entries(self) -> list[KeyEntry]:
        with database.transaction(self._path) as db:
            return list(rows.entries(db).values())

    async def list_keys(self) -> list[KeyEntry]:
        """Every key, oldest first."""
        return await run_io(self._entries)

    async def access_index(self, auth_settings: AuthSettings) -> AccessIndex:
        """Which keys reach which database, given each database's auth settings."""
        return await run_io(lambda: AccessIndex(self._entries(), auth_settings))

    @contextlib.asynccontextmanager
    async def unlock(self, password: Password | None) -> AsyncIterator[UnlockedVault]:
        """Run the KDF once. Leaving the block wipes its result, and every key handed out.

        Raises PasswordRequired or WrongPassword.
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
        """Re-encrypt every key under a new salt, in one transaction. None is no password.

        Whoever unlocked the vault before must unlock it again. Raises as `unlock` does.
        """
        session = await run_kdf(Session, self._path, password, self._limits)
        with contextlib.closing(session):
            await run_kdf(session.set_password, new_password, cost)

    async def backup(self, destination: StrPath) -> None:
        """A consistent copy, under the same password, even while others write.

        Raises AlreadyExists.
        """
        await run_io(database.back_up, self._path, paths.expand(destination))

    def __repr__(self) -> str:
        return f"<Vault {self._path}>"
