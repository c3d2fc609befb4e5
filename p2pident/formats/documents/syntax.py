"""From text to a tree of dicts, lists and strings. Nothing in it is interpolated or run."""

import contextlib
import re
from collections.abc import Iterator
from dataclasses import replace
from typing import Any

from p2pident._wire import multibase, text
from p2pident.errors import DamagedData, LimitExceeded
from p2pident.formats.base import damaged
from p2pident.formats.documents import variables
from p2pident.formats.source import MAX_DEPTH, Source, too_deep, without_duplicates
from p2pident.formats.standard import openssh_public

MAX_VALUES, MAX_ALIASES = 20_000, 1_000
_MAX_DIRECTIVES = 100

# Numbered words, PuTTY's keys and Eidetica's strings have colons too.
_YAML_LINE = re.compile(
    r"---(\s|$)|%YAML|\[\s*([\"{]|$)|- +\S"
    r"|[\"']?(?!\d|PuTTY-|ed25519:)[\w./ -]{1,253}[\"']? ?:(\s|$)"
)
_INLINE_TABLE = re.compile(r"\w+ ?= ?\{.*\}\s*")
_TOML_ASSIGNMENT = re.compile(r"""=[ \t]*+["'{\[]""")
# A number as long as a key, or a dotted name so deep that tomllib would take quadratic time.
_NOT_FOR_TOML = re.compile(
    r"=[ \t]*+(0x)?[0-9a-fA-F]{32}"
    r"""|(\.[ \t]*+([\w-]++|"(\\.|[^"\\\n])*+"|'[^'\n]*+')[ \t]*+){32}"""
)
_ENCODED_JSON = {"7b22": multibase.decode_hex, "eyJ": multibase.decode_base64}


def too_many_values() -> LimitExceeded:
    return LimitExceeded(
        f"the document is past the limit of {MAX_VALUES:,} values or 4 MiB, its aliases "
        "written out",
        "pass the key alone",
    )


def _merged(parts: list[Any]) -> dict[str, Any]:
    """A YAML mapping, whose own names outrank those that `<<` brings in."""
    pairs = [(k, v) for k, v in zip(parts[::2], parts[1::2], strict=True) if isinstance(k, str)]
    merged: dict[str, Any] = {}
    for bases in (value for name, value in reversed(pairs) if name == "<<"):
        for base in reversed(bases) if isinstance(bases, list) else [bases]:
            merged |= base if isinstance(base, dict) else {}
    return merged | without_duplicates([pair for pair in pairs if pair[0] != "<<"])


def _yaml(content: str) -> list[object]:
    """Built from the safe loader's events: limits hold as it parses, and hex stays text."""
    import yaml

    if content.count("%TAG") > _MAX_DIRECTIVES:  # libyaml compares each with all before it
        raise LimitExceeded(
            f"the YAML is past the limit of {_MAX_DIRECTIVES} directives", "pass the key alone"
        )
    events: Iterator[Any] = yaml.parse(content, getattr(yaml, "CSafeLoader", yaml.SafeLoader))
    anchors: dict[str, object] = {}
    counts = {"values": 0, "aliases": 0}

    def until(end: type, depth: int) -> Iterator[object]:
        while not isinstance(event := next(events), end):
            if isinstance(event, yaml.NodeEvent):
                yield build(event, depth)

    def build(event: Any, depth: int) -> object:
        counts["aliases" if isinstance(event, yaml.AliasEvent) else "values"] += 1
        if counts["aliases"] > MAX_ALIASES:
            raise LimitExceeded(
                f"the YAML is past the limit of {MAX_ALIASES:,} aliases", "pass the key alone"
            )
        if counts["values"] > 2 * MAX_VALUES:  # names count here too
            raise too_many_values()
        if depth > MAX_DEPTH:
            raise too_deep()
        value: object
        if isinstance(event, yaml.AliasEvent):
            if event.anchor not in anchors:
                raise damaged("YAML", "an alias has no anchor before it")
            value = anchors[str(event.anchor)]
            counts["values"] += len(value) if isinstance(value, dict | list) else 1
            return value
        if isinstance(event, yaml.SequenceStartEvent):
            value = list(until(yaml.SequenceEndEvent, depth + 1))
        elif isinstance(event, yaml.MappingStartEvent):
            value = _merged(list(until(yaml.MappingEndEvent, depth + 1)))
        else:
            value = event.value
        anchors[event.anchor] = value
        return value

    try:
        return [each for each in until(yaml.StreamEndEvent, 0) if each]
    except yaml.YAMLError as error:
        if "depth" in str(getattr(error, "problem", "")):  # libyaml looks ahead of its events
            raise too_deep() from None
        mark = getattr(error, "problem_mark", None)
        raise damaged("YAML", f"it does not parse at line {mark.line + 1 if mark else 1}") from None


def _toml(content: str) -> dict[str, Any] | None:
    """None where it is no TOML, or is better read as variables, in which hex stays text."""
    if not _TOML_ASSIGNMENT.search(content):
        return None
    if _NOT_FOR_TOML.search(content) or content.count(",") > MAX_VALUES:
        return None
    import tomllib

    try:
        return tomllib.loads(content, parse_float=str)
    except (ValueError, RecursionError):
        return None


def parse(source: Source) -> object:
    """The tree, or None if the text is no document. Raises for a broken or oversize one."""
    may_be_a_bare_key = len(source.data) <= 32 and not _INLINE_TABLE.fullmatch(source.text)
    if may_be_a_bare_key or not (lines := source.lines):
        return None
    if lines[0].startswith(("{", "//")):
        return source.json or None
    for start, decode in _ENCODED_JSON.items():  # Lotus exports the hex of its JSON
        if lines[0].lower().startswith(start.lower()) and len(source.token) > 128:
            with contextlib.suppress(ValueError):
                return replace(source, data=decode(source.token)).json or None
    if openssh_public.starts_with_entry(source.text):  # whose options look like variables
        return None
    # A PEM block at the margin is no YAML, whatever heading is above it.
    if _YAML_LINE.match(lines[0]) and not re.search(r"[\r\n]-----[BE]", source.text):
        import textwrap

        try:
            documents = _yaml(textwrap.dedent(text.unwrapped(source.text)))
        except DamagedData:
            if any(map(_YAML_LINE.match, lines[1:])):
                raise
            return None  # one heading above something else
        return documents[0] if len(documents) == 1 else documents
    if len(lines) > MAX_VALUES:
        raise too_many_values()
    return _toml(text.unwrapped(source.text)) or variables.parse(lines)
