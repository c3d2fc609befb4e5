"""Putting a key into a node's files. `plan` works out and checks what `apply` then writes."""

import contextlib
import itertools
import os
from typing import NamedTuple

from p2pident._sealing import Password
from p2pident.errors import AmbiguousKey, P2PIdentError, StorageError
from p2pident.formats import rewrite
from p2pident.formats.base import Found
from p2pident.formats.convert import MAX_KEY_FILE_SIZE
from p2pident.formats.source import Source
from p2pident.keys import PrivateKey
from p2pident.store import files
from p2pident.store.key_options import Reading
from p2pident.store.search import Search

_MAX_NEIGHBOURS, _MAX_NEIGHBOUR_SIZE = 200, 64 * 1024


class Change(NamedTuple):
    path: str
    old: bytes
    new: bytes


def _ids_beside(file: str, old: PrivateKey, new: PrivateKey) -> list[Change]:
    """The changes to the files in the key's own folder that state the node's ID."""
    changes, folder = [], os.path.dirname(file)
    with contextlib.suppress(OSError), os.scandir(folder or os.curdir) as listing:
        for entry in itertools.islice(listing, _MAX_NEIGHBOURS):
            path = os.path.join(folder, entry.name)
            with contextlib.suppress(OSError, P2PIdentError):
                if entry.is_file(follow_symlinks=False) and not os.path.samefile(path, file):
                    data = files.read_file(path, _MAX_NEIGHBOUR_SIZE)
                    restated = rewrite.with_id(Source(data, name=entry.name), old, new)
                    changes += [Change(path, data, restated)] * (restated != data)
    return sorted(changes)


def plan(
    target: str,
    reading: Reading,
    found: Found,
    keys: tuple[PrivateKey, PrivateKey],
    password: Password | None,
) -> list[Change]:
    """The changes that turn the first key, which was `found` in `target`, into the second."""
    file, (old, new) = found.file or target, keys
    data = files.read_file(file, MAX_KEY_FILE_SIZE)
    with files.naming(file):
        changed = rewrite.with_key(reading.source(data, file), found, old, new, password)
    changes = [Change(file, data, changed), *_ids_beside(file, old, new)]
    if os.path.isdir(target):
        after = Search(
            target, reading, changes={each.path: each.new for each in changes}
        ).identity()
        if after is None or after.found is None or after.file != file:
            raise AmbiguousKey(
                f"with the new key in {file}, {target} would no longer show which key is its "
                "identity, since a copy of the old key or the old ID stays elsewhere in it",
                "to go ahead, name that file as TARGET, and then update the rest by hand",
            )
    return changes


def _write(path: str, old: bytes, new: bytes) -> None:
    with files.locked(path):
        if files.read_file(path, MAX_KEY_FILE_SIZE) != old:
            raise StorageError(f"{path} changed meanwhile, and was left as it is", "stop the node")
        files.remove_leftovers(path)
        files.write_file(path, new, mode=None, replace=True)
        if files.read_file(path, 2 * MAX_KEY_FILE_SIZE) != new:
            raise StorageError(
                f"{path} did not read back as written", "stop the node, and try again"
            )


def apply(changes: list[Change]) -> None:
    """Each file is replaced whole or not at all, the key's first. Its owner and mode stay."""
    key, *ids = changes
    _write(*key)
    try:
        for change in ids:
            _write(*change)
    except StorageError as error:
        remedy = f"put the new ID in {', '.join(each.path for each in ids)} by hand"
        raise StorageError(
            f"the key in {key.path} was replaced, but {error.cause}", remedy
        ) from None
