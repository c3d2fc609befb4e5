"""Lists of peers as people paste them. A list must never be read as one of its entries."""

import re

from p2pident._wire import text
from p2pident.errors import AmbiguousKey
from p2pident.formats import names
from p2pident.formats.source import Source

_OPENING = "\"'`\u201c\u2018[(<"
_WRAPPING = f" \t{_OPENING}\u201d\u2019])>\\"
# How each kind of entry starts.
_PROTOBUF = r"CA[AEIM]S|(?:0x)?080[0-3]12"
_ID_BYTES = r"(?:0x)?(?:002[45]080[12]12|1220[0-9a-fA-F]{64}\b)|AC[QU]IA[Rh]I|Ei[A-D][\w+/-]{43}\b"
_RECORD = r"enr:|enode://|did:key:|(?:0x)?f(?:8|901)[0-9a-f]{2}b840"
_ID_OR_ADDRESS = (
    r"(?:p2p_)?(?:12D3Koo|16Uiu2|Qm\w{44}\b|bafz|k51q|k2k4|kzwf)"
    r"|/(?:ip|dns|[\w./:-]*?p2p/)|ipns://|https?://[\w./:-]*?[./]ipns[./]"
)
_ENTRY = re.compile(
    rf"(?<![^\s,;|={re.escape(_OPENING)}])"
    rf"(?:{_PROTOBUF}|{_ID_BYTES}|(?P<public>{_RECORD}|{_ID_OR_ADDRESS}))"
)
_KEY = re.compile(f"{_PROTOBUF}|{_RECORD}")
# Mina writes one key as its two halves and its ID.
_MINAS_KEY = re.compile(r"CAESQ[\w+/=]{86,87}[,;]CAESI[\w+/]{43}[,;]\w+")
_SEPARATOR = re.compile(r"[,;|]|\\n")
_AS_LONG_AS_A_KEY = re.compile(r"[\w+/]{32}")
# Where an editor's line break would leave two parts of one address that each look like an entry.
_WRAPPED = re.compile(
    r"(?<=/p2p/)\n|\n(?=/p2p-circuit)|^(/(?!ipns)\S*)\n(?=/(?!ip[46n]|dns))", re.MULTILINE
)


def starts_as_entry(value: str) -> bool:
    return _ENTRY.match(value.lstrip(_WRAPPING)) is not None


def names_a_peer(value: str) -> bool:
    """As `starts_as_entry`, but not for a path, a protocol's name or an address to listen on."""
    is_path = value.startswith("/") and not re.search(r"/(p2p|ip[fn]s)/\w{20}", value)
    return not is_path and starts_as_entry(value)


def is_public(entry: str) -> bool:
    """Whether it starts as an ID, an address or a record does, in a spelling that no secret has."""
    return bool((start := _ENTRY.match(entry)) and start["public"])


def is_record(entry: str) -> bool:
    return re.match(_RECORD, entry) is not None


def count(content: str) -> int:
    """How many keys, IDs, addresses and records stand in the text, outside its comments."""
    if not re.search(r"[\s,;|\\]", content):
        return int(_ENTRY.search(content) is not None)
    if _MINAS_KEY.fullmatch(text.token(content)):
        return 1
    lines = (line.partition(" #")[0] for line in text.lines(content))
    return len(_ENTRY.findall(_WRAPPED.sub(r"\1", "\n".join(lines))))


def count_if_plain(content: str) -> int:
    """As `count`, but 0 for one word, and for a document, which starts with something else."""
    lines = [] if text.is_one_word(content) else text.lines(content)
    return count(content) if lines and starts_as_entry(lines[0]) else 0


def under_name(name: str, entry: str) -> str:
    """A seed can look like a public key, so an entry keeps a name that calls it a secret."""
    is_secret = name and names.half(name) in ("private", "both") and not is_public(entry)
    return f"SECRET={entry}" if is_secret else entry


def split(line: str) -> list[str]:
    """The entries of one line, less bullets, labels, quotes and a comment.

    Whatever stands between two commas is an entry, so that a damaged one is reported.
    """
    if text.is_one_word(line):
        return [line]
    if line.startswith(("```", "#")) or not (line := text.trim(line)):
        return []
    parts = [part.strip(_WRAPPING) for part in _SEPARATOR.split(line.partition(" #")[0])]
    parts = list(filter(None, parts))
    if line.startswith("{") or not parts or _MINAS_KEY.fullmatch(text.token(line)):
        return [line]
    if not (first := _ENTRY.search(line)):
        is_list = _SEPARATOR.search(line) and all(len(part) >= 32 for part in parts)
        return [under_name(line.partition("=")[0], x) for x in parts] if is_list else [line]
    label = line[: first.start()]
    if len(parts) == 1 and not first["public"] and re.search("[=:]", label):
        return [line]  # a key's name says what it is for
    entries = []
    for part in parts:
        start = _ENTRY.search(part)
        if start is None or _AS_LONG_AS_A_KEY.search(part, 0, start.start()):
            entries.append(part)
        else:
            words = (word.strip(_WRAPPING) for word in part[start.start() :].split())
            entries += (word for word in words if "/" in word or starts_as_entry(word))
    return [under_name(label, entry) for entry in entries]


def not_one_peer(entries: int, command: str = "`p2pident id --lines`") -> AmbiguousKey:
    return AmbiguousKey(
        f"this is a list of {entries:,} peers, where one is needed",
        "pass one of them at a time",
        _command_remedy=f"pass one of them, or read them all with {command}",
    )


def refuse_keys(source: Source) -> None:
    """Joined, the lines of such a list would read as its last key, or as a damaged one."""
    if (
        source.lines
        and _KEY.match(source.lines[0])
        and (entries := count_if_plain(source.text)) > 1
    ):
        raise not_one_peer(entries)
