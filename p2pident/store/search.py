"""Every key below a folder with its role, and the one that is the node's identity."""

import contextlib
import os
import shlex
from collections.abc import Callable
from dataclasses import dataclass, replace

from p2pident._sealing import DEFAULT_LIMITS, KdfLimits, Password
from p2pident.errors import AmbiguousKey, P2PIdentError, PeerIdMismatch, StorageError
from p2pident.formats import names
from p2pident.formats.base import Found, TypeUnknown, sole_identity
from p2pident.formats.convert import MAX_KEY_FILE_SIZE
from p2pident.formats.roles import Candidate, Role
from p2pident.formats.survey import is_named_as_identity, survey
from p2pident.ids.peer_id import PeerId
from p2pident.store import files
from p2pident.store.key_options import Reading
from p2pident.store.walk import Walk

# Each try of a password may take a second, and a folder may hold hundreds of wallets.
MAX_UNLOCKS = 16
_MAX_LISTED = 8
# A secret cannot be mistaken for a public key in one of these.
_SURELY_PUBLIC = {"enr", "enode", "pem", "der", "openssh", "jwk", "did-key", "libp2p-tls", "oasis"}


@dataclass(frozen=True)
class Search:
    folder: str
    # Identities first, then possible ones, then the others.
    candidates: list[Candidate]
    # What stopped the search short, if anything did.
    cut: str | None


def peer_id_of(candidate: Candidate) -> PeerId | None:
    """The ID that the node's network knows it by, unless that could hold a secret."""
    found, key = candidate.found, candidate.public_key
    if found is None or key is None or not (found.is_private or found.format in _SURELY_PUBLIC):
        return None
    return found.network_id or PeerId.from_public_key(key)


def _not_read(path: str, cause: str, remedy: str) -> Candidate:
    return Candidate(StorageError(cause, remedy), Role.IDENTITY, cause, True, file=path)


def _read(walk: Walk, path: str) -> bytes | None:
    """A file that cannot be read cuts the search short only if its name says key."""
    try:
        data, fault = walk.read(path, MAX_KEY_FILE_SIZE), "is past the limit of 1 MiB for a key"
    except OSError as error:
        data, fault = None, f"could not be read ({error.strerror})"
    name = os.path.basename(path)
    if data is None and (is_named_as_identity(path) or name.endswith((".key", ".pem"))):
        walk.cut_short(f"{path} {fault}")
    return None if data is None or data.startswith(b"SQLite format 3") else data


def search(folder: str, reading: Reading, report: Callable[[int], None] = lambda _: None) -> Search:
    """`report` is given the number of files that have been read."""
    walk, ids = Walk(folder), set[PeerId]()
    keys: dict[str, list[Candidate]] = {}
    undecided: dict[str, bytes] = {}
    for count, path in enumerate(walk, 1):
        if (data := _read(walk, path)) is not None:
            keys[path], stated = survey(reading.source(data, path))
            ids |= stated
            if any(each.is_private for each in keys[path]):
                undecided[path] = data
        report(count)
    # An ID in one file may show the role, and the type, of a key in a file that came before it.
    stated_ids = frozenset(ids)
    for path, data in undecided.items() if ids else ():
        if not walk.must_stop():
            keys[path] = survey(replace(reading.source(data, path), stated_ids=stated_ids)).keys
    candidates = [each for in_file in keys.values() for each in in_file]
    cause = "it is named as a node's key, but is a link that leads out of the folder or nowhere"
    links = filter(is_named_as_identity, walk.unfollowed)
    candidates += [_not_read(path, cause, "name the file itself") for path in links]
    return Search(folder, sorted(candidates, key=lambda x: [*Role].index(x.role)), walk.cut)


def _unlocked(candidate: Candidate, password: Password, limits: KdfLimits) -> Candidate:
    """The candidate with its public key showing, if the password opens it."""
    found = candidate.found
    with contextlib.suppress(P2PIdentError):
        if found is not None and found.unlock is not None:
            with found.unlock(password, limits) as key:
                return replace(candidate, outcome=replace(found, key=key.public_key))
    return candidate


def locked(result: Search) -> list[Candidate]:
    """The keys whose IDs only a password can show."""
    return [x for x in result.candidates if x.found and x.found.unlock and x.public_key is None]


def of_peer(
    result: Search, peer: PeerId, password: Password | None, limits: KdfLimits = DEFAULT_LIMITS
) -> list[Candidate]:
    """The private keys of this peer, whatever their names say."""

    def fits(each: Candidate) -> bool:
        return each.is_private and (each.is_of(peer) or peer_id_of(each) == peer)

    matches = list(filter(fits, result.candidates))
    if password and not matches:
        opened = (_unlocked(each, password, limits) for each in locked(result)[:MAX_UNLOCKS])
        matches = [first] if (first := next(filter(fits, opened), None)) else []
    return [replace(x, role=Role.IDENTITY, reason="it is the expected peer's key") for x in matches]


def _described(candidate: Candidate, folder: str) -> str:
    where = os.path.relpath(candidate.file, folder)
    details = [str(each) for each in (candidate.field, peer_id_of(candidate)) if each]
    return f"{where} ({', '.join(details)})" if details else where


def _command(candidate: Candidate) -> str:
    path = os.path.join(os.curdir, candidate.file) if candidate.file[0] == "-" else candidate.file
    words = ["p2pident", "id", path, *(("--field", candidate.field) if candidate.field else ())]
    return f"`{shlex.join(words)}{' --type TYPE' * isinstance(candidate.outcome, TypeUnknown)}`"


def refusal(cause: str, candidates: list[Candidate], folder: str) -> AmbiguousKey:
    listed, rest = candidates[:_MAX_LISTED], len(candidates) - _MAX_LISTED
    places = ", ".join(_described(each, folder) for each in listed)
    if places:
        cause += f": {places}" + f" and {rest:,} more" * (rest > 0)
    commands = " or ".join(map(_command, listed))
    return AmbiguousKey(
        cause,
        "name the file that you mean, or pass `expect=`",
        _command_remedy="pass --expect with the ID from the node's log, or name the key's file"
        + (f", as in {commands}" if commands else ""),
    )


def _readable(candidate: Candidate) -> Found:
    if not isinstance(candidate.outcome, Found):
        with files.naming(candidate.file):
            raise candidate.outcome
    return replace(candidate.outcome, evidence=candidate.reason)


def _sole(identities: list[Candidate]) -> Candidate | None:
    """The first of these, if all are one key."""
    readings = [each.found for each in identities if each.found]
    is_one_key = len(readings) == len(identities) and sole_identity(readings) is not None
    places = {(os.path.realpath(each.file), each.field) for each in identities}
    return identities[0] if is_one_key or len(places) == 1 else None


def choose(result: Search, matches: list[Candidate], expect: PeerId | None) -> Found:
    """The expected peer's key, which is among `matches`, or else the one with evidence."""
    if matches:
        return _readable(matches[0])
    folder, shown = result.folder, files.shown(result.folder)
    identities = [each for each in result.candidates if each.role is Role.IDENTITY]
    possible = [each for each in result.candidates if each.role is Role.POSSIBLE]
    if result.cut is not None:
        cause = f"the search of {shown} chose no key, because {result.cut}"
        raise refusal(
            cause + ". It found" * bool(identities + possible), identities + possible, folder
        )
    if expect is not None and result.candidates and not locked(result):
        raise PeerIdMismatch(
            f"expected peer {expect}, but no key that can be read below {shown} is that peer's",
            "check the ID, or see the keys with `p2pident find`",
        )
    if identities and (sole := _sole(identities)):
        return _readable(sole)
    if identities:
        raise refusal(f"{shown} holds several identities", identities, folder)
    if possible:
        cause = f"nothing says that a key in {shown} is the node's identity, though it may be"
        raise refusal(cause, possible, folder)
    others = [x for x in result.candidates if names.half(x.file) != "public"][:_MAX_LISTED]
    reasons = ", ".join(f"{_described(each, folder)} is {each.reason}" for each in others)
    raise StorageError(
        f"{shown} is not a folder where a node's identity could be found"
        + (f": {reasons}" if reasons else ""),
        "name the node's data folder, or the key file itself",
    )
