"""Input as each reader wants it. All tolerance for how people save files lives here."""

import contextlib
import json
from dataclasses import dataclass
from functools import cached_property
from typing import Any

from p2pident._wire import multibase, text
from p2pident.errors import AmbiguousKey
from p2pident.formats.base import damaged
from p2pident.keys import KeyType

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


class Source:
    """The input, with what the caller said of it."""

    def __init__(self, data: bytes, format: str | None, key_type: KeyType | None) -> None:
        self.data = data
        self.format = format
        self.key_type = key_type
        self.text = text.decode(data) or ""
        self.lines = text.lines(self.text)
        self.token = text.token(self.text)
        self.json_fault: str | None = None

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

    def key_blocks(self) -> list[Block]:
        return [block for block in self.blocks if block.label.endswith("KEY")]

    def narrowed_to(self, block: Block) -> "Source":
        return Source(armor(block.label, block.decode(), block.headers), self.format, self.key_type)

    def block(self, label: str) -> bytes | None:
        return next((block.decode() for block in self.blocks if block.label == label), None)

    @cached_property
    def json(self) -> dict[str, Any]:
        """The JSON object that the text is; empty if it is none."""
        if not self.token.startswith("{"):
            return {}
        joined = "".join(text.lines(self.text, unquote=False))
        for spelling in (text.trim(self.text), joined, joined.replace('\\"', '"')):
            try:
                value = json.loads(spelling, object_pairs_hook=_without_duplicates)
            except AmbiguousKey:
                raise
            except json.JSONDecodeError as error:
                if self.json_fault is None and '":' in joined:
                    self.json_fault = f"it does not parse at line {error.lineno}"
                continue
            except (ValueError, RecursionError):
                continue
            self.json_fault = None
            return value if isinstance(value, dict) else {}
        return {}

    @cached_property
    def blobs(self) -> dict[str, bytes]:
        """The bytes that the input may stand for, by encoding."""
        blobs = {}
        # Random bytes can pass for text, but never for plain ASCII. They are never trimmed.
        words = "".join(text.trim(self.text).split())
        if not (words and words.isascii() and words.isprintable()):
            blobs["binary"] = self.data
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


def _without_duplicates(pairs: list[tuple[str, Any]]) -> dict[str, Any]:
    fields = dict(pairs)
    if len(fields) != len(pairs):
        raise AmbiguousKey("the JSON gives one field twice; remove the one that you do not mean")
    return fields


def base64_field(fields: dict[str, Any], name: str, what: str) -> bytes:
    value = fields.get(name)
    with contextlib.suppress(ValueError):
        if isinstance(value, str):
            return multibase.decode_base64("".join(value.split()))
    raise damaged(what, f"its {name} field is missing or not base64")
