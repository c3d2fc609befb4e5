"""From text to a tree of dicts, lists and strings. Nothing in it is interpolated or run."""

import io
import re
import textwrap
from collections.abc import Iterator
from dataclasses import replace
from typing import Any

from p2pident._wire import text
from p2pident.errors import LimitExceeded
from p2pident.formats.base import damaged
from p2pident.formats.source import MAX_DEPTH, Source, too_deep, without_duplicates
from p2pident.formats.standard import openssh_public

MAX_VALUES, MAX_ALIASES = 20_000, 1_000
# The lines of a file of variables that assign nothing. They may still hold a key.
UNNAMED = "(unnamed)"

# Numbered words and PuTTY's keys have colons too.
_YAML_START = re.compile(
    r"---(\s|$)|%YAML|\[\s*(\{|$)|(- +)?[\"']?(?!\d|PuTTY-)[\w./-]{1,253}[\"']? ?:(\s|$)"
)
# What shells, Dockerfiles and systemd put before an assignment.
_DECLARATION = re.compile(r"^(?:(?:declare|typeset) -\w+ |readonly |local |set |SET |ENV |\$env:)")
_SYSTEMD = re.compile(r"^Environment=(\"?)(.*)\1$")
# The lookahead keeps base64's own padding from matching.
_ASSIGNMENT = re.compile(r"(?:export\s+)?[A-Za-z_][\w.-]{0,127}\s*=(?=\s*[^=\s])")
_WRAPPED = re.compile(r"[\w+/-]+=*")


class Variables(list[tuple[str, str]]):
    """A file's assignments in order. A name may come twice."""


def too_many_values() -> LimitExceeded:
    return LimitExceeded(
        f"the document is past the limit of {MAX_VALUES:,} values or 4 MiB, its aliases "
        "written out; pass the key alone"
    )


def _variables(lines: list[str]) -> Variables | None:
    lines = [_SYSTEMD.sub(r"\2", _DECLARATION.sub("", line)) for line in lines]
    if not any(map(_ASSIGNMENT.match, lines)):
        return None
    if len(lines) > MAX_VALUES:
        raise too_many_values()
    if _ASSIGNMENT.match(lines[0]) and all(map(_WRAPPED.fullmatch, lines[1:])):
        lines = ["".join(lines)]  # one value that an editor has wrapped
    from dotenv.parser import parse_stream

    # dotenv takes quadratic time over a long run of blanks.
    content = "\n".join(" ".join(line.split()).removesuffix(";") for line in lines)
    found, rest = Variables(), ""
    for name, value, original, _ in parse_stream(io.StringIO(content)):
        if name and value is not None and _ASSIGNMENT.match(original.string.lstrip()):
            found.append((name, value))
        else:
            rest += original.string
    return Variables([*found, (UNNAMED, rest)] if rest.strip() else found) if found else None


def _yaml(content: str) -> list[object]:
    """Built from the safe loader's events: limits hold as it parses, and hex stays text."""
    import yaml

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
                f"the YAML is past the limit of {MAX_ALIASES:,} aliases; pass the key alone"
            )
        if counts["values"] > 2 * MAX_VALUES:  # names count here too
            raise too_many_values()
        if depth > MAX_DEPTH:
            raise too_deep()
        value: object
        if isinstance(event, yaml.AliasEvent):
            if event.anchor not in anchors:
                raise damaged("YAML", "an alias has no anchor before it")
            return anchors[str(event.anchor)]
        if isinstance(event, yaml.SequenceStartEvent):
            value = list(until(yaml.SequenceEndEvent, depth + 1))
        elif isinstance(event, yaml.MappingStartEvent):
            parts = list(until(yaml.MappingEndEvent, depth + 1))
            pairs = zip(parts[::2], parts[1::2], strict=True)
            value = without_duplicates([(k, v) for k, v in pairs if isinstance(k, str)])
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


def parse(source: Source) -> object:
    """The tree, or None if the text is no document. Raises for a broken or oversize one."""
    if not source.lines or len(source.data) <= 32:  # which may be a bare key's random bytes
        return None
    if openssh_public.starts_with_entry(source.text):  # whose options look like variables
        return None
    first = source.lines[0]
    if first.startswith(("{", "//")):
        return source.json or None
    if len(source.lines) <= 8 or _WRAPPED.fullmatch(first):
        for encoding in ("hex", "base64"):  # Lotus exports the hex of its JSON
            if source.blobs.get(encoding, b"").startswith(b'{"') and len(source.token) > 128:
                return replace(source, data=source.blobs[encoding]).json or None
    # A PEM block at the margin is no YAML, whatever heading is above it.
    if _YAML_START.match(first) and "\n-----BEGIN " not in source.text.replace("\r", "\n"):
        documents = _yaml(textwrap.dedent(text.unwrapped(source.text)))
        return documents[0] if len(documents) == 1 else documents
    return _variables(source.lines)
