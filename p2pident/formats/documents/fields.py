"""A document as a flat list of named values, with the layers of encoding around them undone."""

import contextlib
import hashlib
import json
import re
from collections.abc import Iterator
from dataclasses import dataclass
from functools import cached_property
from typing import Any, NamedTuple

from p2pident._wire import multibase, text
from p2pident.errors import AmbiguousKey, DamagedData, InvalidId, P2PIdentError
from p2pident.formats import names
from p2pident.formats.documents import syntax
from p2pident.formats.documents.variables import UNNAMED, Variables
from p2pident.formats.source import MAX_DEPTH, Source, too_deep
from p2pident.formats.table import is_one_key
from p2pident.ids import PeerId

_MAX_SIZE, _MAX_NAME, _MAX_SHOWN = 4 * 1024 * 1024, 128, 120
# Starting a parser takes as long as reading this many values.
_COST_OF_A_PARSE = 8
STARTS_AS_ID = re.compile(rb"\s*(p2p_)?(12D3|16Ui|Qm|ba[fg]|k51|k2k|kzw)\w{8}")
# The base64 of `CA` and of `-----BEGIN`: a key's text, encoded again as Kubernetes has it.
_ENCODED_TWICE = ("Q0F", "LS0tLS1CRUdJTi")
# Sections that hold variables, and say nothing of whose they are.
_CONTAINERS = {"data", "string", "env", "environment", "spec", "config", "service"}
_METADATA = {"type", "kind", "curve", "algorithm", "version", "apiversion", "name", "comment"}
_METADATA |= {"account_id", "created", "created_at", "createdat", "key_type", "keytype"}
Path = tuple[str, ...]


@dataclass(frozen=True, eq=False)
class Field:
    path: Path
    value: bytes
    # What the record around it shows the value to be, if that is no identity.
    other_job: str | None
    is_in_secret: bool

    @cached_property
    def peer_id(self) -> PeerId | None:
        try:
            return PeerId.parse(self.value.decode()) if STARTS_AS_ID.match(self.value) else None
        except (InvalidId, UnicodeDecodeError):
            return None

    @property
    def _named_path(self) -> Path:
        return self.path[:-1] if self.path[-1] == "value" and len(self.path) > 1 else self.path

    @property
    def name(self) -> str:
        """Its own name; for a typed value such as `priv_key.value`, that of the pair."""
        return self._named_path[-1]

    @cached_property
    def parent(self) -> Path:
        return self._named_path[:-1]

    @property
    def label(self) -> str:
        return ".".join(self.path)

    @property
    def section(self) -> str:
        return " ".join(self.parent) + " secret" * self.is_in_secret

    @property
    def is_plain(self) -> bool:
        """Whether neither its name nor its section gives it to anything but the node."""
        section = names.owner(" ".join(self.parent[-1:])) - _CONTAINERS
        return not (names.owner(self.name) or section)

    @property
    def is_in_list(self) -> bool:
        return any(map(str.isdigit, self.path[-2:]))

    @property
    def is_metadata(self) -> bool:
        """Whether it only describes a key, or the file around one."""
        return self.path[0] == "metadata" or self.path[-1].lower() in _METADATA

    def is_named(self, wanted: str) -> bool:
        """Whether its path ends so."""
        labels = self.label, ".".join(self._named_path)
        return any(f".{label}".endswith(f".{wanted}") for label in labels)

    def named_in(self, error: P2PIdentError) -> P2PIdentError:
        """The error, with this field's name before its cause."""
        cause, remedy = f"{self!r}: {error.cause}", error.remedy
        return type(error)(cause, remedy, _command_remedy=error._command_remedy)

    def __repr__(self) -> str:
        """Its path, as messages show it and `field=` takes it.

        A short hash stands for a name that may be a key, and for the start of a long path.
        """
        parts = [_alias(part) if names.may_be_secret(part) else part for part in self.path]
        if len(shown := text.printable(".".join(parts))) <= _MAX_SHOWN:
            return shown
        return f"{_alias(self.label)}.{text.printable(parts[-1])[:_MAX_SHOWN]}"


def _alias(name: str) -> str:
    return f"@{hashlib.sha256(name.encode(errors='replace')).hexdigest()[:8]}"


def _other_job(record: dict[str, Any]) -> str | None:
    match record:
        case {"Type": str(kind), "PrivateKey": _} if kind != "libp2p-host":
            return "a Lotus wallet key or API secret"
        case {"address": str(address)} if _is_account(address):
            return "the key of a wallet or a validator"
        case {"account_id": str(account), "public_key": _} if account not in ("", "node"):
            return "the key of a NEAR account or validator"
    return None


def _is_account(address: str) -> bool:
    try:
        return len(multibase.decode_hex(address)) == 20
    except ValueError:
        return False


class _Base64(str):
    """A value of a Kubernetes Secret."""

    __slots__ = ()


def _children(tree: object) -> Iterator[tuple[Path, object]]:
    match tree:
        case Variables():
            yield from tree
        case list():
            for index, item in enumerate(tree):
                match item:  # two ways in which containers list their variables
                    case {"name": str(name), "value": value, **others} if not others:
                        yield (name,), value
                    case str() if "=" in item.rstrip("="):
                        yield (), item
                    case _:
                        yield (str(index),), item
        case {"kind": "Secret", "data": dict(encoded), **others}:
            for name, value in encoded.items():
                yield ("data", name), _Base64(value) if isinstance(value, str) else value
            yield from _children(others)
        case dict():
            yield from (((name,), value) for name, value in tree.items())


def _decoded(value: str) -> bytes:
    if isinstance(value, _Base64) or value.startswith(_ENCODED_TWICE):
        with contextlib.suppress(ValueError):
            return multibase.decode_base64("".join(value.split()))
    return value.encode(errors="replace")


def _own_record(tree: object) -> object:
    """Kubo's config and js-libp2p's JSON say which key is the node's, whatever else they hold."""
    match tree:
        case {"Identity": {"PeerID": _} | {"PrivKey": _} as identity}:
            return {"Identity": identity}
        case {"privKey": str(key)} | {"id": _, "pubKey": str(key)} if key.startswith("CA"):
            assert isinstance(tree, dict)
            return {name: tree[name] for name in ("id", "privKey", "pubKey") if name in tree}
    return tree


def _is_byte_list(items: list[object]) -> bool:
    """Rust's serde writes bytes as a list of numbers."""
    is_each_a_byte = (isinstance(x, int | str) and re.fullmatch(r"\d{1,3}", str(x)) for x in items)
    return len(items) >= 32 and all(is_each_a_byte)


class _Place(NamedTuple):
    """Where in the document a value is, and what the records around it say of it."""

    path: Path = ()
    depth: int = 0
    other_job: str | None = None
    is_in_secret: bool = False

    def field(self, value: bytes) -> Field:
        return Field(self.path or (UNNAMED,), value, self.other_job, self.is_in_secret)


class _Flattener:
    def __init__(self) -> None:
        self._count = self._size = 0

    def _count_towards_limits(self, count: int, size: int) -> None:
        """A YAML alias counts as often as it is used, as a name or as a value."""
        self._count += count
        self._size += size
        if self._count > syntax.MAX_VALUES or self._size > _MAX_SIZE:
            raise syntax.too_many_values()

    def _tree_in(self, value: bytes) -> object:
        """None unless the value is a whole file."""
        try:
            tree = syntax.parse(Source(value))
            if tree is None and b": " not in value:
                return None
        except (DamagedData, AmbiguousKey):  # it only looks like one
            tree = None
        self._count_towards_limits(_COST_OF_A_PARSE, 0)
        return tree

    def fields(self, tree: object, place: _Place) -> list[Field]:
        if place.depth > MAX_DEPTH:
            raise too_deep()
        if isinstance(tree, str):
            # Text may be a document itself, whose parts take time even if it proves broken.
            parts = sum(map(tree.count, ("\n", "\r", "\\n", ",")))
            self._count_towards_limits(parts, len(tree))
            tree = self._tree_in(value := _decoded(tree))
            if tree is None or is_one_key(tree) or place.path[-1:] == (UNNAMED,):
                return [place.field(value)]
        inner = self._fields_inside(tree, place)  # first, as it checks the limits
        if is_one_key(tree):
            return [place.field(json.dumps(tree, default=str).encode())]
        if isinstance(tree, list) and _is_byte_list(tree):
            return [place.field(f"[{','.join(map(str, tree))}]".encode())]
        return inner

    def _fields_inside(self, tree: object, place: _Place) -> list[Field]:
        if isinstance(tree, dict):
            place = place._replace(
                other_job=_other_job(tree) or place.other_job,
                is_in_secret=place.is_in_secret or tree.get("kind") == "Secret",
            )
        fields = []
        for step, child in _children(tree):
            self._count_towards_limits(1, sum(map(len, step)))
            path = (*place.path, *(name[:_MAX_NAME] for name in step))
            fields += self.fields(child, place._replace(path=path, depth=place.depth + 1))
        return fields


def flatten(tree: object, *, whole: bool) -> list[Field]:
    return _Flattener().fields(tree if whole else _own_record(tree), _Place())


def count_settings(tree: object) -> int:
    """How many values it has, leaving out IDs, public keys and what only describes a key."""
    count = 0
    for step, child in _children(tree):
        name = "".join(step[-1:])
        if isinstance(child, dict | list):
            count += (
                1 if isinstance(child, list) and _is_byte_list(child) else count_settings(child)
            )
        else:
            is_id = names.words(name)[-1:] == ["id"]
            count += not (is_id or name.lower() in _METADATA or names.half(name) == "public")
    return count
