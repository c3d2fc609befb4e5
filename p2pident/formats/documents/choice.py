"""Which value of a document is the node's key.

A document may hold a wallet's key, a cluster's secret and other peers' public keys too. A value is
chosen in silence only where its format or its name says that it is an identity.
"""

import enum
from collections.abc import Callable
from dataclasses import dataclass, replace

from p2pident.errors import AmbiguousKey, LimitExceeded, NotFound, P2PIdentError, UnsupportedKey
from p2pident.formats import names
from p2pident.formats.base import Found, sole_identity
from p2pident.formats.documents import claims
from p2pident.formats.documents.fields import Field
from p2pident.formats.documents.syntax import UNNAMED
from p2pident.formats.programs import table as programs
from p2pident.formats.source import Source

MAX_KEYS = 64
_SHORTEST_KEY = 32
_ONLY_LIBP2P_USES = {"libp2p", "libp2p-base64", "py-libp2p", "p2pident", "nimbus", "bee"}
# A wallet's key looks no different from these.
_BARE = {"raw", "hex", "base58"}


class _Standing(enum.IntEnum):
    OTHER = 0  # read only on request
    POSSIBLE = 1  # read with a warning, if nothing else is there
    IDENTITY = 2


@dataclass(frozen=True)
class _Candidate:
    field: Field
    outcome: Found | P2PIdentError

    @property
    def is_private(self) -> bool:
        if isinstance(self.outcome, Found):
            return self.outcome.is_private
        return names.half(self.field.name) != "public"

    @property
    def no_identity(self) -> str | None:
        """What the value is instead, if its record or its name says so."""
        found = self.outcome if isinstance(self.outcome, Found) else None
        label = self.field.label
        if found and found.throwaway:
            return None
        if found and found.format in _ONLY_LIBP2P_USES:  # a section's name does not outweigh that
            label = self.field.name
        named = "no identity, by its name" if names.says_no_identity(label) else None
        return self.field.lookalike or named

    def standing(self, is_alone: bool) -> _Standing:
        name, found = self.field.name, self.outcome
        if self.no_identity:
            return _Standing.OTHER
        is_plain = name == UNNAMED or not (
            names.owner(name) or any(map(str.isdigit, self.field.parent))
        )
        says_key = names.says_key(name) or names.says_key(" ".join(self.field.parent[-1:]))
        says_node = (names.says_node(self.field.label) and says_key) or programs.of_bare_bytes(name)
        if is_alone or (isinstance(found, Found) and found.throwaway):
            return _Standing.IDENTITY
        if not self.is_private:  # it may be any peer's
            is_own = is_plain and not names.owner(" ".join(self.field.parent)) - {"data"}
            return _Standing.IDENTITY if is_own else _Standing.OTHER
        if not isinstance(found, Found):
            is_damaged_key = is_plain and says_key and not isinstance(found, AmbiguousKey)
            return _Standing.IDENTITY if says_node or is_damaged_key else _Standing.OTHER
        if found.format in _ONLY_LIBP2P_USES or says_node:
            return _Standing.IDENTITY
        if found.format in _BARE and (found.decided_by or found.format == "base58"):
            return _Standing.OTHER
        return _Standing.IDENTITY if is_plain else _Standing.POSSIBLE


def _is_named(field: Field, wanted: str) -> bool:
    labels = field.label, ".".join((*field.parent, field.name))
    return any(f".{label}".endswith(f".{wanted}") for label in labels)


def _candidates(
    fields: list[Field], source: Source, read: Callable[[Source], Found | None]
) -> list[_Candidate]:
    found = []
    for field in fields:
        if len(field.value) < _SHORTEST_KEY or claims.peer_id_in(field):
            continue
        program = programs.BY_NAME.get(source.format or "") or programs.of_bare_bytes(field.name)
        inner = replace(
            source, data=field.value, name=field.name, program=program or source.program
        )
        outcome: Found | P2PIdentError | None
        try:
            outcome = read(inner)
        except P2PIdentError as error:
            outcome = error
        # Checksums and tokens abound, and some have the length or the first letter of a key.
        shows_itself = isinstance(outcome, Found) and outcome.format not in {*_BARE, "js-keychain"}
        is_meant = len(fields) == 1 or names.says_key(field.label) or program is not None
        if outcome is not None and (shows_itself or is_meant):
            found.append(_Candidate(field, outcome))
        if len(found) > MAX_KEYS:
            raise LimitExceeded(
                f"the document is past the limit of {MAX_KEYS} keys; pass --field (field=)"
            )
    return found


def _listed(candidates: list[_Candidate]) -> str:
    return ", ".join(repr(each.field) for each in candidates)


def _one_of(candidates: list[_Candidate]) -> _Candidate:
    readings = [each.outcome for each in candidates if isinstance(each.outcome, Found)]
    if len(candidates) == 1:
        return candidates[0]
    if len(readings) == len(candidates) and (sole := sole_identity(readings)):
        return next(each for each in candidates if each.outcome is sole)
    raise AmbiguousKey(
        f"the document holds several keys, in {_listed(candidates)}; "
        "pass --field (field=) with the one that you mean"
    )


def _is_vouched_for(candidate: _Candidate, source: Source) -> bool:
    key = candidate.outcome.public_key if isinstance(candidate.outcome, Found) else None
    return key is not None and source.vouches_for(key) is not None


def _best(candidates: list[_Candidate], fields: list[Field], source: Source) -> _Candidate:
    if expected := [x for x in candidates if _is_vouched_for(x, replace(source, stated_ids=()))]:
        return _one_of(expected)

    def standing(candidate: _Candidate) -> _Standing:
        stated = replace(source, stated_ids=claims.own_ids(candidate.field, fields))
        if _is_vouched_for(candidate, stated) and not candidate.no_identity:
            return _Standing.IDENTITY
        return candidate.standing(is_alone=len(fields) == 1)

    # A private key that may be the node's outranks every public one, but for a certificate's.
    eligible = [each for each in candidates if not each.no_identity]
    if not eligible:
        raise UnsupportedKey(
            f"{candidates[0].field!r} is {candidates[0].no_identity}; pass the node's own key, "
            "or --field (field=) to read this one all the same"
        )
    pool = [each for each in eligible if each.is_private] or eligible
    pool += [x for x in eligible if getattr(x.outcome, "throwaway", None) and x not in pool]
    top = max(map(standing, pool))
    if top is _Standing.OTHER:
        raise AmbiguousKey(
            f"nothing says that the node's key is in {_listed(pool)}; pass --field (field=) with "
            "the one that you mean, and --type (key_type=) if it is bare bytes"
        )
    best = _one_of([each for each in pool if standing(each) is top])
    if top is _Standing.POSSIBLE and isinstance(best.outcome, Found):
        warning = f"{best.field!r} is taken for the node's key; if it is, pass --field (field=)"
        return _Candidate(best.field, replace(best.outcome, warning=warning))
    return best


def choose(
    fields: list[Field],
    source: Source,
    read: Callable[[Source], Found | None],
) -> Found | None:
    """The node's key, checked against what the document says of it; None if it holds no key."""
    source = replace(source, stated_ids=tuple(filter(None, map(claims.peer_id_in, fields))))
    if (wanted := source.wanted_field) is None:
        if not (candidates := _candidates(fields, source, read)):
            return None
        chosen = _best(candidates, fields, source)
    else:
        exact = [each for each in fields if each.label == wanted]
        named = exact or [each for each in fields if _is_named(each, wanted)]
        if not (
            candidates := [x for f in named[:MAX_KEYS] for x in _candidates([f], source, read)]
        ):
            others = _listed(_candidates(fields, source, read))
            remedy = f"name one of {others}" if others else "check the file"
            raise NotFound(f"the document has no key in the field that --field names; {remedy}")
        chosen = _one_of(candidates)
    if not isinstance(found := chosen.outcome, Found):
        found.args = (f"{chosen.field!r}: {found}",)
        raise found
    return claims.checked(replace(found, field=repr(chosen.field)), chosen.field, fields, read)
