"""From a path to the key in it. Nothing here writes."""

import os
import warnings

from p2pident._arguments import explains_wrong_types
from p2pident._sealing import DEFAULT_LIMITS, KdfLimits, Password
from p2pident._shell import suggested
from p2pident.errors import SecurityWarning
from p2pident.formats.base import Found
from p2pident.formats.convert import (
    MAX_KEY_FILE_SIZE,
    check_may_be_private,
    open_found,
    require_private,
)
from p2pident.ids.peer_id import PeerId
from p2pident.keys import KeyType, PrivateKey
from p2pident.store import files, folders, paths
from p2pident.store.files import StrPath
from p2pident.store.key_options import Reading
from p2pident.store.neighbours import read_named_file
from p2pident.store.search import Search


def warn_of_unused_password(path: StrPath) -> None:
    copy = suggested("convert", os.fspath(path), "--to", "p2pident", "-o", "encrypted.key")
    warnings.warn(
        f"{files.shown(path)} is not encrypted, so the password was not used; "
        f"{copy} makes an encrypted copy",
        SecurityWarning,
        stacklevel=4,
    )


def _in_file(path: str, reading: Reading) -> Found:
    data = files.read_file(path, MAX_KEY_FILE_SIZE)
    with files.naming(path):
        return read_named_file(data, path, reading)


def _open(
    found: Found, path: str, reading: Reading, password: Password | None, limits: KdfLimits
) -> PrivateKey:
    path = found.file or path
    with files.naming(path):
        check_may_be_private(found)
        key = require_private(open_found(found, password, reading.key_type, reading.expect, limits))
    files.warn_if_exposed(path)
    if password and found.unlock is None:
        warn_of_unused_password(path)
    return key


def load_without_search(
    path: str, reading: Reading, password: Password | None, limits: KdfLimits
) -> PrivateKey:
    """For `load_or_create`, whose answer must not change with what else lies in a folder."""
    read = folders.at_known_place if os.path.isdir(path) else _in_file
    return _open(read(path, reading), path, reading, password, limits)


@explains_wrong_types
def load(
    path: StrPath,
    *,
    password: Password | None = None,
    format: str | None = None,
    key_type: KeyType | None = None,
    expect: PeerId | str | None = None,
    limits: KdfLimits = DEFAULT_LIMITS,
    field: str | None = None,
) -> PrivateKey:
    """Load a private key from a file of any format, or from a node's data folder.

    A folder with no key at a known program's place is searched. A key is chosen only if it alone
    has evidence of being the node's identity, and a SecurityWarning then names its file. A node
    that runs unattended should name the file, or pass `expect`.

    Args:
        path: The file or folder. A leading `~` is the home folder. Nothing is changed.
        password: Opens an encrypted key.
        format: The format or program, where it cannot be detected.
        key_type: The type of a key that does not say its own.
        expect: The peer that the key must belong to. In a folder, it also picks the key.
        limits: The most work that a file's password hashing may ask for.
        field: The variable or field to read, where a file holds several keys.

    Returns:
        The private key.

    Raises:
        NotFound: There is no such file.
        AmbiguousKey: Several keys may be the identity, or the search was cut short.
        InvalidKey: The file holds no usable private key.
        PasswordRequired: It is encrypted, and no password was given.
        WrongPassword: The password does not open it.
        DamagedData: The file is empty or altered.
        LimitExceeded: It is too large, or asks for more work than `limits`.
        PeerIdMismatch: The key is not that of `expect`.
        StorageError: The file could not be read, or the folder holds no identity.
    """
    path, reading = paths.expand(path), Reading(format, key_type, expect, field)
    if not os.path.isdir(path):
        return _open(_in_file(path, reading), path, reading, password, limits)
    found, choice = folders.identity_of(
        Search(path, reading, password=lambda: password, limits=limits)
    )
    key = _open(found, path, reading, password, limits)
    if choice is not None and expect is None:
        remedy = "name that file, or pass `expect=`, so that the choice cannot change"
        warnings.warn(f"{choice}; {remedy}", SecurityWarning, stacklevel=3)
    return key
