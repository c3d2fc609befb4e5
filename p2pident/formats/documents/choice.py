"""Which key of a document is the node's. The first rule that applies decides.

1. The key in the field that the caller names.
2. The key of the peer that the caller expects.
3. The key in the field where the program that the caller names keeps it.
4. The private key, or libp2p certificate, that `formats.roles` finds evidence for.
5. The private key that the document is about: it holds nothing else, or calls it its identity.
6. With no private key that may be the node's, the public key that it gives as its own.
7. The only key in the format that the caller names, unless that is bare bytes.

Different keys under one rule are a refusal, and so is a document that no rule fits. A key is never
chosen because the others were ruled out.
"""

from collections.abc import Iterator
from dataclasses import replace

from p2pident.errors import AmbiguousKey, InvalidKey, NotFound
from p2pident.formats import names, roles
from p2pident.formats.base import MAY_BE_DERIVED, Found, OtherKey
from p2pident.formats.documents.document import Document, Keys
from p2pident.formats.documents.fields import Field
from p2pident.formats.documents.variables import UNNAMED
from p2pident.formats.programs import table as programs
from p2pident.formats.roles import Role
from p2pident.formats.source import MAX_KEYS

_BARE_FORMATS = ("raw", "hex", "base58")


def _listed(keys: Keys) -> str:
    return ", ".join(dict.fromkeys(map(repr, keys)))


def _one_of(keys: Keys) -> Field:
    if sole := roles.select(list(keys.values())):  # a name that is set twice is refused later
        return next(field for field, each in keys.items() if each is sole)
    raise AmbiguousKey(
        f"the document holds several keys, in {_listed(keys)}",
        "pass `field=` with the one that you mean",
    )


def in_named_field(document: Document, wanted: str) -> Keys:
    named = [each for each in document.fields if wanted in (each.label, repr(each))]
    named = named or [each for each in document.fields if each.is_named(wanted)]
    return {field: key for each in named[:MAX_KEYS] for field, key in document.keys([each]).items()}


def _is_its_subject(field: Field, document: Document) -> bool:
    """Whether the document is a wrapper or a record of this one key, as a key file is."""
    others = [x for x in document.fields if x is not field and not x.is_metadata]
    return not others or field.name == UNNAMED or all(x.is_plain for x in (field, *others))


def _is_its_own_public_key(field: Field) -> bool:
    return field.is_plain and not field.is_in_list and "peer" not in names.words(field.name)


def _by_each_rule(document: Document, keys: Keys) -> Iterator[list[Field]]:
    """The fields that fit rules 2 to 7, a rule at a time."""
    source = document.source
    yield [x for x, key in keys.items() if source.expect and key.is_of(source.expect)]

    eligible = {x: key for x, key in keys.items() if key.role is not Role.OTHER}
    program = programs.BY_NAME.get(source.format or "")
    yield [x for x in eligible if program and x.label == program.field]

    private = [x for x, key in eligible.items() if key.is_private]
    certificates = [x for x, key in keys.items() if key.found and key.found.throwaway]
    yield [x for x in private if keys[x].role is Role.IDENTITY] + certificates

    yield [x for x in private if _is_its_subject(x, document) or names.says_identity(x.name)]

    public = [] if private else [x for x in eligible if not names.says_other_peer(x.label)]
    yield [x for x in public if keys[x].role is Role.IDENTITY]
    yield [x for x in public if _is_its_own_public_key(x) or _is_its_subject(x, document)]

    typed = [x for x, key in keys.items() if key.found and key.format not in _BARE_FORMATS]
    yield typed if source.format else []


def _refusal(keys: Keys) -> InvalidKey:
    if possible := {x: key for x, key in keys.items() if key.role is not Role.OTHER}:
        return AmbiguousKey(
            f"nothing says that the node's key is in {_listed(possible)}. {MAY_BE_DERIVED}",
            "pass `field=` with the one that you mean, and `key_type=` if it is bare bytes, "
            "then compare the ID with the node's log",
        )
    field, key = max(keys.items(), key=lambda each: each[1].is_private)
    return OtherKey(
        f"{field!r} is not the node's identity but {key.reason}",
        "pass the node's own key, or `field=` to read this one all the same",
        # Bare bytes with another job may be a shared secret, and no key at all.
        _command_remedy="" if key.found else "pass the node's own key, or its data folder",
    )


def _doubt(field: Field, keys: Keys, document: Document) -> str | None:
    """A warning for a choice that a rule made, and that the document itself argues against."""
    if document.source.expect is not None:
        return None
    if keys[field].role is Role.OTHER and not (keys[field].found or Found("")).throwaway:
        return f"{field!r} is not the node's identity but {keys[field].reason}"
    # RELAY_KEY's format says more than its name does, beside a plain PRIVATE_KEY.
    rivals = (x for x in keys if x.is_plain and {"private", "priv"} & {*names.words(x.name)})
    has_rival = not field.is_plain and not programs.of_field(field.label) and any(rivals)
    # A key file may have lines around the key that look like settings, and a script may hold a key.
    if has_rival or (field.name == UNNAMED and keys[field].role is Role.POSSIBLE):
        return f"{field!r} is taken for the node's key; if it is, pass `field=`"
    return None


def choose(document: Document) -> Found | None:
    """The node's key, checked against what the document says of it; None if it holds no key."""
    if (wanted := document.source.wanted_field) is not None:
        if not (keys := in_named_field(document, wanted)):
            others = _listed(document.keys())
            remedy = f"name one of {others}" if others else "check the file"
            raise NotFound("the document has no key in the field that `field=` names", remedy)
        field = _one_of(keys)
        return replace(document.checked(field, keys[field]), other_job=None)
    if not (keys := document.keys()):
        return None
    if not (fitting := next(filter(None, _by_each_rule(document, keys)), None)):
        raise _refusal(keys)
    field = _one_of({each: keys[each] for each in fitting})
    found = document.checked(field, keys[field])
    return replace(found, warning=found.warning or _doubt(field, keys, document))
