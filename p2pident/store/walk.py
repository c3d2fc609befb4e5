"""The files below a folder that may hold a key, within bounds. A node's folder holds terabytes."""

import collections
import os
import re
import stat
import time
from collections.abc import Iterator

from p2pident.formats import names

MAX_DEPTH, MAX_ENTRIES, MAX_ENTRIES_IN_FOLDER, MAX_SECONDS = 12, 100_000, 10_000, 10.0

# Tools' folders, which hold other people's sample keys, and one that only root may read.
_SKIPPED_FOLDERS = {".git", "node_modules", "site-packages", "__pycache__", "lost+found"}
# Logs, source code, prose, archives and pictures.
_SKIPPED_FILE = re.compile(
    r"\.(log(\.\d+)?|lock|md|rst|html|css|go|rs|pyc?|[cm]?js|ts|sol|[ch]|so|gz|zst|zip|png|svg)$"
)
# The files by which LevelDB, RocksDB, Pebble, Badger, LMDB, MDBX, flatfs and PostgreSQL are known.
_DATABASE_MARKS = {"CURRENT", "KEYREGISTRY", "SHARDING", "PG_VERSION", "data.mdb", "mdbx.dat"}
_DATABASE_IDENTITY = "IDENTITY"  # RocksDB's, which is a UUID
_DATABASE_ENDINGS = (".ldb", ".sst", ".vlog", ".mdb", ".blob", ".cdat", ".rdat", ".cidx", ".ridx")
# A block or a shard is named by its number or its hash.
_DATABASE_ENTRY = re.compile(
    r"([a-z]{0,8}[_-]?\d{4,}|\d+|[0-9A-Za-z]{24,})\.(data?|log|db|bin|seg|idx|wal|blk|car|ssz|era)"
    r"|\d+|[0-9A-Z]{2}|(0x)?[0-9a-f]{2,}|(CIQ|baf|Qm)[0-9A-Za-z]{24,}"
)
_DATABASE_FOLDER = re.compile(r"(?i)(db|database|datastore|blockstore|blocks|chaindata)(.?\d+)?$")
# This many such entries make a folder a database.
_DATABASE_SIZE = 100


def _may_lead_to_a_key(entry: os.DirEntry[str]) -> bool:
    is_named_so = names.says_key(entry.name) or names.folder_says_job(entry.name)
    return is_named_so and entry.name != _DATABASE_IDENTITY


def _is_named_as_database(folder: str) -> bool:
    return bool(_DATABASE_FOLDER.search(os.path.basename(folder)))


class Walk:
    """Iterates over paths, nearest first. `cut` then says what, if anything, cut it short."""

    def __init__(self, folder: str) -> None:
        self.cut: str | None = None
        # Links that were not followed, as they lead out of the folder or nowhere.
        self.unfollowed: list[str] = []
        self.entries = 0
        self._folder, self._root = folder, os.path.realpath(folder)
        self._deadline = time.monotonic() + MAX_SECONDS

    def cut_short(self, reason: str) -> None:
        self.cut = self.cut or reason

    def must_stop(self) -> bool:
        if self.entries > MAX_ENTRIES:
            self.cut_short(f"it stopped at the limit of {MAX_ENTRIES:,} entries")
        elif time.monotonic() > self._deadline:
            self.cut_short(f"it stopped at the limit of {MAX_SECONDS:g} seconds")
        else:
            return False
        return True

    def _list(self, folder: str, is_top: bool) -> list[os.DirEntry[str]]:
        """A folder's entries. Of a database, only those seen so far whose names say key."""
        entries: list[os.DirEntry[str]] = []
        stored, is_database = 0, False
        is_named_database = not is_top and _is_named_as_database(folder)
        with os.scandir(folder) as listing:
            for seen, entry in enumerate(listing, 1):
                name = entry.name
                if name.endswith(_DATABASE_ENDINGS):
                    stored += 1
                else:
                    is_stored = is_named_database or _DATABASE_ENTRY.fullmatch(name)
                    stored += bool(is_stored)
                    if stored <= _DATABASE_SIZE or not is_stored:
                        entries.append(entry)
                is_database = is_database or name in _DATABASE_MARKS or stored > _DATABASE_SIZE
                # The folder that was asked for is listed to its end, whatever it holds.
                if is_database and not is_top and seen > _DATABASE_SIZE:
                    break
                if len(entries) > MAX_ENTRIES_IN_FOLDER:
                    self.cut_short(f"{folder} is past the limit of {len(entries) - 1:,} entries")
                    return list(filter(_may_lead_to_a_key, entries))
                if seen % 4096 == 0 and self.must_stop():
                    break
        if is_database and not is_top:
            entries = list(filter(_may_lead_to_a_key, entries))
        self.entries += 1 + len(entries)
        return entries

    def _is_inside(self, real_path: str) -> bool:
        return real_path == self._root or real_path.startswith(os.path.join(self._root, ""))

    def __iter__(self) -> Iterator[str]:
        waiting, seen = collections.deque([(self._folder, 0)]), {self._root}
        while waiting and not self.must_stop():
            folder, depth = waiting.popleft()
            try:
                entries = self._list(folder, is_top=depth == 0)
            except OSError as error:
                if depth == 0 or not _is_named_as_database(folder):
                    self.cut_short(f"it could not list {folder} ({error.strerror})")
                continue
            for entry in sorted(entries, key=lambda each: each.name):
                if self.must_stop():
                    return
                # Kubernetes links each file of a Secret to a folder named `..data`.
                if entry.name in _SKIPPED_FOLDERS or entry.name.startswith(".."):
                    continue
                if entry.is_symlink() and not (
                    os.path.exists(entry.path) and self._is_inside(os.path.realpath(entry.path))
                ):
                    self.unfollowed.append(entry.path)
                elif entry.is_file():
                    if not _SKIPPED_FILE.search(entry.name):
                        yield entry.path
                elif entry.is_dir() and (real := os.path.realpath(entry.path)) not in seen:
                    if not self._is_inside(real):  # a Windows junction, which is no symlink
                        self.unfollowed.append(entry.path)
                    elif depth == MAX_DEPTH:
                        self.cut_short(f"{entry.path} is past the limit of {depth} folders deep")
                    else:
                        seen.add(real)
                        waiting.append((entry.path, depth + 1))

    def read(self, path: str, limit: int) -> bytes | None:
        """None for a file past the limit, or one that is no longer a regular file in the folder."""
        if not self._is_inside(real := os.path.realpath(path)):
            return None
        flags = sum(getattr(os, name, 0) for name in ("O_NONBLOCK", "O_NOFOLLOW", "O_BINARY"))
        with open(os.open(real, os.O_RDONLY | flags), "rb") as file:
            status = os.fstat(file.fileno())
            if not stat.S_ISREG(status.st_mode) or status.st_size > limit:
                return None
            return file.read(status.st_size)
