"""What `overwrite=True` and --force may replace. Every output file is written through here.

The rule: a file that may hold a secret gives way only to a secret of the same kind. A vault, a
Skykey store, a config with a key in it and a file that cannot be read give way to nothing. The rule
is applied to the file's bytes just before they go, so it holds however the file is named and
wherever the input came from.
"""

import contextlib
import enum
import os
from collections.abc import Iterator
from typing import BinaryIO

from p2pident._wire import text
from p2pident.errors import (
    AlreadyExists,
    AmbiguousKey,
    InvalidArgument,
    P2PIdentError,
    StorageError,
)
from p2pident.formats.convert import MAX_KEY_FILE_SIZE, find
from p2pident.formats.rewrite import has_key_among_settings
from p2pident.formats.source import Source
from p2pident.formats.standard.phrase import looks_like_phrase
from p2pident.formats.standard.unusable import is_vault
from p2pident.store import files
from p2pident.store.paths import StrPath

SKYKEY_STORE_MAGIC = b"SkykeyFile"
# These show a private key even where it is damaged, or of a type that libp2p lacks.
_PRIVATE_KEY_MARKS = ("PRIVATE KEY-----", "P2PIDENT KEY-----")


class Content(enum.Enum):
    """What a file holds. The value is what would be lost with it."""

    KEY_STORE = "its keys"
    CONFIG = "its settings and the key among them"
    SWARM_KEY = "the swarm key in it"
    KEY_EXPORT = "its exported keys"
    PHRASE = "the phrase in it"
    PRIVATE_KEY = "the key in it, which may be private"
    NO_SECRET = "nothing"


def _classify(data: bytes, path: str) -> Content:
    if is_vault(data) or data.startswith(SKYKEY_STORE_MAGIC):
        return Content.KEY_STORE
    written = text.decode(data) or ""
    if b"/key/swarm/psk/" in data[:32] or "/key/swarm/psk/" in written[:32]:
        return Content.SWARM_KEY
    if '"key_id"' in written and ('"storage"' in written or '"private_key_bytes"' in written):
        return Content.KEY_EXPORT
    if len(data) <= MAX_KEY_FILE_SIZE and has_key_among_settings(Source(data, file=path)):
        return Content.CONFIG
    try:
        found = find(data, None, None, file=path)
        may_be_private = found.is_private or found.encrypted or found.warning is not None
    except AmbiguousKey:  # such as 32 bare bytes
        return Content.PHRASE if looks_like_phrase(written) else Content.PRIVATE_KEY
    except P2PIdentError:
        may_be_private = False
    if may_be_private or any(mark in written for mark in _PRIVATE_KEY_MARKS):
        return Content.PRIVATE_KEY
    return Content.NO_SECRET


def _read_start(path: str) -> bytes:
    """All of a key file, and of anything larger enough to tell what it is."""
    files.check_regular(path)
    with files.os_errors("read", path):
        try:
            with open(path, "rb") as file:
                return file.read(MAX_KEY_FILE_SIZE + 1)
        except FileNotFoundError:
            return b""
        except PermissionError as error:
            raise StorageError(
                f"cannot tell whether {files.shown(path)} holds a key: {error.strerror}",
                "check its owner and permissions, or choose another output",
            ) from None


def check(path: StrPath, new: Content | None, data: bytes | None = None) -> Content:
    """Raise unless `new` may replace the file at `path`. Returns what that file holds.

    `data` is the start of the new file, where it is known. For None, `new` is judged from that.
    """
    with files.os_errors("write", path):
        target = os.path.realpath(path)  # as `files.staged` resolves it
    old_data = _read_start(target)
    old = _classify(old_data, target)
    if old is Content.NO_SECRET or (old_data == data and len(old_data) <= MAX_KEY_FILE_SIZE):
        return old
    if old is Content.CONFIG:
        raise lost_config(path, "p2pident's restore command replaces the key alone")
    if old is Content.KEY_STORE or old is not (new or _classify(data or b"", target)):
        raise InvalidArgument(
            f"writing over {files.shown(path)} would lose {old.value}",
            "choose another output, or delete that file first if you are sure",
        )
    return old


def is_config(path: str) -> bool:
    return os.path.isfile(path) and _classify(_read_start(path), path) is Content.CONFIG


def lost_config(path: StrPath, remedy: str) -> InvalidArgument:
    cause = f"writing over {files.shown(path)} would lose {Content.CONFIG.value}"
    return InvalidArgument(cause, remedy)


def write(path: StrPath, data: bytes, content: Content, *, overwrite: bool) -> None:
    """Write a small file atomically: 0600 for a secret, and 0644 for anything else."""
    mode = files.PUBLIC_MODE if content is Content.NO_SECRET else files.SECRET_MODE
    try:
        files.write_file(path, data, mode=mode)
        return
    except AlreadyExists:
        if not overwrite:
            raise
    with files.locked(path):  # or a password change under way would put the old key back
        old = check(path, content, data)
        # Whoever may read one secret may read the next. Any other file's access is chance.
        keeps_access = old is content is not Content.NO_SECRET and not files.is_open_to_all(path)
        files.write_file(path, data, mode=None if keeps_access else mode, replace=True)


@contextlib.contextmanager
def stream(path: StrPath, content: Content | None, *, overwrite: bool) -> Iterator[BinaryIO]:
    """As `write`, for a large file, always 0600. For None, what was written is judged."""
    if overwrite and content is not None:
        check(path, content)  # before the long work too
    with files.staged(path, replace=overwrite) as file:
        yield file
        if overwrite:
            file.flush()
            check(path, content, _read_start(file.name))
