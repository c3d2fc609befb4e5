"""The async calls of an unlocked vault. Each runs one of Session's in a thread."""

from p2pident._arguments import explains_wrong_types
from p2pident._sealing import DEFAULT_COST, Argon2Cost, Password
from p2pident._threads import run_io, run_kdf
from p2pident.errors import InvalidArgument, PrivateKeyRequired
from p2pident.formats import dump_key, load_key
from p2pident.formats.convert import require_private
from p2pident.identity import Identity
from p2pident.ids import PeerId
from p2pident.keys import KeyType, PrivateKey
from p2pident.keys.signer import private_key_of
from p2pident.vault import user_keys
from p2pident.vault.eidetica import EIDETICA_COST, check_readable
from p2pident.vault.entry import KeyEntry
from p2pident.vault.session import Session


@explains_wrong_types
class UnlockedVault:
    """What `Vault.unlock` gives. A key is named by its display name or its PeerId.

    Each change is one transaction, on disk when the call returns. Any call may raise NotFound,
    StorageError or DamagedData; KeyClosed once locked; and WrongPassword once another process
    has changed the password.
    """

    def __init__(self, session: Session) -> None:
        self._session = session

    async def get(self, name: str | PeerId | None = None) -> Identity:
        """Take a key out for use, and note the time.

        Args:
            name: The key's name or PeerId. None is the default key.

        Returns:
            Its identity, which works until the vault is locked.
        """
        return Identity(await run_io(self._session.use, name))

    async def add(
        self,
        name: str,
        key: Identity | PrivateKey | None = None,
        *,
        key_type: KeyType | None = None,
    ) -> KeyEntry:
        """Store a key. The first one becomes the default.

        Args:
            name: A name that no other key has.
            key: The key to copy. None generates one.
            key_type: The type to generate, Ed25519 by default.

        Returns:
            The new entry.

        Raises:
            AlreadyExists: The vault has that name or that key.
        """
        if key is None:
            with await run_io(PrivateKey.generate, key_type or KeyType.ED25519) as fresh:
                return await run_io(self._session.add, name, fresh)
        if key_type is not None:
            raise InvalidArgument("`key_type=` is for a new key", "pass it or a key, not both")
        if (private_key := private_key_of(key)) is None:
            raise PrivateKeyRequired(
                "a vault holds private keys", "pass an Identity or a PrivateKey"
            )
        return await run_io(self._session.add, name, private_key)

    async def import_key(
        self,
        name: str,
        data: bytes | str,
        *,
        password: Password | None = None,
        format: str | None = None,
        key_type: KeyType | None = None,
        expect: PeerId | str | None = None,
    ) -> KeyEntry:
        """Store a key from data in any format. It raises what `load_key` does.

        Args:
            name: A name that no other key has.
            data: The contents of a key file.
            password: That data's password.
            format: The format or program, where it cannot be detected.
            key_type: The type of a key that does not say its own.
            expect: Fail unless the key is this peer's.

        Returns:
            The new entry.

        Raises:
            AlreadyExists: The vault has that name or that key.
        """
        limits = self._session.limits
        key = await run_kdf(
            load_key, data, password, format, key_type, expect=expect, limits=limits
        )
        with require_private(key) as private_key:
            return await self.add(name, private_key)

    async def export_key(
        self, name: str | PeerId, format: str = "p2pident", *, password: Password | None
    ) -> bytes:
        """Write a key in any format. It raises what `dump_key` does.

        Args:
            name: The key's name or PeerId.
            format: One of `formats.FORMATS`.
            password: Encrypts the result. None leaves it unencrypted.

        Returns:
            The contents of a key file.
        """
        entry, key = await run_io(self._session.read, name)
        with key:
            return await run_kdf(dump_key, key, format, password, comment=entry.name)

    async def rename(self, name: str | PeerId, new_name: str) -> None:
        """Give a key another name.

        Args:
            name: The key's name or PeerId.
            new_name: A name that no other key has.

        Raises:
            AlreadyExists: The name is taken.
        """
        await run_io(self._session.rename, name, new_name)

    async def remove(self, name: str | PeerId) -> None:
        """Erase a key for good. If it was the default, the oldest key takes over.

        Args:
            name: The key's name or PeerId.
        """
        await run_io(self._session.remove, name)

    async def set_default(self, name: str | PeerId) -> None:
        """Choose the key that `get()` gives.

        Args:
            name: The key's name or PeerId.
        """
        await run_io(self._session.set_default, name)

    async def map_sigkey(
        self, name: str | PeerId, database: str, sigkey: str | None = None
    ) -> None:
        """Record the SigKey under which an Eidetica database knows a key.

        Args:
            name: The key's name or PeerId.
            database: The database's ID.
            sigkey: A name, `*` for the global grant, or None for the public key.
        """
        await run_io(self._session.map_sigkey, name, database, sigkey)

    async def unmap_sigkey(self, name: str | PeerId, database: str) -> None:
        """Drop what `map_sigkey` recorded.

        Args:
            name: The key's name or PeerId.
            database: The database's ID.
        """
        await run_io(self._session.unmap_sigkey, name, database)

    async def change_password(
        self,
        *,
        password: Password | None,
        new_password: Password | None,
        cost: Argon2Cost | None = None,
    ) -> None:
        """As `Vault.change_password`, but this vault stays unlocked.

        Args:
            password: The present password, or None if there is none.
            new_password: The new one, or None for no encryption.
            cost: What one guess at the new password costs. None keeps the vault's cost.
        """
        await run_kdf(self._session.check_password, password)
        await run_kdf(self._session.set_password, new_password, cost)

    async def export_user_keys(
        self, *, password: Password | None, cost: Argon2Cost = DEFAULT_COST, eidetica: bool = False
    ) -> str:
        """Export every key as Eidetica's UserKey records.

        Args:
            password: Encrypts the records. None leaves them unencrypted.
            cost: What one guess at the password costs.
            eidetica: Write only what Eidetica itself can open, at its lower cost.

        Returns:
            JSON text.

        Raises:
            UnsupportedKey: With `eidetica`, a key is not Ed25519.
            InvalidArgument: With `eidetica`, a database ID is no CID.
        """
        keys = await run_io(self._session.read_all)
        if eidetica:
            await run_io(check_readable, [entry for entry, _ in keys])
            cost = EIDETICA_COST
        return await run_kdf(user_keys.dump, keys, password, cost, self._session.limits, eidetica)

    async def import_user_keys(
        self, text: str | bytes, *, password: Password | None = None, salt: str | None = None
    ) -> list[KeyEntry]:
        """Add all of these UserKey records, or none.

        A name that is taken gets `~` and the end of the peer ID, which an export takes off again.

        Args:
            text: An export, a list of records or one record, in JSON.
            password: The records' password.
            salt: Their user's `password_salt`, if they come without it.

        Returns:
            The new entries.

        Raises:
            AlreadyExists: The vault has one of the keys.
            UnknownFormat: The export is from a newer release.
            PasswordRequired: It is encrypted, and no password was given.
            WrongPassword: The password does not open it.
        """
        keys = await run_kdf(user_keys.load, text, password, salt, self._session.limits)
        return await run_io(self._session.add_all, keys)
