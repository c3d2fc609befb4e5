"""`vault:FILE:NAME` as a KEY."""

import contextlib
import os
import time

from p2pident._sealing import DEFAULT_LIMITS, KdfLimits, Password
from p2pident.errors import AmbiguousKey, NotFound, StorageError
from p2pident.formats.base import Found
from p2pident.keys import PrivateKey
from p2pident.store import files, paths
from p2pident.vault import database, rows
from p2pident.vault.session import Session
from p2pident.vault.vault import check_file


def split(argument: str) -> tuple[str, str]:
    """FILE and NAME. Either may hold colons, so FILE ends at the one that leaves a file's name."""
    text = argument.removeprefix("vault:")
    start = len(os.path.splitdrive(text)[0])
    ways = [(text[:at], text[at + 1 :]) for at in range(start, len(text)) if text[at] == ":"]
    ways = [(paths.expand(file), name) for file, name in ways]
    found = [way for way in ways if os.path.isfile(way[0])]
    if len(found) > 1:
        raise AmbiguousKey(
            f"both {found[0][0]} and {found[1][0]} could be the vault", "rename one of the files"
        )
    if not found and len(ways) != 1:
        raise NotFound("the argument names no vault and key", "write it as vault:FILE:NAME")
    return (found or ways)[0]


def find(argument: str) -> Found:
    """Its public key needs no password."""
    path, name = split(argument)
    check_file(path)
    with database.transaction(path) as db, files.naming(path):
        entry, encrypted = rows.find(db, name)[1], rows.read_lock(db).kdf() is not None

    def unlock(password: Password | None, limits: KdfLimits) -> PrivateKey:
        with contextlib.closing(Session(path, password, limits)) as session:
            # A copy, since closing the session wipes the keys that it gave.
            return PrivateKey.from_protobuf(session.read(entry.peer_id)[1].to_protobuf())

    if encrypted:
        return Found("vault", entry.public_key, unlock, comment=entry.name)
    return Found("vault", unlock(None, DEFAULT_LIMITS), comment=entry.name)


def note_use(argument: str) -> None:
    """Set the key's `last_used`, where the vault can be written."""
    path, name = split(argument)
    with contextlib.suppress(StorageError), database.transaction(path, write=True) as db:
        rows.mark_used(db, rows.find(db, name)[1].peer_id, int(time.time()))
