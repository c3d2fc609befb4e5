"""From a path to the key in it. Nothing here writes."""

import os
import warnings
from collections.abc import Callable

from p2pident._sealing import DEFAULT_LIMITS, KdfLimits, Password
from p2pident.errors import (
    AmbiguousKey,
    P2PIdentError,
    SecurityWarning,
    StorageError,
    UnknownFormat,
    UnsupportedKey,
)
from p2pident.formats.base import Found, sole_identity
from p2pident.formats.convert import (
    MAX_KEY_FILE_SIZE,
    check_may_be_private,
    find,
    open_found,
    require_private,
)
from p2pident.ids.peer_id import PeerId, as_peer_id
from p2pident.keys import KeyType, PrivateKey
from p2pident.store import files, folders, paths
from p2pident.store.files import StrPath

# Any program may have a file of such a name, with no key in it.
_COMMON_NAMES = ("config", "keypair", "identity.json")


def warn_of_unused_password(path: StrPath) -> None:
    warnings.warn(
        f"{files.shown(path)} is not encrypted, so the password was not used; "
        "encrypt it with `p2pident passwd` or `p2pident convert`",
        SecurityWarning,
        stacklevel=3,
    )


def _describe(found: Found, folder: str) -> str:
    known = [found.program] if found.program else []
    if found.is_private and found.public_key is not None:
        known.append(str(PeerId.from_public_key(found.public_key)))
    place = os.path.relpath(found.file or "", folder)
    return f"{place} ({', '.join(known)})" if known else place


def find_in_folder(
    folder: str, format: str | None, read: Callable[[str], Found], expect: PeerId | str | None
) -> Found:
    """The one identity in a node's data folder. `read` reads a file of it."""
    found, passed_over = [], list[P2PIdentError]()
    for path in folders.key_files(folder, format):
        try:
            each = read(path)
        except (UnknownFormat, AmbiguousKey, UnsupportedKey) as error:
            if os.path.relpath(path, folder) not in _COMMON_NAMES:
                raise
            passed_over.append(error)
            continue
        if each.program is not None:
            found.append(each)
        else:
            cause = f"{path} holds a key, but not as the program that has such a file keeps one"
            passed_over.append(UnknownFormat(f"{cause}", "name the file itself if you mean it"))
    if not found:
        raise next(iter(passed_over), None) or StorageError(
            f"{files.shown(folder)} is not a folder where {format or 'a known program'} keeps "
            "a key",
            "name the node's data folder, or the key file itself",
        )
    if expect is not None:
        wanted = as_peer_id(expect)
        found = [x for x in found if x.public_key and wanted.matches(x.public_key)] or found
    if (sole := sole_identity(found)) is None:
        listed = " and ".join(_describe(each, folder) for each in found)
        raise AmbiguousKey(
            f"{files.shown(folder)} holds several identities, in {listed}",
            "name the file that you mean",
        )
    return sole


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
    """The private key in a file of any format, or in a node's data folder. Nothing is changed.

    Raises NotFound, StorageError, PrivateKeyRequired, or whatever `load_key` does.
    """

    def read(file: str) -> Found:
        data = files.read_file(file, MAX_KEY_FILE_SIZE)
        with files.naming(file):
            return find(data, format, key_type, expect=expect, field=field, file=file)

    path = paths.expand(path)
    found = find_in_folder(path, format, read, expect) if os.path.isdir(path) else read(path)
    path = found.file or path
    with files.naming(path):
        check_may_be_private(found)
        key = require_private(open_found(found, password, key_type, expect, limits))
    files.warn_if_exposed(path)
    if password and found.unlock is None:
        warn_of_unused_password(path)
    return key
