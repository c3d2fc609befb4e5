"""Identity: a node's key, with its names."""

from functools import cached_property
from typing import Self

from p2pident import store
from p2pident._arguments import explains_wrong_types
from p2pident._sealing import DEFAULT_COST, DEFAULT_LIMITS, Argon2Cost, KdfLimits, Password
from p2pident._threads import run_kdf
from p2pident.errors import PrivateKeyRequired
from p2pident.ids import NodeId, PeerId
from p2pident.ids.peer_id import as_public_key
from p2pident.keys import KeyType, PrivateKey, PublicKey, sealed_box
from p2pident.store.files import StrPath
from p2pident.store.key_file import Omitted


@explains_wrong_types
class Identity:
    """A node's private key and IDs. Closing it wipes the key.

    The file operations run in a worker thread, under Trio or asyncio. Once begun they finish, even
    if cancelled.

    Args:
        key: The key, which the identity then owns.
    """

    def __init__(self, key: PrivateKey) -> None:
        if not isinstance(key, PrivateKey):
            raise PrivateKeyRequired(
                "an Identity needs a PrivateKey",
                "call Identity(PrivateKey.generate()), or `await Identity.load(path)` for a file",
            )
        self._key = key
        self._peer_id = PeerId.from_public_key(key.public_key)

    @classmethod
    async def load_or_create(
        cls,
        path: StrPath,
        *,
        password: Password | Omitted | None = Omitted.OMITTED,
        format: str | None = None,
        key_type: KeyType | None = None,
        cost: Argon2Cost = DEFAULT_COST,
        limits: KdfLimits = DEFAULT_LIMITS,
    ) -> Self:
        """Load the key at `path`, or create it if nothing at all is there.

        An existing file is never changed. Callers that race all get the same key.

        Args:
            path: The key file. A leading `~` is the home folder.
            password: Encrypts a new key, or opens the old one. Only an explicit None stores a new
                key unencrypted.
            format: The format of a new file (our own by default), or of one that cannot be
                detected.
            key_type: The type of a new key (Ed25519 by default), or the one that the old must have.
            cost: What one guess at the password costs.
            limits: The most work that a file's password hashing may ask for.

        Returns:
            The identity.

        Raises:
            PasswordRequired: No password was given for a new key, or for an encrypted one.
            WrongPassword: The password does not open it.
            DamagedData: The file is empty or altered.
            InvalidKey: The file holds no usable private key.
            StorageError: The file could not be read or written.
        """
        key = await run_kdf(
            store.load_or_create,
            path,
            password=password,
            format=format,
            key_type=key_type,
            cost=cost,
            limits=limits,
        )
        return cls(key)

    @classmethod
    async def load(
        cls,
        path: StrPath,
        *,
        password: Password | None = None,
        format: str | None = None,
        key_type: KeyType | None = None,
        expect: PeerId | str | None = None,
        limits: KdfLimits = DEFAULT_LIMITS,
        field: str | None = None,
    ) -> Self:
        """Load a private key from a file of any format, or from a node's data folder.

        Args:
            path: The file or folder. A leading `~` is the home folder.
            password: Opens an encrypted key.
            format: The format or program, where it cannot be detected.
            key_type: The type of a key that does not say its own.
            expect: Fail unless the key is this peer's.
            limits: The most work that a file's password hashing may ask for.
            field: The variable or field to read, where a file holds several keys.

        Returns:
            The identity.

        Raises:
            NotFound: There is no such file.
            PasswordRequired: It is encrypted, and no password was given.
            WrongPassword: The password does not open it.
            DamagedData: The file is empty or altered.
            InvalidKey: It holds no usable private key, or several.
            LimitExceeded: It is too large, or asks for more work than `limits`.
            PeerIdMismatch: The key is not that of `expect`.
            StorageError: The file could not be read or written.
        """
        key = await run_kdf(
            store.load,
            path,
            password=password,
            format=format,
            key_type=key_type,
            expect=expect,
            limits=limits,
            field=field,
        )
        return cls(key)

    async def save(
        self,
        path: StrPath,
        *,
        password: Password | None,
        format: str = "p2pident",
        overwrite: bool = False,
        cost: Argon2Cost = DEFAULT_COST,
    ) -> None:
        """Write the key to a file, whole or not at all, for its owner alone.

        Args:
            path: Where to write.
            password: Encrypts the key. None stores it unencrypted.
            format: One of `formats.FORMATS`.
            overwrite: Replace a file that is there, unless that would lose a secret of another
                kind.
            cost: What one guess at the password costs.

        Raises:
            AlreadyExists: The file exists, and `overwrite` is not set.
            InvalidArgument: The format cannot hold a password, or a secret would be lost.
            UnsupportedKey: The format cannot hold this type of key.
            StorageError: The file could not be read or written.
        """
        await run_kdf(
            store.save,
            path,
            self._key,
            password=password,
            format=format,
            overwrite=overwrite,
            cost=cost,
        )

    @staticmethod
    async def change_password(
        path: StrPath,
        *,
        password: Password | None,
        new_password: Password | None,
        cost: Argon2Cost | None = None,
        limits: KdfLimits = DEFAULT_LIMITS,
    ) -> None:
        """Encrypt a node key file under another password.

        A crash leaves the file under the old password or the new. Its owner and access stay.

        Args:
            path: A key file in our own format.
            password: The present password, or None if there is none.
            new_password: The new one, or None for no encryption.
            cost: What one guess at the new password costs. None keeps the file's cost.
            limits: The most work that a file's password hashing may ask for.

        Raises:
            NotFound: There is no such file.
            WrongPassword: The password does not open it.
            InvalidArgument: The file is in another format.
            StorageError: The file could not be read or written.
        """
        await run_kdf(
            store.change_password,
            path,
            password=password,
            new_password=new_password,
            cost=cost,
            limits=limits,
        )

    @property
    def peer_id(self) -> PeerId:
        """The name by which libp2p peers know this node."""
        return self._peer_id

    @cached_property
    def node_id(self) -> NodeId:
        """Its name in a DeP2P network."""
        return NodeId.from_public_key(self.public_key)

    @property
    def public_key(self) -> PublicKey:
        """The half of the key that may be shared."""
        return self._key.public_key

    @property
    def private_key(self) -> PrivateKey:
        """The secret half, which `close()` wipes."""
        return self._key

    def sign(self, message: bytes) -> bytes:
        """Sign a message as libp2p does.

        Args:
            message: The bytes to sign.

        Returns:
            The signature, for `PublicKey.verify`.

        Raises:
            KeyClosed: The key was closed.
        """
        return self._key.sign(message)

    def shared_secret(self, peer: PublicKey | PeerId | str) -> bytes:
        """Compute the X25519 secret that two Ed25519 identities share.

        Args:
            peer: The other one's public key or peer ID.

        Returns:
            32 bytes, the same on both sides. Put them through a key derivation function.

        Raises:
            UnsupportedKey: A key is not Ed25519, or the ID is a hash.
            InvalidKey: The peer's key is no valid point.
        """
        with self._key.to_x25519() as ours:
            return ours.exchange(as_public_key(peer).to_x25519())

    def decrypt(self, sealed: bytes) -> bytes:
        """Read a message that was encrypted to this identity. Nothing shows who sent it.

        Args:
            sealed: What `PublicKey.encrypt` returned.

        Returns:
            The message.

        Raises:
            MalformedMessage: It is for another key, or was altered.
            UnsupportedKey: This identity is not Ed25519.
            KeyClosed: The key was closed.
        """
        with self._key.to_x25519() as ours:
            return sealed_box.unseal(ours, sealed)

    def close(self) -> None:
        """Wipe the key. The IDs and the public key stay readable."""
        self._key.close()

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        self.close()

    def __repr__(self) -> str:
        return f"<Identity {self._peer_id}>"
