"""The keys below a folder, each with its role, and the one that is the node's identity.

There are three steps. `Search` gathers the keys, `formats.roles` judges each one, and
`Search.identity` selects. `id`, `find` and `Identity.load` differ only in what they print.
"""

import contextlib
import enum
import os
from collections.abc import Callable, Iterator, Mapping, Set
from dataclasses import replace

from p2pident._sealing import DEFAULT_LIMITS, KdfLimits, Password
from p2pident._shell import suggested
from p2pident.errors import P2PIdentError, StorageError
from p2pident.formats import names, roles
from p2pident.formats.base import TypeUnknown
from p2pident.formats.convert import MAX_KEY_FILE_SIZE
from p2pident.formats.programs import table as programs
from p2pident.formats.roles import Candidate, Clues, Evidence, Role
from p2pident.formats.standard import raw, unusable
from p2pident.formats.survey import Survey, must_be_identity, survey
from p2pident.ids.peer_id import PeerId, as_peer_id
from p2pident.keys import PrivateKey
from p2pident.store import files
from p2pident.store.key_options import Reading
from p2pident.store.walk import DATABASE_FILE, Walk

# Each try of a password may take a second, and a folder may hold hundreds of wallets.
MAX_UNLOCKS = 16
# Trying every offset of this many bytes for a key takes about a second.
_MAX_SCANNED = 32 * 1024

# Is given the number of files that have been read.
Report = Callable[[int], None]


class Extent(enum.Enum):
    """How far a search goes."""

    KNOWN_PLACES = enum.auto()
    UNTIL_DECIDED = enum.auto()
    EVERYTHING = enum.auto()


def _expand(folder: str, parts: list[str]) -> Iterator[str]:
    """The files at a place. What cannot be looked at counts too, so that it is reported."""
    try:
        # By hand, as glob() takes a folder that it may not search for an empty one.
        entries = sorted(os.listdir(folder)) if parts[0] == "*" else parts[:1]
        for path in (os.path.join(folder, name) for name in entries):
            if parts[1:]:
                yield from _expand(path, parts[1:])
            # A pipe would never answer.
            elif os.lstat(path) and (os.path.isfile(path) or not os.path.exists(path)):
                yield path
    except (FileNotFoundError, NotADirectoryError):
        return
    except OSError:
        yield folder


def _unread(path: str, error: P2PIdentError, program: str | None = None) -> Candidate:
    """A file that we could not look into, whose name or place says that it is a node's key."""
    return replace(roles.judge(error, Clues("node key", program=program)), file=path)


def _opened(candidate: Candidate, key: object) -> Candidate:
    """The candidate with its ID showing. Unlocking it does not hash the password again."""
    if candidate.found is None or not isinstance(key, PrivateKey):
        return candidate
    found = replace(candidate.found, key=key.public_key, unlock=lambda *_: key)
    return replace(candidate, outcome=found)


class Search:
    """`password` is called only if a key needs it. `changes` stand in for the files' contents."""

    def __init__(
        self,
        folder: str,
        reading: Reading,
        extent: Extent = Extent.UNTIL_DECIDED,
        password: Callable[[], Password | None] = lambda: None,
        limits: KdfLimits = DEFAULT_LIMITS,
        report: Report = lambda _: None,
        changes: Mapping[str, bytes] | None = None,
    ) -> None:
        self.folder, self.reading = folder, reading
        self.expect = None if reading.expect is None else as_peer_id(reading.expect)
        # What stopped the search short, and what it passed over though a key may be there.
        self.cut: str | None = None
        self.skipped: list[str] = []
        # What is in each file that holds a key; for a keystore that was opened, the plaintext.
        self.contents: dict[str, bytes] = {}
        self.opened: set[str] = set()
        self._keys: dict[str, list[Candidate]] = {}
        self._ids: set[PeerId] = set()
        self._tried: set[tuple[str, str | None]] = set()
        self._extent, self._password, self._limits = extent, password, limits
        self._changes = changes or {}

        named = programs.BY_NAME.get(reading.format or "")
        places = [x.place for x in ([named] if named else programs.PROGRAMS) if x.place]
        with files.os_errors("read", folder):
            os.stat(os.path.join(folder, os.curdir))
        self.places = [*dict.fromkeys(y for x in places for y in _expand(folder, x.split("/")))]
        for path in self.places:
            try:
                self._look_at(path, files.read_file(path, MAX_KEY_FILE_SIZE))
            except P2PIdentError as error:
                self._keys[path] = [_unread(path, error, "a known program")]
        self._unlock()
        is_decided = self._matches() if self.expect else self._in_data_folder()
        if extent is Extent.EVERYTHING or (extent is Extent.UNTIL_DECIDED and not is_decided):
            self._walk(report)
            self._unlock()

    # Gathering

    def _survey(
        self, path: str, data: bytes, ids: Set[PeerId] = frozenset(), may_scan: bool = False
    ) -> Survey:
        source, at_place = self.reading.source(data, path), path in self.places
        source = replace(source, stated_ids=source.stated_ids | ids, may_scan=may_scan or at_place)
        folders = os.path.relpath(path, self.folder).split(os.sep)[:-1]
        return survey(source, folders, at_place=at_place)

    def _look_at(
        self, path: str, data: bytes, ids: Set[PeerId] = frozenset(), may_scan: bool = False
    ) -> None:
        data = self._changes.get(path, data)
        self._keys[path], stated = self._survey(path, data, ids, may_scan)
        self._ids |= stated
        if self._keys[path]:
            self.contents[path] = data

    def _holds_key(self, path: str, data: bytes) -> bool:
        """Whether it surely does. A database's 32 random bytes look like a key too."""
        is_named_so = names.may_name_a_key(os.path.basename(path))
        keys = (each for each in self._survey(path, data).keys if each.role is not Role.OTHER)
        return any(is_named_so or each.found or each.role is Role.IDENTITY for each in keys)

    def _read(self, walk: Walk, path: str) -> bytes | None:
        """A file that is not read cuts the search short if it may have been the identity."""
        name = os.path.basename(path)
        try:
            if (data := walk.read(path, MAX_KEY_FILE_SIZE)) is not None:
                return data
            fault = "is past the limit of 1 MiB for a file"
            matters = must_be_identity(self.reading.source(b"", path))
        except (FileNotFoundError, NotADirectoryError):  # a running node deletes its scratch files
            return None
        except OSError as error:
            fault = f"could not be read ({error.strerror})"
            matters = names.may_name_a_key(name) and not names.other_job(name)
        if matters:
            walk.cut_short(f"{path} {fault}")
        elif DATABASE_FILE.search(name):
            walk.databases.append(path)
        elif names.may_name_a_key(name) or "conf" in name.lower():
            self.skipped.append(f"{path} {fault}")
        return None

    def _walk(self, report: Report) -> None:
        walk, binaries = Walk(self.folder, self._holds_key), dict[str, bytes]()
        for count, path in enumerate(walk, 1):
            report(count)
            if path in self.places or (data := self._read(walk, path)) is None:
                continue
            if unusable.is_vault(data):
                self.skipped.append(
                    f"{path} is a vault, which {suggested('vault list', path)} lists"
                )
            elif data.startswith(unusable.SQLITE_MAGIC):
                walk.databases.append(path)
            else:
                self._look_at(path, data)
                if not self._keys[path] and DATABASE_FILE.search(path):
                    walk.databases.append(path)
                if raw.may_frame_a_pair(data) and not any(x.found for x in self._keys[path]):
                    binaries[path] = data
        # An ID in one file may show the role, and the type, of a key in a file that came before it.
        ids, settled = frozenset(self._ids), {each.file for each in self._in_data_folder()}
        settled |= {path for path, _ in self._tried}
        for path, data in list(self.contents.items()) if ids else ():
            if path not in settled and not walk.must_stop():
                self._look_at(path, data, ids)
        self._scan(binaries, ids)
        for path in (each for each in walk.unfollowed if each not in self.places):
            fault = f"{path} is a link that leads out of the folder or nowhere"
            if must_be_identity(self.reading.source(b"", path)):
                self._keys[path] = [_unread(path, StorageError(fault, "name the file itself"))]
            else:
                self.skipped.append(fault)
        self.cut = walk.cut
        self.skipped += [f"{x} is a database" for x in walk.databases if not self._keys.get(x)]
        self.skipped += [
            f"the numbered entries of {x} are taken for a database" for x in walk.series
        ]

    def _scan(self, binaries: dict[str, bytes], ids: frozenset[PeerId]) -> None:
        """Look for an Ed25519 key in unknown framing, in the files most likely to hold one."""
        owned = {x.public_key.to_raw() for x in self._all() if x.public_key and x.is_private}
        wanted = {bytes(each)[-32:] for each in (self.expect, *ids) if each} - owned
        likely = {
            path
            for path, data in binaries.items()
            if names.may_name_a_key(os.path.basename(path)) or any(x in data for x in wanted)
        }
        scans_all = self._extent is Extent.EVERYTHING or not self.with_role(Role.IDENTITY)
        budget = _MAX_SCANNED
        for path in sorted(binaries, key=lambda each: (each not in likely, len(binaries[each]))):
            if (budget := budget - len(binaries[path])) >= 0 and (scans_all or path in likely):
                self._look_at(path, binaries[path], ids, may_scan=True)

    def _unlock(self) -> None:
        """Try the password where it may change the answer, and in a full listing, everywhere."""
        opens_all = self.expect is not None or self._extent is Extent.EVERYTHING
        # Two identities are one if a locked file is only a copy of the other key.
        rivals = self.with_role(Role.IDENTITY)
        for key in sorted(self.locked, key=lambda each: not (each.found and each.found.contents)):
            found, name = key.found, (key.file, key.field)
            assert found is not None and found.unlock is not None
            matters = found.contents or (len(rivals) > 1 and key.role is Role.IDENTITY)
            if name in self._tried or not (opens_all or matters):
                continue
            if self.tries == MAX_UNLOCKS or self._matches() or not (given := self._password()):
                return
            self._tried.add(name)
            with contextlib.suppress(P2PIdentError):
                if found.contents is None or key.field:
                    opened = _opened(key, found.unlock(given, self._limits))
                    keys = [opened if each is key else each for each in self._keys[key.file]]
                else:
                    plaintext = found.contents(given, self._limits)
                    self._look_at(key.file, plaintext, frozenset(self._ids), may_scan=True)
                    keys = [_opened(x, x.found and x.found.key) for x in self._keys[key.file]]
                    self.opened.add(key.file)
                self._keys[key.file] = keys or [key]

    # Selecting

    def _all(self) -> Iterator[Candidate]:
        return (each for in_file in self._keys.values() for each in in_file)

    def _in_data_folder(self) -> list[Candidate]:
        return [each for each in self._all() if each.evidence is Evidence.DATA_FOLDER]

    def _matches(self) -> list[Candidate]:
        """The private keys of the expected peer, whatever their names say."""
        return [x for x in self._all() if self.expect and x.is_private and x.is_of(self.expect)]

    @property
    def candidates(self) -> list[Candidate]:
        """Identities first, then possible ones, then the others."""
        own, keys = self._in_data_folder(), list(self._all())
        for index, key in enumerate(keys if own else ()):
            is_rival = key.role is Role.IDENTITY and not self.is_at_place(key)
            if is_rival and roles.select([own[0], key], os.path.realpath) is None:
                keys[index] = replace(key, evidence=Evidence.OUTRANKED, detail=own[0].file)
        return sorted(keys, key=lambda each: list(Role).index(each.role))

    def is_at_place(self, key: Candidate) -> bool:
        return key.file in self.places and key.evidence in (Evidence.DATA_FOLDER, Evidence.PLACE)

    def with_role(self, role: Role) -> list[Candidate]:
        return [each for each in self.candidates if each.role is role]

    @property
    def locked(self) -> list[Candidate]:
        return [each for each in self.candidates if each.is_locked]

    @property
    def tries(self) -> int:
        """On how many keys the password was tried."""
        return len(self._tried)

    def of_expected_peer(self) -> list[Candidate]:
        return [replace(each, evidence=Evidence.EXPECTED) for each in self._matches()]

    def identity(self) -> Candidate | None:
        """The node's key, which may be locked or damaged. None if no one key has the evidence."""
        if matches := self.of_expected_peer():
            return matches[0]
        identities = self.with_role(Role.IDENTITY)
        if self.expect is not None:  # only a key that does not show its ID may still be the one
            hidden = (each for each in identities if each.public_key is None)
            identities = [each for each in hidden if not isinstance(each.outcome, TypeUnknown)]
        # A search that was cut short may have missed a rival, but none of a known place.
        is_whole = self.cut is None or all(map(self.is_at_place, identities))
        return roles.select(identities, os.path.realpath) if is_whole else None
