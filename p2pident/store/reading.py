"""From a path to the key in it. Nothing here writes."""

import warnings

from p2pident._sealing import DEFAULT_LIMITS, KdfLimits, Password
from p2pident.errors import SecurityWarning
from p2pident.formats.convert import MAX_KEY_FILE_SIZE, find, open_found, require_private
from p2pident.ids import PeerId
from p2pident.keys import KeyType, PrivateKey
from p2pident.store import files
from p2pident.store.files import StrPath


def warn_of_unused_password(path: StrPath) -> None:
    warnings.warn(
        f"{files.shown(path)} is not encrypted, so the password was not used; "
        "encrypt it with `p2pident passwd` or `p2pident convert`",
        SecurityWarning,
        stacklevel=3,
    )


def load(
    path: StrPath,
    *,
    password: Password | None = None,
    format: str | None = None,
    key_type: KeyType | None = None,
    expect: PeerId | str | None = None,
    limits: KdfLimits = DEFAULT_LIMITS,
) -> PrivateKey:
    """The private key in a file of any format. The file is never changed.

    Raises NotFound, StorageError, PrivateKeyRequired, or whatever `load_key` does.
    """
    data = files.read_file(path, MAX_KEY_FILE_SIZE)
    with files.naming(path):
        found = find(data, format, key_type)
        key = require_private(open_found(found, password, key_type, expect, limits))
    files.warn_if_exposed(path)
    if password and found.unlock is None:
        warn_of_unused_password(path)
    return key
