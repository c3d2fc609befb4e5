"""The identity in a node's data folder: at a known program's place, or else by a search."""

import os
from collections.abc import Callable, Iterator
from dataclasses import replace

from p2pident._sealing import DEFAULT_LIMITS, KdfLimits, Password
from p2pident.errors import AmbiguousKey, StorageError, UnknownFormat, UnsupportedKey
from p2pident.formats.base import Found, sole_identity
from p2pident.formats.convert import MAX_KEY_FILE_SIZE, check_key
from p2pident.formats.programs import table as programs
from p2pident.formats.roles import Candidate, Role, kept_by
from p2pident.ids.peer_id import as_peer_id
from p2pident.store import files, search
from p2pident.store.key_options import Reading

# Any program may have a file of such a name, with no key in it.
_COMMON_NAMES = ("config", "keypair", "identity.json")


def _expand(folder: str, parts: list[str]) -> Iterator[str]:
    # By hand, as glob() takes a folder that it may not search for an empty one.
    try:
        names = sorted(os.listdir(folder)) if parts[0] == "*" else parts[:1]
    except (FileNotFoundError, NotADirectoryError):
        return
    for name in names:
        path = os.path.join(folder, name)
        if parts[1:]:
            yield from _expand(path, parts[1:])
            continue
        try:
            os.lstat(path)
        except (FileNotFoundError, NotADirectoryError):
            continue
        # A dangling link counts, so that it is reported. A pipe would never answer.
        if os.path.isfile(path) or not os.path.exists(path):
            yield path


def _key_files(folder: str, format: str | None) -> list[str]:
    """Each file that is where a program keeps its key; with a program's name, that one's alone."""
    named = programs.BY_NAME.get(format or "")
    places = dict.fromkeys(x.place for x in ([named] if named else programs.PROGRAMS) if x.place)
    with files.os_errors("read", folder):
        return [path for place in places for path in _expand(folder, place.split("/"))]


def _at_known_places(folder: str, reading: Reading) -> list[Candidate]:
    candidates = []
    for path in _key_files(folder, reading.format):
        data = files.read_file(path, MAX_KEY_FILE_SIZE)
        try:
            with files.naming(path):
                found = reading.find(data, path)
        except (UnknownFormat, AmbiguousKey, UnsupportedKey):
            if os.path.relpath(path, folder) not in _COMMON_NAMES:
                raise
        else:
            if found.program is not None:
                candidates.append(Candidate(found, Role.IDENTITY, "", found.is_private, file=path))
    return candidates


def _sole(known: list[Candidate], folder: str) -> Found:
    if not known:
        raise StorageError(
            f"{files.shown(folder)} is not a folder where a known program keeps its key",
            "name the key file itself, which `p2pident find` can look for",
        )
    if (sole := sole_identity([each.found for each in known if each.found])) is None:
        raise search.refusal(f"{files.shown(folder)} holds several identities", known, folder)
    return sole


def at_known_place(folder: str, reading: Reading) -> Found:
    """For callers that would create a key at this path, and so must not take any that is near."""
    return _sole(_at_known_places(folder, reading), folder)


def _settles_it(known: list[Candidate], reading: Reading) -> bool:
    """Beside the key of a program such as geth or CometBFT may lie that of a libp2p node."""
    owners = (programs.BY_NAME[x.found.program] for x in known if x.found and x.found.program)
    return any(each.uses_libp2p or reading.format == each.name for each in owners)


def find_identity(
    folder: str,
    reading: Reading,
    password: Callable[[], Password | None],
    limits: KdfLimits = DEFAULT_LIMITS,
    report: search.Report = lambda _: None,
) -> tuple[Found, str | None]:
    """The key and, if it took a search to choose it, a sentence that says which it was and why."""
    known = _at_known_places(folder, reading)
    expect = None if reading.expect is None else as_peer_id(reading.expect)
    if expect is not None:
        fitting = [each for each in known if search.is_of(each, expect)]
        if fitting := fitting or [each for each in known if each.public_key is None]:
            return _sole(fitting, folder), None
    elif _settles_it(known, reading):
        return _sole(known, folder), None

    result = search.search(folder, reading, report)
    given = password() if expect and result.locked else None
    known_files = {each.file for each in known}
    if matches := search.of_peer(result, expect, given, limits) if expect else []:
        found = search.readable(matches[0])
    elif known and all(each.file in known_files for each in result.with_role(Role.IDENTITY)):
        found = _sole(known, folder)
        if not result.with_role(Role.POSSIBLE):
            return found, None
        found = replace(found, evidence=kept_by(found.program or "a program"))
    else:
        found = search.choose(result, expect)
    if found.key is not None:
        with files.naming(found.file or folder):
            check_key(found.key, reading.key_type, reading.validate)
    where = f"{found.field} in {found.file}" if found.field else found.file
    return found, f"using {where}, because {found.evidence}"
