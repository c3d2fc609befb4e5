"""Every query on a vault's tables."""

from collections import defaultdict
from sqlite3 import Connection
from typing import Any

from p2pident.errors import AlreadyExists, NotFound
from p2pident.ids import PeerId
from p2pident.keys import PublicKey
from p2pident.vault.database import damaged
from p2pident.vault.entry import KeyEntry, checked_name
from p2pident.vault.lock import Lock

_ENTRIES = (
    "SELECT keys.id, name, peer_id, public_key, created_at, last_used, keys.id IS default_key "
    "FROM keys, vault"
)


def _typed(row: tuple[Any, ...], *types: Any) -> tuple[Any, ...]:
    # SQLite stores any type in any column, so damage can change one.
    if not all(map(isinstance, row, types)):
        raise damaged("a row holds a value of the wrong type")
    return row


def read_lock(db: Connection) -> Lock:
    found = db.execute("SELECT id, lock FROM vault").fetchall()
    if len(found) != 1:
        raise damaged("its password record is missing")
    return Lock(*_typed(found[0], bytes, bytes))


def write_lock(db: Connection, lock: Lock) -> None:
    db.execute("UPDATE vault SET lock = ?", (lock.record,))


def entries(db: Connection, key: int | None = None) -> dict[int, KeyEntry]:
    """All keys, oldest first, or that one."""
    where, values = ("", ()) if key is None else ("WHERE {} = ?", (key,))
    sigkeys: dict[int, dict[str, str | None]] = defaultdict(dict)
    for row in db.execute(f"SELECT * FROM sigkeys {where.format('key')}", values):
        owner, database, sigkey = _typed(row, int, str, str | None)
        sigkeys[owner][database] = sigkey
    found = {}
    for row in db.execute(f"{_ENTRIES} {where.format('keys.id')} ORDER BY keys.id", values):
        number, name, peer_id, public, created, used, is_default = _typed(
            row, int, str, bytes, bytes, int, int | None
        )
        try:
            public_key = PublicKey.from_protobuf(public)
            if not PeerId.from_bytes(peer_id).matches(public_key):
                raise ValueError
        except ValueError:
            raise damaged(f"the public key of {name!r} is altered") from None
        found[number] = KeyEntry(name, public_key, created, used, bool(is_default), sigkeys[number])
    return found


def find(db: Connection, which: str | PeerId | None) -> tuple[int, KeyEntry]:
    """The key of that name or peer ID; for None, the default."""
    if which is None:
        found, missing = db.execute("SELECT default_key FROM vault"), "no default key"
    elif isinstance(which, PeerId):
        found = db.execute("SELECT id FROM keys WHERE peer_id = ?", (bytes(which),))
        missing = f"no key for {which}"
    else:
        found = db.execute("SELECT id FROM keys WHERE name = ?", (checked_name(which),))
        missing = "no key of that name"
    key = (found.fetchone() or (None,))[0]
    if key is None or (entry := entries(db, key).get(key)) is None:
        raise NotFound(f"the vault has {missing}", "list its keys" if which else "add a key")
    return key, entry


def secret(db: Connection, key: int) -> bytes:
    row = db.execute("SELECT secret FROM secrets WHERE key = ?", (key,)).fetchone()
    return bytes(_typed(row or (None,), bytes)[0])


def all_secrets(db: Connection) -> list[tuple[Any, ...]]:
    """Each key's number, name, public key and stored secret."""
    query = "SELECT id, name, public_key, secret FROM keys LEFT JOIN secrets ON key = id"
    return [_typed(row, int, str, bytes, bytes) for row in db.execute(query)]


def replace_secrets(db: Connection, secrets: list[tuple[int, bytes]]) -> None:
    # SQLite zeroes a deleted row, but not the stale copies that moving rows between pages leaves
    # behind. Emptying the table zeroes every page of it.
    db.execute("DELETE FROM secrets")
    db.executemany("INSERT INTO secrets VALUES (?, ?)", secrets)


def is_taken(db: Connection, name: str) -> bool:
    return bool(db.execute("SELECT 1 FROM keys WHERE name = ?", (name,)).fetchone())


def _check_name_is_free(db: Connection, name: str) -> None:
    if is_taken(db, name):
        raise AlreadyExists(f"the vault has a key named {name!r}", "choose another name")


def insert(db: Connection, entry: KeyEntry, sealed: bytes) -> int:
    """The first key becomes the default."""
    _check_name_is_free(db, entry.name)
    peer_id = bytes(entry.peer_id)
    if existing := db.execute("SELECT name FROM keys WHERE peer_id = ?", (peer_id,)).fetchone():
        raise AlreadyExists(
            f"the vault has this key already, as {existing[0]!r}", "use or rename that"
        )
    values = (
        entry.name,
        peer_id,
        entry.public_key.to_protobuf(),
        entry.created_at,
        entry.last_used,
    )
    key = db.execute("INSERT INTO keys VALUES (NULL, ?, ?, ?, ?, ?)", values).lastrowid
    assert key is not None
    db.execute("INSERT INTO secrets VALUES (?, ?)", (key, sealed))
    db.execute("UPDATE vault SET default_key = ? WHERE default_key IS NULL", (key,))
    for database, sigkey in entry.sigkeys.items():
        map_sigkey(db, key, database, sigkey)
    return key


def rename(db: Connection, key: int, name: str, sealed: bytes) -> None:
    _check_name_is_free(db, name)
    db.execute("UPDATE keys SET name = ? WHERE id = ?", (name, key))
    db.execute("UPDATE secrets SET secret = ? WHERE key = ?", (sealed, key))


def remove(db: Connection, key: int) -> None:
    """If it was the default, the oldest key takes over."""
    db.execute("DELETE FROM keys WHERE id = ?", (key,))
    db.execute("DELETE FROM sigkeys WHERE key = ?", (key,))
    db.execute(
        "UPDATE vault SET default_key = (SELECT min(id) FROM keys) WHERE default_key = ?", (key,)
    )
    replace_secrets(db, db.execute("SELECT * FROM secrets WHERE key != ?", (key,)).fetchall())


def set_default(db: Connection, key: int) -> None:
    db.execute("UPDATE vault SET default_key = ?", (key,))


def mark_used(db: Connection, peer_id: PeerId, now: int) -> None:
    db.execute("UPDATE keys SET last_used = ? WHERE peer_id = ?", (now, bytes(peer_id)))


def map_sigkey(db: Connection, key: int, database: str, sigkey: str | None) -> None:
    db.execute("INSERT OR REPLACE INTO sigkeys VALUES (?, ?, ?)", (key, database, sigkey))


def unmap_sigkey(db: Connection, key: int, database: str) -> None:
    query = "DELETE FROM sigkeys WHERE key = ? AND database = ?"
    if not db.execute(query, (key, database)).rowcount:
        raise NotFound("the key has no mapping for that database", "list the vault's keys")
