"""The vault's SQLite file: its schema, and transactions on it. Blocking."""

import contextlib
import errno
import os
import sqlite3
import threading
from collections.abc import Iterator
from pathlib import Path

from p2pident.errors import DamagedData, P2PIdentError, StorageError, UnknownFormat
from p2pident.formats.standard.unusable import SQLITE_MAGIC, VAULT_ID
from p2pident.store import files, locks
from p2pident.store.files import StrPath

_VERSION = 1
# Secrets have a table of their own, so that it can be rewritten whole; see rows.replace_secrets.
_SCHEMA = (
    "CREATE TABLE vault (id BLOB NOT NULL, lock BLOB NOT NULL, default_key INTEGER)",
    "CREATE TABLE keys (id INTEGER PRIMARY KEY, name TEXT NOT NULL UNIQUE, "
    "peer_id BLOB NOT NULL UNIQUE, public_key BLOB NOT NULL, "
    "created_at INTEGER NOT NULL, last_used INTEGER)",
    "CREATE TABLE secrets (key INTEGER PRIMARY KEY, secret BLOB NOT NULL)",
    "CREATE TABLE sigkeys (key INTEGER NOT NULL, database TEXT NOT NULL, sigkey TEXT, "
    "PRIMARY KEY (key, database))",
)
# EXTRA also syncs the journal's removal, which is the moment of commit.
_WRITE_SETTINGS = ("journal_mode=DELETE", "synchronous=EXTRA", "fullfsync=ON", "secure_delete=ON")
_REMEDIES = {
    "BUSY": "another process holds it; end that, or try again",
    "LOCKED": "another process holds it; end that, or try again",
    "FULL": "free some space",
    "IOERR": "check the disk and its free space",
    "READONLY": "check that it and its folder are writable",
    "CANTOPEN": "check that it and its folder are writable",
    "PERM": "check its owner and permissions",
}

# Closing any descriptor of a file drops all this process's POSIX locks on it, so the header is
# read only while no connection of ours is open.
_locks_by_path: dict[str, threading.Lock] = {}
_table_lock = threading.Lock()


def _acquire_all() -> None:
    _table_lock.acquire()
    for lock in _locks_by_path.values():
        lock.acquire()


def _release_all() -> None:
    for lock in (*_locks_by_path.values(), _table_lock):
        lock.release()


# A child forked in mid-transaction would find the vault held for ever, by a thread that it lacks.
if hasattr(os, "register_at_fork"):
    os.register_at_fork(
        before=_acquire_all, after_in_parent=_release_all, after_in_child=_release_all
    )


def damaged(cause: object) -> DamagedData:
    return DamagedData(f"the vault is damaged: {cause}", "restore it from a backup")


def _short_of_descriptors() -> bool:
    """SQLite does not say why a file did not open. It needs the vault, a journal and a folder."""
    try:
        with open(os.devnull), open(os.devnull), open(os.devnull):
            return False
    except OSError as error:
        return error.errno in (errno.EMFILE, errno.ENFILE)


@contextlib.contextmanager
def _sqlite_errors(path: StrPath) -> Iterator[None]:
    try:
        yield
    except (sqlite3.Error, UnicodeDecodeError) as error:
        name = getattr(error, "sqlite_errorname", "")
        kind = (name.split("_")[1:] or [""])[0]
        problem: P2PIdentError = damaged("SQLite cannot read it")
        if kind in _REMEDIES:
            action = files.CONFIRM if name == "SQLITE_IOERR_DIR_FSYNC" else "use the"
            problem = StorageError(f"cannot {action} vault ({error})", _REMEDIES[kind])
        if kind == "CANTOPEN" and _short_of_descriptors():
            problem = StorageError(
                "cannot use the vault: Too many open files", files.MORE_DESCRIPTORS
            )
        with files.naming(path):
            raise problem from None


def _connect(path: StrPath) -> contextlib.closing[sqlite3.Connection]:
    uri = f"{Path(path).absolute().as_uri()}?mode=rw"  # never creates the file
    return contextlib.closing(
        sqlite3.connect(uri, uri=True, timeout=locks.TIMEOUT, isolation_level=None)
    )


def _check_header(path: StrPath) -> None:
    """By hand, because SQLite may recover or checkpoint a file just for opening it."""
    if os.path.exists(path) and not os.path.isfile(path):
        raise StorageError(f"{files.shown(path)} is not a regular file", "name the vault's file")
    with files.os_errors("read", path), open(path, "rb") as file:
        header = file.read(100)
    with files.naming(path):
        if SQLITE_MAGIC.startswith(header[: len(SQLITE_MAGIC)]) and len(header) < 100:
            raise damaged("it is empty or cut short")
        if not header.startswith(SQLITE_MAGIC):
            raise UnknownFormat("it is not a vault, or its start is damaged", "check the path")
        if header[68:72] != VAULT_ID:
            raise UnknownFormat("it is some other SQLite file, not a vault", "check the path")
        if (version := int.from_bytes(header[60:64])) != _VERSION:
            raise UnknownFormat(f"the vault's schema is version {version}", "upgrade p2pident")


@contextlib.contextmanager
def transaction(path: StrPath, *, write: bool = False) -> Iterator[sqlite3.Connection]:
    """Commits if the block succeeds. A write excludes all other writers from its start."""
    with files.os_errors("read", path), _table_lock:
        lock = _locks_by_path.setdefault(os.path.realpath(path), threading.Lock())
    with lock:
        _check_header(path)
        with _sqlite_errors(path), _connect(path) as db:
            for setting in _WRITE_SETTINGS if write else ():
                db.execute(f"PRAGMA {setting}")
            db.execute("BEGIN IMMEDIATE" if write else "BEGIN")
            yield db
            db.execute("COMMIT")


def check(db: sqlite3.Connection) -> None:
    # A trigger that someone added could copy secrets, or a view never end.
    found = db.execute(
        "SELECT sql FROM sqlite_master WHERE sql NOT NULL AND name != 'sqlite_stat1'"
    )
    if {sql for (sql,) in found} != set(_SCHEMA):
        raise damaged("its tables are not those of a vault")
    if db.execute("PRAGMA integrity_check(1)").fetchone() != ("ok",):
        raise damaged("it fails SQLite's integrity check")


@contextlib.contextmanager
def _new_file(path: StrPath) -> Iterator[sqlite3.Connection]:
    # SQLite would play an orphaned journal back into the new file, and wreck it.
    if os.path.lexists(journal := f"{path}-journal") and not os.path.lexists(path):
        raise StorageError(f"{journal} is left from another vault", "move it away first")
    with files.staged(path) as file, _sqlite_errors(path), _connect(file.name) as db:
        db.execute("PRAGMA journal_mode=OFF")
        yield db


def create(path: StrPath, vault_id: bytes, lock: bytes) -> None:
    with _new_file(path) as db:
        db.execute("BEGIN")
        db.execute(f"PRAGMA application_id={int.from_bytes(VAULT_ID)}")
        db.execute(f"PRAGMA user_version={_VERSION}")
        for statement in _SCHEMA:
            db.execute(statement)
        db.execute("INSERT INTO vault VALUES (?, ?, NULL)", (vault_id, lock))
        db.execute("COMMIT")


def back_up(path: StrPath, destination: StrPath) -> None:
    with _new_file(destination) as copy, transaction(path) as db:
        check(db)  # which also takes the read lock that keeps the copy consistent
        db.backup(copy)
