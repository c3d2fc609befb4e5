"""What to say when a folder or a file gives no identity. Each command is tried first."""

import contextlib
import os
from collections.abc import Iterator
from dataclasses import replace

from p2pident._shell import suggested
from p2pident.errors import AmbiguousKey, P2PIdentError, PeerIdMismatch, StorageError
from p2pident.formats.base import MAY_BE_DERIVED, Found, TypeUnknown
from p2pident.formats.roles import Candidate, Role
from p2pident.ids import PeerId
from p2pident.keys import KeyType
from p2pident.store import files
from p2pident.store.key_options import Reading
from p2pident.store.search import MAX_UNLOCKS, Search

_MAX_LISTED = 8
# A secret cannot be mistaken for a public key in one of these.
_SURELY_PUBLIC = {"enr", "enode", "pem", "der", "openssh", "jwk", "did-key", "libp2p-tls", "oasis"}
# The names under which to try a private key that is not detected.
_PRIVATE_FORMATS = ("base58-private", "py-libp2p", "prefixed-private")


def peer_id_of(candidate: Candidate) -> PeerId | None:
    """The ID that the node's network knows it by, unless that could hold a secret."""
    found, key = candidate.found, candidate.public_key
    if found is None or key is None or not (found.is_private or found.format in _SURELY_PUBLIC):
        return None
    return found.network_id or PeerId.from_public_key(key)


def _private_key(data: bytes, file: str, reading: Reading) -> Found | None:
    with contextlib.suppress(P2PIdentError):
        return found if (found := reading.find(data, file)).is_private else None
    return None


def _options_that_read(data: bytes, file: str, given: Reading) -> list[Reading]:
    """The fewest options that read a private key here; for a bare key, a set for each type."""
    for format in [given.format] if given.format else (None, *_PRIVATE_FORMATS):
        for types in ([given.key_type], [] if given.key_type else KeyType):
            tries = (replace(given, format=format, key_type=each) for each in types)
            if working := [each for each in tries if _private_key(data, file, each)]:
                return working
    return []


def options_of(reading: Reading) -> list[str]:
    """The words that give a command these options."""
    key_type = reading.key_type and str(KeyType(reading.key_type)).lower()
    values = reading.format, reading.field, key_type, reading.expect
    options = zip(("--from", "--field", "--type", "--expect"), values, strict=True)
    return [word for flag, value in options if value for word in (flag, str(value))]


def commands(data: bytes, file: str, given: Reading, *more: str) -> Iterator[str]:
    for reading in _options_that_read(data, file, given):
        yield suggested("id", file, *options_of(reading), *more)


def _commands_for(key: Candidate, search: Search, password_file: str | None) -> Iterator[str]:
    if (data := search.contents.get(key.file)) is None or (key.found and key.found.contents):
        return iter(())
    reading = replace(search.reading, field=key.field, expect=None)
    alone = _private_key(data, key.file, reading)
    if key.public_key and (alone is None or alone.public_key not in (None, key.public_key)):
        reading = replace(reading, expect=peer_id_of(key))  # another file's ID showed its type
    is_encrypted = key.file in search.opened or (key.found and key.found.encrypted)
    more = ("--password-file", password_file) if password_file and is_encrypted else ()
    return commands(data, key.file, reading, *more)


def _listed(items: list[str], count: int = 0) -> str:
    rest = (count or len(items)) - _MAX_LISTED
    return ", ".join(items[:_MAX_LISTED]) + f" and {rest:,} more" * (rest > 0)


def _described(key: Candidate, folder: str) -> str:
    fault = None if isinstance(key.outcome, Found | AmbiguousKey) else key.outcome.cause
    details = ", ".join(str(each) for each in (key.field, peer_id_of(key), fault) if each)
    return os.path.relpath(key.file, folder) + (f" ({details})" if details else "")


def _not_searched(search: Search) -> str:
    gaps = ([search.cut] if search.cut else []) + search.skipped
    return f". The key may be where the search did not go: {_listed(gaps)}" if gaps else ""


def no_match(search: Search) -> PeerIdMismatch:
    shown, identities = files.shown(search.folder), search.with_role(Role.IDENTITY)
    cause = f"expected peer {search.expect}, but no key that can be read below {shown} is its key"
    if known := [_described(each, search.folder) for each in identities if each.public_key]:
        cause += f". It found {_listed(known)}"
    remedy = f"compare the ID with the node's log, or run {suggested('find', search.folder)}"
    if unread := [
        x
        for x in search.candidates
        if not isinstance(x.outcome, Found | AmbiguousKey) and x.role is not Role.OTHER
    ]:
        cause += f". It could not read {_listed([_described(x, search.folder) for x in unread])}"
    if search.locked:
        how = "check their password" if search.tries else "pass their password"
        how = "name their own folder" if search.tries == MAX_UNLOCKS else how
        remedy = f"to try the {len(search.locked):,} encrypted ones too, {how}"
    return PeerIdMismatch(
        f"{cause}{_not_searched(search)}. {MAY_BE_DERIVED}",
        remedy,
        _command_remedy=remedy.replace("pass their password", "pass --password-file"),
    )


def refusal(search: Search, password_file: str | None) -> P2PIdentError:
    """Why the search gave no key that can be read."""
    folder, shown = search.folder, files.shown(search.folder)
    identities, possible = search.with_role(Role.IDENTITY), search.with_role(Role.POSSIBLE)
    keys, chosen = identities or possible, search.identity()
    if chosen is not None and isinstance(chosen.outcome, TypeUnknown):
        cause = f"{chosen.outcome.cause}, and nothing says the type of the identity in {shown}"
    elif search.cut is not None:
        cause, keys = (
            f"the search of {shown} chose no key, because {search.cut}",
            identities + possible,
        )
        cause += ". It found" * bool(keys)
    elif search.expect is not None and search.candidates:
        return no_match(search)
    elif identities:
        cause = f"{shown} holds several identities"
    elif possible:
        cause = f"nothing says that a key in {shown} is the node's identity, though it may be"
    else:
        others = [each for each in search.candidates if each.is_private]
        jobs = _listed([f"{os.path.relpath(x.file, folder)} holds {x.reason}" for x in others])
        return StorageError(
            f"found no node's identity in {shown}{': ' * bool(jobs)}{jobs}{_not_searched(search)}",
            "name the node's data folder, or the key file itself",
        )
    listed = keys[:_MAX_LISTED]
    if keys:
        cause += f": {_listed([_described(each, folder) for each in listed], len(keys))}"
    if possible and not identities and search.cut is None:
        cause += f"{_not_searched(search)}. {MAY_BE_DERIVED}"
    offered = " or ".join(x for key in listed for x in _commands_for(key, search, password_file))
    remedy = "pass `expect=` with the ID from the node's log, or name the key's file"
    if any(each.found and each.found.contents for each in listed):
        remedy = f"give the keystore's password to search inside it, {remedy}"
    return (TypeUnknown if chosen else AmbiguousKey)(
        cause,
        f"{remedy} and pass `key_type=`" if chosen else remedy,
        _command_remedy=f"{remedy}, as in {offered}, and compare the ID with that log"
        if offered
        else "",
    )
