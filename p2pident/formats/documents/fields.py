"""A document as a flat list of named values, with the layers of encoding around them undone."""

import contextlib
import json
import re
from collections.abc import Iterator
from dataclasses import dataclass
from functools import cached_property
from typing import Any

from p2pident._wire import multibase, text
from p2pident.errors import AmbiguousKey, DamagedData, InvalidId, P2PIdentError
from p2pident.formats import names
from p2pident.formats.documents import syntax
from p2pident.formats.documents.variables import UNNAMED, Variables
from p2pident.formats.source import MAX_DEPTH, Source, too_deep
from p2pident.formats.table import is_one_key
from p2pident.ids import PeerId

_MAX_SIZE, _MAX_NAME = 4 * 1024 * 1024, 128
STARTS_AS_ID = re.compile(rb"\s*(p2p_)?(12D3|16Ui|Qm|ba[fg]|k51|k2k|kzw)\w{8}")
# The base64 of `CA` and of `-----BEGIN`: a key's text, encoded again as Kubernetes has it.
_ENCODED_TWICE = ("Q0F", "LS0tLS1CRUdJTi")
Path = tuple[str, ...]


@dataclass(frozen=True, eq=False)
class Field:
    path: Path
    value: bytes
    # What the record around it shows the value to be, if that is no identity.
    lookalike: str | None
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

    def is_named(self, wanted: str) -> bool:
        """Whether its path ends so."""
        labels = self.label, ".".join(self._named_path)
        return any(f".{label}".endswith(f".{wanted}") for label in labels)

    def blamed_for(self, error: P2PIdentError) -> P2PIdentError:
        cause, remedy = f"{self!r}: {error.cause}", error.remedy
        return type(error)(cause, remedy, _command_remedy=error._command_remedy)

    def __repr__(self) -> str:
        """For a message. A key that stands where a name should is left out."""
        parts = ("..." if names.may_be_secret(part) else part for part in self.path)
        return text.printable(".".join(parts))[:120]


def _lookalike(record: dict[str, Any]) -> str | None:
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


def _unpacked(value: str) -> tuple[bytes, object]:
    """A value's bytes, and its tree if it is a whole file."""
    data = value.encode(errors="replace")
    if isinstance(value, _Base64) or value.startswith(_ENCODED_TWICE):
        with contextlib.suppress(ValueError):
            data = multibase.decode_base64("".join(value.split()))
    try:
        return data, syntax.parse(Source(data))
    except (DamagedData, AmbiguousKey):  # it only looks like one
        return data, None


def _own_record(tree: object) -> object:
    """Kubo's config and js-libp2p's JSON say which key is the node's, whatever else they hold."""
    match tree:
        case {"Identity": {"PeerID": _} | {"PrivKey": _} as identity}:
            return {"Identity": identity}
        case {"privKey": str(key)} | {"id": _, "pubKey": str(key)} if key.startswith("CA"):
            assert isinstance(tree, dict)
            return {name: tree[name] for name in ("id", "privKey", "pubKey") if name in tree}
    return tree


class _Walk:
    def __init__(self) -> None:
        self.fields: list[Field] = []
        self._count = self._size = 0

    def _charge(self, count: int, size: int) -> None:
        """A YAML alias counts as often as it is used, as a name or as a value."""
        self._count += count
        self._size += size
        if self._count > syntax.MAX_VALUES or self._size > _MAX_SIZE:
            raise syntax.too_many_values()

    def add(self, tree: object, path: Path, depth: int, around: tuple[str | None, bool]) -> None:
        """`around` is what the records around it give a Field: its last two members."""
        self._charge(1, len(tree) if isinstance(tree, str) else 0)
        if depth > MAX_DEPTH:
            raise too_deep()
        lookalike, is_in_secret = around
        if isinstance(tree, str):
            # Text may be a document itself, whose parts take time even if it proves broken.
            self._charge(sum(map(tree.count, ("\n", "\r", "\\n", ","))), 0)
            value, tree = _unpacked(tree)
            if tree is None or is_one_key(tree) or path[-1:] == (UNNAMED,):
                self.fields.append(Field(path or (UNNAMED,), value, *around))
                return
        elif is_one_key(tree):
            known = len(self.fields)
            self._add_children(
                tree, path, depth, around
            )  # for the limits, before it is written out
            self.fields[known:] = [Field(path or (UNNAMED,), json.dumps(tree).encode(), *around)]
            return
        if isinstance(tree, dict):
            around = _lookalike(tree) or lookalike, is_in_secret or tree.get("kind") == "Secret"
        self._add_children(tree, path, depth, around)

    def _add_children(
        self, tree: object, path: Path, depth: int, around: tuple[str | None, bool]
    ) -> None:
        for step, child in _children(tree):
            self._charge(0, sum(map(len, step)))
            self.add(child, (*path, *(name[:_MAX_NAME] for name in step)), depth + 1, around)


def flatten(tree: object, *, whole: bool) -> list[Field]:
    walk = _Walk()
    walk.add(tree if whole else _own_record(tree), (), 0, (None, False))
    return walk.fields
