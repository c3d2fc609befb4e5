"""Creating, saving and re-encrypting a key file."""

import enum
import os

from p2pident._arguments import explains_wrong_types
from p2pident._sealing import (
    DEFAULT_COST,
    DEFAULT_LIMITS,
    Argon2Cost,
    KdfLimits,
    Password,
    load_libraries,
)
from p2pident._shell import suggested
from p2pident.errors import (
    AlreadyExists,
    InvalidArgument,
    PasswordRequired,
)
from p2pident.formats import dump_key
from p2pident.formats.base import Found
from p2pident.formats.convert import MAX_KEY_FILE_SIZE, find, open_found, require_private
from p2pident.formats.libp2p import node_key
from p2pident.keys import KeyType, PrivateKey, PublicKey
from p2pident.store import files, paths
from p2pident.store.files import StrPath
from p2pident.store.key_options import Reading
from p2pident.store.overwrite import Content, write
from p2pident.store.reading import load_without_search


class Omitted(enum.Enum):
    """Tells a forgotten password from None, which asks for no encryption."""

    OMITTED = enum.auto()

    def __repr__(self) -> str:
        return "..."


load_libraries()


def check_rewritable(path: StrPath, found: Found) -> None:
    if found.format != node_key.NAME or found.field is not None:
        kind = "a document" if found.field else f"in the {found.format} format"
        raise InvalidArgument(
            f"{files.shown(path)} is {kind}, which is never rewritten",
            "make a node key file from it with "
            + suggested("convert", os.fspath(path), "--to", "p2pident", "-o", "encrypted.key"),
        )


@explains_wrong_types
def load_or_create(
    path: StrPath,
    *,
    password: Password | Omitted | None = Omitted.OMITTED,
    format: str | None = None,
    key_type: KeyType | None = None,
    cost: Argon2Cost = DEFAULT_COST,
    limits: KdfLimits = DEFAULT_LIMITS,
) -> PrivateKey:
    """Load the key at `path`, or create it if nothing at all is there.

    An existing file is never changed. Callers that race all get the same key.

    Args:
        path: The key file. A leading `~` is the home folder.
        password: Encrypts a new key, or opens the old one. Only an explicit None stores a new key
            unencrypted.
        format: The format of a new file (our own by default), or of one that cannot be detected.
        key_type: The type of a new key (Ed25519 by default), or the one that the old must have.
        cost: What one guess at the password costs.
        limits: The most work that a file's password hashing may ask for.

    Returns:
        The private key.

    Raises:
        PasswordRequired: No password was given for a new key, or for an encrypted one.
        WrongPassword: The password does not open it.
        DamagedData: The file is empty or altered.
        InvalidKey: The file holds no usable private key.
        StorageError: The file could not be read or written.
    """
    path = paths.expand(path)
    given = None if isinstance(password, Omitted) else password
    if not files.exists(path):
        if isinstance(password, Omitted):
            raise PasswordRequired(
                f"a new key for {files.shown(path)} needs a password",
                "pass `password=`, or `password=None` to store it unencrypted",
            )
        key = PrivateKey.generate(key_type or KeyType.ED25519)
        try:
            save(path, key, password=given, format=format or "p2pident", cost=cost, limits=limits)
        except AlreadyExists:
            key.close()  # another caller won, and its key is the node's
        else:
            return key
    return load_without_search(path, Reading(format, key_type, None), given, limits)


@explains_wrong_types
def save(
    path: StrPath,
    key: PrivateKey | PublicKey,
    *,
    password: Password | None,
    format: str = "p2pident",
    overwrite: bool = False,
    comment: str = "",
    cost: Argon2Cost = DEFAULT_COST,
    limits: KdfLimits = DEFAULT_LIMITS,
) -> None:
    """Write a key to a file, whole or not at all: mode 0600 if private, and 0644 if public.

    A private key that replaces another keeps that file's access, unless it is open to everyone.

    Args:
        path: Where to write.
        key: The private or public key.
        password: Encrypts the key. None stores it unencrypted.
        format: One of `formats.FORMATS`.
        overwrite: Replace a file that is there, unless that would lose a secret of another kind.
        comment: For Multikeys and OpenSSH public keys.
        cost: What one guess at the password costs.
        limits: The most work that a file's password hashing may ask for.

    Raises:
        AlreadyExists: The file exists, and `overwrite` is not set.
        InvalidArgument: The format cannot hold a password, or a secret would be lost.
        UnsupportedKey: The format cannot hold this type of key.
        StorageError: The file could not be read or written.
    """
    data = dump_key(key, format, password, comment=comment, cost=cost, limits=limits)
    content = Content.PHRASE if format == "phrase" else Content.PRIVATE_KEY
    if isinstance(key, PublicKey):
        content = Content.NO_SECRET
    write(paths.expand(path), data, content, overwrite=overwrite)


@explains_wrong_types
def change_password(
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
    path = paths.expand(path)
    files.read_file(path, MAX_KEY_FILE_SIZE)  # a wrong path fails before it gets a lock file
    with files.locked(path):
        data = files.read_file(path, MAX_KEY_FILE_SIZE)
        with files.naming(path):
            found = find(data, None, None)
        check_rewritable(path, found)
        with files.naming(path):
            key = require_private(open_found(found, password, limits=limits))
        with key:
            cost = cost or node_key.cost_of(data) or DEFAULT_COST
            data = dump_key(key, node_key.NAME, new_password, cost=cost, limits=limits)
        # A mode that did for an encrypted key must not show everyone the bare one.
        exposes = found.encrypted and new_password is None and files.is_open_to_all(path)
        files.remove_leftovers(path)
        files.write_file(path, data, mode=files.SECRET_MODE if exposes else None, replace=True)
