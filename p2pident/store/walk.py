"""The files below a folder that may hold a key, within bounds. A node's folder holds terabytes."""

import collections
import contextlib
import itertools
import os
import re
import stat
import time
from collections.abc import Callable, Iterator

from p2pident.formats import names

MAX_DEPTH, MAX_ENTRIES, MAX_ENTRIES_IN_FOLDER, MAX_SECONDS = 12, 100_000, 10_000, 10.0

# Tools' folders hold other people's sample keys.
_SKIPPED_FOLDERS = {".git", "node_modules", "site-packages", "__pycache__"}
# Linux, Windows and macOS keep these at a drive's root, and let no user list them.
_SKIPPED_FOLDERS |= {"lost+found", "System Volume Information", "$RECYCLE.BIN", "$Recycle.Bin"}
_SKIPPED_FOLDERS |= {".Trashes", ".Spotlight-V100", ".fseventsd", ".TemporaryItems"}
# Logs, databases' tables, source code, prose, archives and pictures.
_SKIPPED_FILE = re.compile(
    r"\.(log(\.\d+)?|lock|ldb|sst|vlog|mdb|md|rst|html|css|go|rs|pyc?|[cm]?js|ts|sol|[ch]|so"
    r"|gz|zst|zip|png|svg)$"
)
# The files by which LevelDB, RocksDB, Pebble, Badger, LMDB, MDBX, flatfs and PostgreSQL are known.
_DATABASE_MARKS = {"CURRENT", "KEYREGISTRY", "SHARDING", "PG_VERSION", "data.mdb", "mdbx.dat"}
_DATABASE_IDENTITY = "IDENTITY"  # RocksDB's, which is a UUID
_DATABASE_FOLDER = re.compile(r"(?i)(db|database|datastore|blockstore|blocks|chaindata)(.?\d+)?$")
DATABASE_FILE = re.compile(r"(?i)(\.(db|bolt|redb)|sqlite3?)$")
# Any other database shows as a series: this many names that differ only in a number or a hash.
MIN_SERIES = 64
# A test network is a series too. It is known by its names, or by a key in a sample of it.
_NAME_OF_A_NODE = re.compile(r"(?i)node[_-]?\d+$")
_HASH = re.compile(r"[0-9a-f]{20}")
_MAX_SAMPLED_IN_FOLDER, _MAX_SAMPLED, _MAX_SAMPLED_SIZE = 24, 128, 64 * 1024
_SERIAL_PARTS = {"hash": "[0-9A-Za-z]{20,}+", "hex": "[0-9a-f]++", "number": "[0-9]++"}
_SERIAL_PART = re.compile(
    r"(?P<hash>[0-9A-Za-z]{20,})|(?P<hex>\b[0-9a-f]{2,}\b|[0-9a-f]{8,})|(?P<number>[0-9]+)"
)


def _series_of(name: str) -> str:
    """A pattern for the names that differ from this one only in numbers and hashes."""
    return _SERIAL_PART.sub(lambda part: _SERIAL_PARTS[str(part.lastgroup)], re.escape(name))


def _may_lead_to_a_key(name: str) -> bool:
    is_named_so = names.may_name_a_key(name) or names.folder_says_job(name)
    return is_named_so and name not in (_DATABASE_IDENTITY, *_DATABASE_MARKS)


class Walk:
    """Iterates over paths, nearest first. `cut` then says what, if anything, cut it short.

    `holds_key` is given a file's path and contents.
    """

    def __init__(
        self, folder: str, holds_key: Callable[[str, bytes], bool] = lambda *_: False
    ) -> None:
        self.cut: str | None = None
        # Links that were not followed, as they lead out of the folder or nowhere.
        self.unfollowed: list[str] = []
        # Databases that were skipped, and folders in which a series was taken for one.
        self.databases: list[str] = []
        self.series: list[str] = []
        self.entries = 0
        self._folder, self._root = folder, os.path.realpath(folder)
        self._holds_key = holds_key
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

    def _is_of_nodes(self, series: list[os.DirEntry[str]]) -> bool:
        waiting = [pick(series, key=lambda each: each.name) for pick in (min, max)]
        if waiting[0].is_dir() and _NAME_OF_A_NODE.search(waiting[0].name):
            return True
        for entry in itertools.islice(waiting, _MAX_SAMPLED):  # which grows as it is read
            with contextlib.suppress(OSError):
                if entry.is_dir(follow_symlinks=False):
                    with os.scandir(entry.path) as listing:
                        inside = itertools.islice(listing, _MAX_SAMPLED_IN_FOLDER)
                        waiting += (each for each in inside if not _HASH.search(each.name))
                elif entry.is_file() and not _SKIPPED_FILE.search(entry.name):
                    data = self.read(entry.path, _MAX_SAMPLED_SIZE)
                    if data and self._holds_key(entry.path, data):
                        return True
        return False

    def _list(self, folder: str, is_top: bool) -> list[os.DirEntry[str]]:
        """A folder's entries, but for a long series. Of a database, those that may lead to a key.

        A database is listed only up to the limit, unless it is the folder that was asked for.
        """
        by_series = collections.defaultdict[str, list[os.DirEntry[str]]](list)
        long_series: list[str] = []
        is_in_long_series, kept, is_database = re.compile("(?!)").fullmatch, 0, False
        with os.scandir(folder) as listing:
            for seen, entry in enumerate(listing, 1):
                if not is_in_long_series(name := entry.name):
                    kept, is_database = kept + 1, is_database or name in _DATABASE_MARKS
                    series = "" if _may_lead_to_a_key(name) else _series_of(name)
                    by_series[series].append(entry)
                    is_long = series and len(by_series[series]) == MIN_SERIES
                    if is_long and (is_database or not self._is_of_nodes(by_series[series])):
                        del by_series[series]
                        long_series.append(series)
                        is_in_long_series = re.compile("|".join(long_series)).fullmatch
                if seen % MAX_ENTRIES_IN_FOLDER:
                    continue
                is_database = is_database or bool(_DATABASE_FOLDER.search(folder))
                if not is_top and (is_database or kept < seen // 2):
                    break
                if kept >= MAX_ENTRIES_IN_FOLDER or self.must_stop():
                    self.cut_short(f"{folder} is past the limit of {seen:,} entries")
                    break
        if is_database and not is_top:
            self.databases.append(folder)
        elif long_series:
            self.series.append(folder)
        entries = by_series.pop("", [])
        if is_top or not is_database:
            # A name may have been listed before the series that it fits was known to be long.
            others = (entry for group in by_series.values() for entry in group)
            entries += [entry for entry in others if not is_in_long_series(entry.name)]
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
            except (FileNotFoundError, NotADirectoryError):  # a running node's scratch folder
                continue
            except OSError as error:
                if depth == 0 or not _DATABASE_FOLDER.search(folder):
                    self.cut_short(f"it could not list {folder} ({error.strerror})")
                else:
                    self.databases.append(folder)
                continue
            for entry in sorted(entries, key=lambda each: each.name):
                if self.must_stop():
                    return
                # Kubernetes links each file of a Secret to a folder named `..data`, and macOS
                # keeps the attributes of NAME in ._NAME.
                if entry.name in _SKIPPED_FOLDERS or entry.name.startswith(("..", "._")):
                    continue
                try:
                    is_plain_file = entry.is_file(follow_symlinks=False)
                    real = "" if is_plain_file else os.path.realpath(entry.path)
                except OSError:  # it vanished while its links were being followed
                    continue
                # A Windows junction leads elsewhere too, and is no symlink.
                is_dangling = entry.is_symlink() and not os.path.exists(entry.path)
                if is_dangling or (real and not self._is_inside(real)):
                    self.unfollowed += [entry.path] * os.path.lexists(entry.path)
                elif is_plain_file or os.path.isfile(entry.path):
                    if not _SKIPPED_FILE.search(entry.name):
                        yield entry.path
                elif os.path.isdir(entry.path) and real not in seen:
                    if depth == MAX_DEPTH:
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
