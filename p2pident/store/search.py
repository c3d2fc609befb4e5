"""Every key below a folder with its role, and the one that is the node's identity."""

import contextlib
import itertools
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
from p2pident.formats.survey import must_be_identity, survey
from p2pident.ids.peer_id import PeerId
from p2pident.store import files
from p2pident.store.key_options import Reading
from p2pident.store.walk import Walk

# Each try of a password may take a second, and a folder may hold hundreds of wallets.
MAX_UNLOCKS = 16
_MAX_LISTED = 8
_SQLITE = b"SQLite format 3"
# A secret cannot be mistaken for a public key in one of these.
_SURELY_PUBLIC = {"enr", "enode", "pem", "der", "openssh", "jwk", "did-key", "libp2p-tls", "oasis"}

# Is given the number of files that have been read.
Report = Callable[[int], None]


@dataclass(frozen=True)
class Search:
    folder: str
    # Identities first, then possible ones, then the others.
    candidates: list[Candidate]
    # What stopped the search short, if anything did.
    cut: str | None
    # What was passed over though it may hold a key, and why.
    skipped: list[str]

    def with_role(self, role: Role) -> list[Candidate]:
        return [each for each in self.candidates if each.role is role]

    @property
    def locked(self) -> list[Candidate]:
        """The keys whose IDs only a password can show."""
        return [x for x in self.candidates if x.found and x.found.unlock and x.public_key is None]


def peer_id_of(candidate: Candidate) -> PeerId | None:
    """The ID that the node's network knows it by, unless that could hold a secret."""
    found, key = candidate.found, candidate.public_key
    if found is None or key is None or not (found.is_private or found.format in _SURELY_PUBLIC):
        return None
    return found.network_id or PeerId.from_public_key(key)


def is_of(candidate: Candidate, peer: PeerId) -> bool:
    return candidate.is_of(peer) or peer_id_of(candidate) == peer


def _read(walk: Walk, path: str, reading: Reading, skipped: list[str]) -> bytes | None:
    """A file that is not read cuts the search short if it may have been the identity."""
    name = os.path.basename(path)
    try:
        if (data := walk.read(path, MAX_KEY_FILE_SIZE)) is not None:
            return data
        fault = "is past the limit of 1 MiB for a file"
        matters = must_be_identity(reading.source(b"", path))
    except OSError as error:
        fault = f"could not be read ({error.strerror})"
        matters = names.may_name_a_key(name) and not names.other_job(name)
    if matters:
        walk.cut_short(f"{path} {fault}")
    elif names.may_name_a_key(name) or "conf" in name.lower():
        skipped.append(f"{path} {fault}")
    return None


def _link_as_identity(path: str) -> Candidate:
    cause = "it is named as a node's key, but is a link that leads out of the folder or nowhere"
    error = StorageError(cause, "name the file itself")
    return Candidate(error, Role.IDENTITY, cause, is_private=True, file=path)


def search(folder: str, reading: Reading, report: Report = lambda _: None) -> Search:
    walk, ids, skipped = Walk(folder), set[PeerId](), list[str]()
    keys: dict[str, list[Candidate]] = {}
    with_private_keys: dict[str, bytes] = {}

    def look_at(path: str, data: bytes, stated_ids: frozenset[PeerId]) -> set[PeerId]:
        source = replace(reading.source(data, path), stated_ids=stated_ids)
        keys[path], stated = survey(source, os.path.relpath(path, folder).split(os.sep)[:-1])
        return stated

    for count, path in enumerate(walk, 1):
        if (data := _read(walk, path, reading, skipped)) is not None and not data.startswith(
            _SQLITE
        ):
            ids |= look_at(path, data, frozenset())
            if any(each.is_private for each in keys[path]):
                with_private_keys[path] = data
        report(count)
    # An ID in one file may show the role, and the type, of a key in a file that came before it.
    if all_ids := frozenset(ids):
        for path, data in with_private_keys.items():
            if not walk.must_stop():
                look_at(path, data, all_ids)
    candidates = [each for in_file in keys.values() for each in in_file]
    for path in walk.unfollowed:
        if must_be_identity(reading.source(b"", path)):
            candidates.append(_link_as_identity(path))
        else:
            skipped.append(f"{path} is a link that leads out of the folder or nowhere")
    skipped += [f"the numbered entries of {each} are taken for a database" for each in walk.series]
    candidates.sort(key=lambda each: list(Role).index(each.role))
    return Search(folder, candidates, walk.cut, skipped)


def _unlocked(candidate: Candidate, password: Password, limits: KdfLimits) -> Candidate:
    """The candidate with its public key showing, if the password opens it."""
    found = candidate.found
    with contextlib.suppress(P2PIdentError):
        if found is not None and found.unlock is not None:
            with found.unlock(password, limits) as key:
                return replace(candidate, outcome=replace(found, key=key.public_key))
    return candidate


def of_peer(
    result: Search, peer: PeerId, password: Password | None, limits: KdfLimits = DEFAULT_LIMITS
) -> list[Candidate]:
    """The private keys of this peer, whatever their names say."""
    matches = [each for each in result.candidates if each.is_private and is_of(each, peer)]
    if password and not matches:
        opened = (_unlocked(each, password, limits) for each in result.locked[:MAX_UNLOCKS])
        matches = list(itertools.islice((each for each in opened if is_of(each, peer)), 1))
    return [replace(x, role=Role.IDENTITY, reason="it is the expected peer's key") for x in matches]


def _described(candidate: Candidate, folder: str) -> str:
    where = os.path.relpath(candidate.file, folder)
    details = [str(each) for each in (candidate.field, peer_id_of(candidate)) if each]
    return f"{where} ({', '.join(details)})" if details else where


def _command(candidate: Candidate) -> str:
    """The command that reads this key, with the options that it needs."""
    file, field, found = candidate.file, candidate.field or "", candidate.found
    words = ["p2pident", "id", os.path.join(os.curdir, file) if file.startswith("-") else file]
    needs_id = (found and found.decided_by and not found.program) or "..." in field
    if needs_id and (peer_id := peer_id_of(candidate)):
        words += ["--expect", str(peer_id)]
    elif field:
        words += ["--field", field]
    if isinstance(candidate.outcome, TypeUnknown):
        words += ["--type", "TYPE"]
    return f"`{shlex.join(words)}`"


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


def readable(candidate: Candidate) -> Found:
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


def choose(result: Search, expect: PeerId | None) -> Found:
    """The one key with evidence. No key that shows its ID is that of `expect`."""
    folder, shown = result.folder, files.shown(result.folder)
    identities, possible = result.with_role(Role.IDENTITY), result.with_role(Role.POSSIBLE)
    if result.cut is not None:
        cause = f"the search of {shown} chose no key, because {result.cut}"
        seen = identities + possible
        raise refusal(f"{cause}. It found" if seen else cause, seen, folder)
    if expect is not None and result.candidates and not result.locked:
        raise PeerIdMismatch(
            f"expected peer {expect}, but no key that can be read below {shown} is that peer's",
            "check the ID, or see the keys with `p2pident find`",
        )
    if identities and (sole := _sole(identities)):
        return readable(sole)
    if identities:
        raise refusal(f"{shown} holds several identities", identities, folder)
    if possible:
        cause = f"nothing says that a key in {shown} is the node's identity, though it may be"
        raise refusal(cause, possible, folder)
    others = [x for x in result.candidates if x.is_private][:_MAX_LISTED]
    jobs = [f"{os.path.relpath(each.file, folder)} holds {each.reason}" for each in others]
    reasons = ", and ".join(jobs + result.skipped[:_MAX_LISTED])
    raise StorageError(
        f"found no node's identity in {shown}" + (f": {reasons}" if reasons else ""),
        "name the node's data folder, or the key file itself",
    )
