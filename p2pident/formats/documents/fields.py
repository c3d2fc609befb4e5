"""A document as a flat list of named values, with the layers of encoding around them undone."""

import contextlib
import json
from collections.abc import Iterator
from typing import Any, NamedTuple

from p2pident._wire import multibase, text
from p2pident.errors import AmbiguousKey, DamagedData
from p2pident.formats.documents import syntax
from p2pident.formats.source import MAX_DEPTH, Source, too_deep

_MAX_SIZE = 4 * 1024 * 1024
Path = tuple[str, ...]


class Field(NamedTuple):
    path: Path
    value: bytes
    # What the record around it shows the value to be, if that is no identity.
    lookalike: str | None

    @property
    def _named_path(self) -> Path:
        return self.path[:-1] if self.path[-1] == "value" and len(self.path) > 1 else self.path

    @property
    def name(self) -> str:
        """Its own name; for a typed value such as `priv_key.value`, that of the pair."""
        return self._named_path[-1]

    @property
    def parent(self) -> Path:
        return self._named_path[:-1]

    @property
    def label(self) -> str:
        return ".".join(self.path)

    def __repr__(self) -> str:
        """For a message. A key that stands where a name should is left out."""
        parts = (x if len(x) < 40 or x.count("_") + x.count("-") > 4 else "..." for x in self.path)
        return text.printable(".".join(parts))[:120]


def is_one_key(tree: object) -> bool:
    """Whether this object is a format of its own: a JSON Web Key, a set of them, or a keystore."""
    match tree:
        case {"kty": _} | {"keys": [{"kty": _}, *_]}:
            return True
        case {"crypto": {"kdf": _}} | {"Crypto": {"kdf": _}}:
            return True
    return False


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


def _children(tree: object) -> Iterator[tuple[Path, object]]:
    match tree:
        case syntax.Variables():
            yield from (((name,), value) for name, value in tree)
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
                with contextlib.suppress(ValueError):
                    if isinstance(value, str):
                        value = multibase.decode_base64("".join(value.split()))
                yield ("data", name), value
            yield from _children(others)
        case dict():
            yield from ((() if name == "<<" else (name,), value) for name, value in tree.items())


class _Walk:
    def __init__(self) -> None:
        self.fields: list[Field] = []
        self._count = self._size = 0

    def add(self, tree: object, path: Path, depth: int, lookalike: str | None) -> None:
        self._count += 1
        self._size += len(tree) if isinstance(tree, str | bytes) else 0
        if self._count > syntax.MAX_VALUES or self._size > _MAX_SIZE:
            raise syntax.too_many_values()
        if depth > MAX_DEPTH:
            raise too_deep()
        if isinstance(tree, str | bytes):
            value = tree.encode(errors="replace") if isinstance(tree, str) else tree
            tree = None
            # A value may be a whole file. One that only looks like it is still a value.
            with contextlib.suppress(DamagedData, AmbiguousKey):
                if path[-1:] != (syntax.UNNAMED,):
                    tree = syntax.parse(Source(value))
            if tree is None or is_one_key(tree):
                self.fields.append(Field(path or (syntax.UNNAMED,), value, lookalike))
                return
        elif is_one_key(tree):
            known = len(self.fields)
            for _, child in _children(tree):  # for the limits: aliases could make it vast
                self.add(child, path, depth + 1, None)
            self.fields[known:] = [
                Field(path or (syntax.UNNAMED,), json.dumps(tree).encode(), lookalike)
            ]
            return
        lookalike = (isinstance(tree, dict) and _lookalike(tree)) or lookalike
        for step, child in _children(tree):
            self.add(child, path + step, depth + 1, lookalike)


def flatten(tree: object) -> list[Field]:
    walk = _Walk()
    walk.add(tree, (), 0, None)
    return walk.fields
