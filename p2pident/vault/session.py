"""What can be done between unlocking and locking. Blocking, and safe from several threads."""

import contextlib
import dataclasses
import threading
import time
import weakref
from collections.abc import Iterator, Sequence
from sqlite3 import Connection

from p2pident._sealing import DEFAULT_COST, Argon2Cost, KdfLimits, Password
from p2pident.errors import StorageError, WrongPassword
from p2pident.ids import PeerId
from p2pident.keys import PrivateKey
from p2pident.store import files
from p2pident.store.files import StrPath
from p2pident.vault import database, rows
from p2pident.vault.entry import KeyEntry, checked_database, checked_name, checked_text, tagged_name
from p2pident.vault.lock import Sealer

Which = str | PeerId


def _named(db: Connection, which: Which) -> tuple[int, KeyEntry]:
    # None would mean the default key, which no change should reach by an unset variable.
    return rows.find(db, which or "")


class Session:
    def __init__(self, path: StrPath, password: Password | None, limits: KdfLimits) -> None:
        self.path, self.limits = path, limits
        with database.transaction(path) as db:
            lock = rows.read_lock(db)
        with files.naming(path):
            self._sealer = Sealer.unlock(lock, password, limits)
        self._handed_out: weakref.WeakValueDictionary[int, PrivateKey]
        self._handed_out = weakref.WeakValueDictionary()
        self._closing = threading.Lock()  # never held over I/O: close() runs on the loop's thread
        self._transaction_lock = threading.RLock()

    def close(self) -> None:
        with self._closing:
            self._sealer.close()
            for key in list(self._handed_out.values()):
                key.close()

    @contextlib.contextmanager
    def _transaction(self, *, write: bool) -> Iterator[Connection]:
        self._sealer.check_open()
        with self._transaction_lock, database.transaction(self.path, write=write) as db:
            # Checked under the write lock, so a key is never sealed under a password that is gone.
            if rows.read_lock(db) != self._sealer.lock:
                raise WrongPassword(
                    "the vault's password was changed since it was unlocked",
                    "unlock it with the new one",
                )
            yield db

    def _open(self, db: Connection, number: int, entry: KeyEntry) -> PrivateKey:
        key = self._sealer.open_key(entry.name, entry.public_key, rows.secret(db, number))
        with self._closing:
            self._sealer.check_open()
            self._handed_out[id(key)] = key
        return key

    def _seal(self, name: str, key: PrivateKey) -> bytes:
        return self._sealer.seal(name, key.public_key.to_protobuf(), key.to_protobuf())

    def read(self, which: Which | None) -> tuple[KeyEntry, PrivateKey]:
        with self._transaction(write=False) as db:
            number, entry = rows.find(db, which)
            return entry, self._open(db, number, entry)

    def read_all(self) -> list[tuple[KeyEntry, PrivateKey]]:
        with self._transaction(write=False) as db:
            return [(entry, self._open(db, n, entry)) for n, entry in rows.entries(db).items()]

    def use(self, which: Which | None) -> PrivateKey:
        entry, key = self.read(which)
        if entry.last_used != (now := int(time.time())):
            # A vault on a read-only mount or a full disk still gives its keys.
            with contextlib.suppress(StorageError), self._transaction(write=True) as db:
                rows.mark_used(db, entry.peer_id, now)
        return key

    def add(self, name: str, key: PrivateKey) -> KeyEntry:
        entry = KeyEntry(checked_name(name), key.public_key, int(time.time()))
        with self._transaction(write=True) as db:
            number = rows.insert(db, entry, self._seal(entry.name, key))
            return rows.entries(db, number)[number]

    def add_all(self, keys: Sequence[tuple[KeyEntry, PrivateKey]]) -> list[KeyEntry]:
        """All or none. An entry's default mark counts only in a vault that was empty."""
        with self._transaction(write=True) as db:
            numbers = []
            for given, key in keys:
                name = given.name
                if name == "" or rows.is_taken(db, checked_name(name)):
                    name = tagged_name(name, given.peer_id)
                entry = dataclasses.replace(given, name=checked_name(name))
                numbers.append(rows.insert(db, entry, self._seal(entry.name, key)))
            marked = [n for n, (entry, _) in zip(numbers, keys, strict=True) if entry.is_default]
            if marked and rows.find(db, None)[0] == numbers[0]:
                rows.set_default(db, marked[0])
            return [rows.entries(db, number)[number] for number in numbers]

    def rename(self, which: Which, name: str) -> None:
        name = checked_name(name)
        with self._transaction(write=True) as db:
            number, entry = _named(db, which)
            if name != entry.name:
                with self._open(db, number, entry) as key:
                    rows.rename(db, number, name, self._seal(name, key))

    def remove(self, which: Which) -> None:
        with self._transaction(write=True) as db:
            rows.remove(db, _named(db, which)[0])

    def set_default(self, which: Which) -> None:
        with self._transaction(write=True) as db:
            rows.set_default(db, _named(db, which)[0])

    def map_sigkey(self, which: Which, database_id: str, sigkey: str | None) -> None:
        checked_text(database_id, "a database ID")
        if sigkey is not None:
            checked_text(sigkey, "a SigKey")
        with self._transaction(write=True) as db:
            rows.map_sigkey(db, _named(db, which)[0], database_id, sigkey)

    def unmap_sigkey(self, which: Which, database_id: str) -> None:
        with self._transaction(write=True) as db:
            number = _named(db, which)[0]
            rows.unmap_sigkey(db, number, checked_database(database_id))

    def check_password(self, password: Password | None) -> None:
        self._sealer.check_open()
        Sealer.unlock(self._sealer.lock, password, self.limits).close()

    def set_password(self, password: Password | None, cost: Argon2Cost | None) -> None:
        lock = self._sealer.lock
        cost = cost or (lock.kdf() or (DEFAULT_COST,))[0]
        new = Sealer.create(lock.vault_id, password, cost, self.limits)
        unused = new
        try:
            with self._transaction_lock:
                with self._transaction(write=True) as db:
                    secrets = [
                        (number, new.seal(name, public, self._sealer.open(name, public, sealed)))
                        for number, name, public, sealed in rows.all_secrets(db)
                    ]
                    rows.replace_secrets(db, secrets)
                    rows.write_lock(db, new.lock)
                with self._closing:
                    if not self._sealer.closed:
                        unused, self._sealer = self._sealer, new
        finally:
            unused.close()
