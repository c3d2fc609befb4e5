"""Input as each reader wants it. All tolerance for how people save files lives here."""

import contextlib
import json
import re
from collections.abc import Callable
from dataclasses import KW_ONLY, dataclass, replace
from functools import cached_property
from typing import Any

from p2pident._wire import multibase, text
from p2pident.errors import AmbiguousKey, LimitExceeded
from p2pident.formats.base import damaged
from p2pident.ids import PeerId
from p2pident.keys import KeyType, PublicKey

MAX_DEPTH, MAX_KEYS = 32, 64
# As Rust's serde writes bytes.
_BYTE_LIST = re.compile(r"\[(\d{1,3},?){32,8192}+\]")
_BEGIN, _END, _DASHES = "-----BEGIN ", "-----END ", "-----"


@dataclass(frozen=True, repr=False)
class Block:
    """One PEM-style block."""

    label: str
    headers: tuple[str, ...]
    body: str

    def decode(self) -> bytes:
        try:
            return multibase.decode_base64(self.body)
        except ValueError:
            raise damaged("key block", "its body is not base64") from None


def armor(label: str, data: bytes, headers: tuple[str, ...] = ()) -> bytes:
    body = multibase.encode_base64(data)
    wrapped = [body[start : start + 64] for start in range(0, len(body), 64)]
    head = [*headers, ""] if headers else []
    lines = [_BEGIN + label + _DASHES, *head, *wrapped, _END + label + _DASHES, ""]
    return "\n".join(lines).encode()


def too_deep() -> LimitExceeded:
    return LimitExceeded(
        f"the document nests past the limit of {MAX_DEPTH} levels", "pass the key alone"
    )


@dataclass(frozen=True, repr=False)
class Source:
    """The input, with all that is known of it."""

    data: bytes
    format: str | None = None
    key_type: KeyType | None = None
    _: KW_ONLY
    expect: PeerId | None = None
    # The field of a document that the caller asked for.
    wanted_field: str | None = None
    # The path that it came from: "" for standard input, and None for a literal or bare bytes.
    file: str | None = None
    is_line: bool = False
    # Whether a file exists, given its path from the folder of `file`.
    has_neighbour: Callable[[str], bool] = lambda _: False
    # The program that `format` names, or that keeps its key in such a place or field, and the
    # type of key that 32 bare bytes are, by that program or by what is stated with them.
    program: str | None = None
    bare_type: KeyType | None = None
    # Of a value in a document: its name, the names around it, and the peer IDs beside it.
    name: str = ""
    section: str = ""
    stated_ids: frozenset[PeerId] = frozenset()
    # Whether to try each offset of a binary file for a key, which is slow.
    may_scan: bool = True

    @property
    def program_by_place(self) -> str | None:
        return None if self.program == self.format else self.program

    def vouches_for(self, key: PublicKey) -> str | None:
        """Which ID, if any, names this key. That is proof of a reading."""
        if self.expect is not None and self.expect.matches(key):
            return "--expect"
        if any(PeerId.from_public_key(key, hashed=x) in self.stated_ids for x in (False, True)):
            return "an ID stated beside it"
        return None

    @cached_property
    def text(self) -> str:
        return text.decode(self.data) or ""

    @cached_property
    def lines(self) -> list[str]:
        return text.lines(self.text)

    @cached_property
    def token(self) -> str:
        return text.token(self.text)

    @cached_property
    def blocks(self) -> list[Block]:
        blocks = []
        for part in "\n".join(self.lines).split(_BEGIN)[1:]:
            label, _, rest = part.partition(_DASHES)
            content, end, _ = rest.partition(_END + label)
            if not end:
                raise damaged("key block", "it is cut short before its END line")
            lines = content.split("\n")
            body = "".join("".join(line.split()) for line in lines if ":" not in line)
            blocks.append(Block(label, tuple(line for line in lines if ":" in line), body))
        return blocks

    @property
    def has_pem(self) -> bool:
        """Whether a PEM-style block starts in it, whole or not."""
        return _BEGIN in self.text

    @property
    def encoding(self) -> str:
        """As much of a format's name as can be given to a key that was not read."""
        if self.has_pem:
            return "pem"
        if len(self.blobs.get("base58", b"")) == 32:
            return "base58"
        return "hex" if "hex" in self.blobs else "raw"

    def key_blocks(self) -> list[Block]:
        return [block for block in self.blocks if block.label.endswith("KEY")]

    def narrowed_to(self, block: Block) -> "Source":
        return replace(self, data=armor(block.label, block.decode(), block.headers))

    def block(self, label: str) -> bytes | None:
        return next((block.decode() for block in self.blocks if block.label == label), None)

    @cached_property
    def json(self) -> dict[str, Any]:
        """The JSON object that the text is; empty if it is none. Raises if it is a broken one."""
        lines = [x for x in text.lines(self.text, unquote=False) if not x.startswith("//")]
        if not (joined := "".join(lines)).startswith("{"):
            return {}
        fault = None
        for spelling in (text.trim(self.text), joined, joined.replace('\\"', '"')):
            try:
                value: dict[str, Any] = json.loads(spelling, object_pairs_hook=without_duplicates)
            except AmbiguousKey:
                raise
            except RecursionError:
                raise too_deep() from None
            except ValueError as error:
                fault = fault or f"it does not parse at line {getattr(error, 'lineno', 1)}"
            else:
                return value
        # A bare key's random bytes may start with a brace too.
        if '":' in joined and len(self.data) not in (32, 64):
            raise damaged("JSON", fault)
        return {}

    @cached_property
    def blobs(self) -> dict[str, bytes]:
        """The bytes that the input may stand for, by encoding."""
        blobs = {}
        # Random bytes can pass for text, but never for plain ASCII. They are never trimmed.
        words = "".join(text.trim(self.text).split())
        if not (words and words.isascii() and words.isprintable()):
            blobs["binary"] = self.data
        if _BYTE_LIST.fullmatch(self.token):
            with contextlib.suppress(ValueError):
                return {"binary": bytes(map(int, re.findall(r"\d+", self.token)))}
        if self.token:
            with contextlib.suppress(ValueError):
                # Nothing else is all hex digits, though hex would decode as base64 too.
                return blobs | {"hex": multibase.decode_hex(self.token)}
            for name, decode in _DECODERS:
                with contextlib.suppress(ValueError):
                    blobs[name] = decode(self.token)
        return blobs


_DECODERS = (
    ("base64", multibase.decode_base64),
    ("multibase", multibase.decode),
    ("base58", multibase.decode_base58),
)


def without_duplicates(pairs: list[tuple[str, Any]]) -> dict[str, Any]:
    fields = dict(pairs)
    if len(fields) != len(pairs):
        raise AmbiguousKey("the file gives one field twice", "remove the one that you do not mean")
    return fields


def base64_field(fields: dict[str, Any], name: str, what: str) -> bytes:
    value = fields.get(name)
    with contextlib.suppress(ValueError):
        if isinstance(value, str):
            return multibase.decode_base64("".join(value.split()))
    raise damaged(what, f"its {name} field is missing or not base64")
