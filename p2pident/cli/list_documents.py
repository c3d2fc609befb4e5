"""The list of peers inside a JSON, YAML, TOML or environment file."""

import contextlib
import json
import re
from collections.abc import Iterator

from p2pident._wire import text
from p2pident.errors import DamagedData, InvalidArgument, NotFound
from p2pident.formats import lists, names
from p2pident.formats.documents import syntax
from p2pident.formats.documents.variables import UNNAMED, Variables
from p2pident.formats.source import Source

# The first line of a document. The last part keeps base64's padding from matching.
START = re.compile(
    r"[{\[]|//|---|%YAML|(- +|export +)?[\"']?[\w. -]{1,128}[\"']?\s*(:(\s|$)|=\s*[^=\s])"
)
_MAX_LABEL = 256
# Entries by the dotted name of their field, in which positions in a list are left out.
Fields = dict[str, list[str]]


def parse(content: str) -> object:
    """None if the text is no document. JSON has no limit here: a chain spec holds a whole state."""
    content = content.replace("\u00a0", " ")  # as web pages have their blanks
    with contextlib.suppress(ValueError, RecursionError):
        if isinstance(tree := json.loads(content), dict | list):
            return tree
    try:
        tree = syntax.parse(Source(content.encode(errors="replace")))
    except DamagedData as error:
        raise DamagedData(error.cause, "correct that line") from None
    # Broken TOML is read as variables, where a list would lose all but its first line.
    if isinstance(tree, Variables) and any(x[:1] == "[" and "]" not in x for _, x in tree):
        raise DamagedData("the TOML does not parse", "correct it, or copy the list out of it")
    return tree


def _values(tree: object, size: int) -> Iterator[tuple[str, str]]:
    """Each value, in order. YAML's aliases can make a tree far larger than its text of `size`."""
    waiting: list[tuple[str, object]] = [("", tree)]
    allowance = 2 * size + 65_536
    while waiting:
        label, value = waiting.pop()
        if (allowance := allowance - 1) < 0:
            raise syntax.too_many_values()
        if isinstance(value, Variables):
            waiting += ((".".join(path), each) for path, each in reversed(value))
        elif isinstance(value, dict):
            waiting += (
                (f"{label}.{x}".lstrip(".")[-_MAX_LABEL:], value[x]) for x in reversed(value)
            )
        elif isinstance(value, list):
            waiting += ((label, each) for each in reversed(value))
        elif label != UNNAMED and value is not tree:
            allowance -= len(str(value))
            yield label, str(value)


def _entries(label: str, value: str) -> list[str]:
    found = (entry for line in value.splitlines() for entry in lists.split(line))
    return [lists.under_name(label, entry) for entry in found]


def fields_with_peers(tree: object, size: int) -> Fields:
    """Each field that holds an entry, with all that it holds."""
    labels = {label for label, x in _values(tree, size) if lists.names_a_peer(x) or not label}
    fields: Fields = {}
    for label, value in _values(tree, size):
        if label in labels:
            fields.setdefault(label, []).extend(_entries(label, value))
    return fields


def in_field(tree: object, size: int, field: str) -> list[str]:
    """All in the fields whose dotted names end so, and the entries in the fields under those."""
    values = [each for each in _values(tree, size) if f".{field}." in f".{each[0]}."]
    values = [each for each in values if f"{each[0]}.".startswith(f"{field}.")] or values
    return [
        entry
        for label, value in values
        if f".{label}".endswith(f".{field}") or lists.names_a_peer(value)
        for entry in _entries(label, value)
    ]


def shown(label: str) -> str:
    return "NAME" if names.may_be_secret(label) else text.printable(label)[:120]


def entries_in(tree: object, size: int, field: str | None) -> list[str]:
    """The list in `field`, or the document's only one. Empty if there is neither."""
    if field is not None and (entries := in_field(tree, size, field)):
        return entries
    fields = fields_with_peers(tree, size)
    choices = " or ".join(f"--field {shown(label)}" for label in list(fields)[:5] if label)
    if field is not None:
        raise NotFound(
            "the field that --field names is missing or empty",
            f"pass {choices}" if choices else "check the file, or leave out --field",
        )
    entries = [entry for each in fields.values() for entry in each]
    is_one_each = len(entries) == len(fields) == sum(1 for _ in _values(tree, size))
    if len(fields) > 1 and not is_one_each:
        raise InvalidArgument("the document names peers in several fields", f"pass {choices}")
    return entries
