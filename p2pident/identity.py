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
from p2pident.keys import KeyType, PrivateKey, PublicKey
from p2pident.store.files import StrPath
from p2pident.store.key_file import Omitted


@explains_wrong_types
class Identity:
    """A node's private key and IDs. It owns the key: closing it wipes that key.

    The file operations run in a worker thread. Once begun they finish, even if cancelled.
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
        """Load the key at `path`; only where nothing at all is there, create it.

        A new key is stored unencrypted only for an explicit `password=None`. Raises as `load`
        does, and an existing file is never changed.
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
        """Load a private key file of any format, or the key in a node's data folder.

        `field` picks the variable or field, where a file holds several keys. Raises NotFound,
        StorageError, DamagedData, InvalidKey, PasswordRequired, WrongPassword, LimitExceeded or
        PeerIdMismatch.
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
        """Write the key atomically. Raises AlreadyExists or StorageError."""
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
        """Re-encrypt a node key file. None stands for no password. Raises as `load` does."""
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
        return self._peer_id

    @cached_property
    def node_id(self) -> NodeId:
        return NodeId.from_public_key(self.public_key)

    @property
    def public_key(self) -> PublicKey:
        return self._key.public_key

    @property
    def private_key(self) -> PrivateKey:
        return self._key

    def sign(self, message: bytes) -> bytes:
        """The libp2p signature of a message. Raises KeyClosed after `close()`."""
        return self._key.sign(message)

    def shared_secret(self, peer: PublicKey | PeerId | str) -> bytes:
        """The raw X25519 secret of two Ed25519 identities; feed it to a KDF. Raises InvalidKey."""
        with self._key.to_x25519() as ours:
            return ours.exchange(as_public_key(peer).to_x25519())

    def close(self) -> None:
        """Wipe the key. The IDs and the public key stay readable."""
        self._key.close()

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        self.close()

    def __repr__(self) -> str:
        return f"<Identity {self._peer_id}>"
