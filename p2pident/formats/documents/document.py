"""The keys that a document holds, each with its role."""

import os
import re
from collections.abc import Callable
from dataclasses import replace

from p2pident.errors import AmbiguousKey, LimitExceeded, P2PIdentError
from p2pident.formats import names, roles
from p2pident.formats.base import Found
from p2pident.formats.documents.claims import Claims
from p2pident.formats.documents.fields import Field, flatten
from p2pident.formats.programs import table as programs
from p2pident.formats.roles import Candidate
from p2pident.formats.source import MAX_KEYS, Source
from p2pident.keys import KeyType

_MAX_TRIES, _MAX_TRIED_SIZE = 1_000, 256 * 1024
_SHORTEST_KEY = 32
_STARTS_AS_PROTOBUF = re.compile(rb"\s*(CA[AEIM]S|(0x)?080[0-3]12|\x08[\0-\3]\x12)")
# Checksums and tokens abound, so a value whose name does not say "key" must start as one does.
_STARTS_AS_OTHER_KEY = re.compile(
    # The protobuf in multibase, in base58 and as a list of numbers comes first.
    rb"\s*([mMuU]CA[AEIM]S|f080[0-3]12|z?(23jh|4XZF)|\[8,[0-3],18,"
    rb"|Mg|\{|enr:|enode:|did:key:|ed25519:)|.*(-----BEGIN |ssh-\w+ AAAA|ecdsa-sha2-)",
    re.DOTALL,
)
_TYPE = re.compile(r"(?i)(key_?)?type|curve|algorithm")
_KEY_FILE_NAMES = {each.place.rpartition("/")[2] for each in programs.PROGRAMS if each.place}

Read = Callable[[Source], Found | None]
Keys = dict[Field, Candidate]


def _may_be_a_key(field: Field, is_alone: bool) -> bool:
    if len(field.value) < _SHORTEST_KEY:
        return bool(field.value) and programs.of_field(field.label) is not None
    return field.peer_id is None and (
        is_alone
        or names.says_key(" ".join(field.path[-2:]))
        or field.name in _KEY_FILE_NAMES
        or bool(_STARTS_AS_PROTOBUF.match(field.value) or _STARTS_AS_OTHER_KEY.match(field.value))
    )


def _too_many_keys() -> LimitExceeded:
    return LimitExceeded(f"the document is past the limit of {MAX_KEYS} keys", "pass `field=`")


class Document:
    """`read` reads one value in any format."""

    def __init__(self, tree: object, source: Source, read: Read) -> None:
        self.fields = flatten(tree, whole=source.wanted_field is not None)
        self.claims = Claims(self.fields, read)
        self._ids_from_outside = source.stated_ids
        self.source = replace(source, stated_ids=source.stated_ids | self.claims.all_ids())
        self._read = read
        self._types = {x.path[:-1]: x.value for x in self.fields if _TYPE.fullmatch(x.path[-1])}

    def keys(self, fields: list[Field] | None = None) -> Keys:
        """The keys among these fields, or among all of them."""
        fields = self.fields if fields is None else fields
        tried = [each for each in fields if _may_be_a_key(each, len(fields) == 1)]
        size = sum(len(each.value) for each in tried)
        if len(tried) > _MAX_TRIES or (size > _MAX_TRIED_SIZE and len(tried) > 1):
            raise _too_many_keys()
        keys: Keys = {}
        for field in tried:
            if (candidate := self._candidate(field)) is not None:
                keys[field] = candidate
            if len(keys) > MAX_KEYS:
                raise _too_many_keys()
        return keys

    def _stated_type(self, field: Field) -> KeyType | None:
        """That of a node's key, by its name or by a field such as `type` beside it."""
        stated = self._types.get(field.path[:-1], b"").decode("latin-1")
        file = os.path.basename(self.source.file or "") if field.name.lower() == "key" else ""
        by_field = names.type_of_node_key(f"{field.section} {field.name}", stated)
        return by_field or names.type_of_node_key(file, stated)

    def _candidate(self, field: Field) -> Candidate | None:
        # In a Kubernetes Secret, a field is named as the file that it becomes.
        owner = programs.of_field(field.label) or programs.of_bare_bytes(field.name)
        section = f"{self.source.section} {field.section}"
        source = replace(self.source, data=field.value, name=field.name, section=section)
        if program := programs.BY_NAME.get(source.format or "") or owner:
            source = program.applied_to(source)
        elif source.program is None:
            source = replace(source, bare_type=self._stated_type(field))
        outcome: roles.Outcome | None
        try:
            outcome = self._read(source)
        except P2PIdentError as error:
            outcome = error
        if outcome is None:
            return None
        clues = roles.Clues(
            field.name,
            "".join(field.parent[-1:]),
            "".join(field.parent[-2:-1]),
            program=owner.name if owner else None,
            ids=self._ids_from_outside.union(self.claims.ids_beside(field)),
            other_job=field.other_job,
            has_protobuf=bool(_STARTS_AS_PROTOBUF.match(field.value)),
            is_plain=field.is_plain,
            is_in_list=field.is_in_list,
        )
        candidate = replace(roles.judge(outcome, clues), field=repr(field))
        return candidate if candidate.found else replace(candidate, format=source.encoding)

    def checked(self, field: Field, candidate: Candidate) -> Found:
        """The key, once the rest of the document is seen to agree with it."""
        if any(each.path == field.path and each.value != field.value for each in self.fields):
            raise AmbiguousKey(f"{field!r} is set twice", "remove the line that you do not mean")
        if not isinstance(candidate.outcome, Found):
            raise field.named_in(candidate.outcome)
        return self.claims.checked(replace(candidate.outcome, field=repr(field)), field)
