"""Which value of a document is the node's key, and the reading of it."""

import re
from collections.abc import Callable
from dataclasses import replace

from p2pident.errors import AmbiguousKey, LimitExceeded, NotFound, P2PIdentError, UnsupportedKey
from p2pident.formats import names
from p2pident.formats.base import Found, sole_identity
from p2pident.formats.documents.candidate import Candidate, Standing
from p2pident.formats.documents.claims import Claims
from p2pident.formats.documents.fields import Field
from p2pident.formats.programs import table as programs
from p2pident.formats.source import Source

MAX_KEYS = 64
_MAX_TRIES, _MAX_TRIED_SIZE = 1_000, 256 * 1024
_SHORTEST_KEY = 32
# Checksums and tokens abound, so a value whose name does not say "key" must start as one does.
_SHOWS_ITSELF = re.compile(
    rb"\s*(CA[A-M]|(0x)?080[0-3]12|\x08[\0-\3]\x12|Mg|\{|enr:|enode:|did:key:|ed25519:)"
    rb"|.*(-----BEGIN |ssh-\w+ AAAA|ecdsa-sha2-)",
    re.DOTALL,
)
_KEY_FILE_NAMES = {each.place.rpartition("/")[2] for each in programs.PROGRAMS if each.place}
_REMEDY = "pass --field (field=)"

Read = Callable[[Source], Found | None]


def _may_be_a_key(field: Field) -> bool:
    return (
        names.says_key(" ".join(field.path[-2:]))
        or field.name in _KEY_FILE_NAMES
        or bool(_SHOWS_ITSELF.match(field.value))
    )


def _candidates(fields: list[Field], source: Source, read: Read) -> list[Candidate]:
    is_alone = len(fields) == 1
    fields = [
        each
        for each in fields
        if len(each.value) >= _SHORTEST_KEY
        and each.peer_id is None
        and (is_alone or _may_be_a_key(each))
    ]
    too_many = LimitExceeded(f"the document is past the limit of {MAX_KEYS} keys", f"{_REMEDY}")
    size = sum(len(each.value) for each in fields)
    if len(fields) > _MAX_TRIES or (size > _MAX_TRIED_SIZE and len(fields) > 1):
        raise too_many
    found, named = [], programs.BY_NAME.get(source.format or "")
    for field in fields:
        program = named or programs.of_field(field.label) or programs.of_bare_bytes(field.name)
        section = f"{source.section} {field.section}"
        inner = replace(source, data=field.value, name=field.name, section=section)
        inner = program.applied_to(inner) if program else inner
        try:
            outcome: Found | P2PIdentError | None = read(inner)
        except P2PIdentError as error:
            outcome = error
        if outcome is not None:
            found.append(Candidate(field, outcome))
        if len(found) > MAX_KEYS:
            raise too_many
    return found


def _listed(candidates: list[Candidate]) -> str:
    return ", ".join(dict.fromkeys(repr(each.field) for each in candidates))


def _one_of(candidates: list[Candidate]) -> Candidate:
    readings = [each.outcome for each in candidates if isinstance(each.outcome, Found)]
    if len(readings) == len(candidates) and (sole := sole_identity(readings)):
        return next(each for each in candidates if each.outcome is sole)
    if len({each.field.path for each in candidates}) == 1:  # `choose` sees to a name set twice
        return candidates[0]
    raise AmbiguousKey(
        f"the document holds several keys, in {_listed(candidates)}",
        f"{_REMEDY} with the one that you mean",
    )


def _best(candidates: list[Candidate], claims: Claims, source: Source, is_alone: bool) -> Candidate:
    if source.expect and (expected := [x for x in candidates if x.is_of(source.expect)]):
        return _one_of(expected)
    eligible = [each for each in candidates if not each.no_identity(is_alone)]
    if not eligible:
        raise UnsupportedKey(
            f"{candidates[0].field!r} is {candidates[0].no_identity(is_alone)}",
            "pass the node's own key, or --field (field=) to read this one all the same",
        )
    # A private key that may be the node's outranks every public one, but for a certificate's.
    pool = [each for each in eligible if each.is_private or each.is_certificate] or eligible
    standings = [
        Standing.IDENTITY if any(map(x.is_of, claims.ids_of(x.field))) else x.standing(is_alone)
        for x in pool
    ]
    if (top := max(standings)) is Standing.OTHER:
        raise AmbiguousKey(
            f"nothing says that the node's key is in {_listed(pool)}",
            f"{_REMEDY} with the one that you mean, and --type (key_type=) if it is bare bytes",
        )
    best = _one_of([x for x, standing in zip(pool, standings, strict=True) if standing is top])
    # RELAY_KEY's format says more than its name does beside a plain PRIVATE_KEY.
    has_rival = not best.is_plain and any(
        each.is_plain and {"private", "priv"} & {*names.words(each.field.name)} for each in pool
    )
    if isinstance(found := best.outcome, Found) and (top is Standing.POSSIBLE or has_rival):
        warning = f"{best.field!r} is taken for the node's key; if it is, {_REMEDY}"
        return Candidate(best.field, replace(found, warning=found.warning or warning))
    return best


def _named(wanted: str, fields: list[Field], source: Source, read: Read) -> Candidate:
    named = [each for each in fields if each.label == wanted]
    named = named or [each for each in fields if each.is_named(wanted)]
    candidates = [x for each in named[:MAX_KEYS] for x in _candidates([each], source, read)]
    if not candidates:
        others = _listed(_candidates(fields, source, read))
        remedy = f"name one of {others}" if others else "check the file"
        raise NotFound("the document has no key in the field that --field names", f"{remedy}")
    return _one_of(candidates)


def choose(fields: list[Field], source: Source, read: Read) -> Found | None:
    """The node's key, checked against what the document says of it; None if it holds no key."""
    claims = Claims(fields)
    source = replace(source, stated_ids=claims.all_ids(read))
    if source.wanted_field is not None:
        chosen = _named(source.wanted_field, fields, source, read)
    elif candidates := _candidates(fields, source, read):
        program = programs.BY_NAME.get(source.format or "")
        its_own = [each for each in candidates if program and each.field.label == program.field]
        chosen = _best(its_own or candidates, claims, source, len(fields) == 1)
    else:
        return None
    field, found = chosen.field, chosen.outcome
    if any(each.path == field.path and each.value != field.value for each in fields):
        raise AmbiguousKey(f"{field!r} is set twice", "remove the line that you do not mean")
    if not isinstance(found, Found):
        raise field.blamed_for(found)
    return claims.checked(replace(found, field=repr(field)), field, read)
