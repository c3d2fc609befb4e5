"""SSH public keys as text: lines of .pub, authorized_keys and known_hosts, and RFC 4716's block.

An option or a comment may hold the text of another key, so a line is read field by field, as sshd
reads it, and never searched.
"""

import contextlib
import json
import re

from p2pident._wire import multibase, text
from p2pident.formats.base import Found, damaged

NAME = "openssh"
_KEY = r"(?:ssh|ecdsa|sk|rsa)-[\w@.-]{1,64}[ \t]+(?P<blob>AAAA\S*)"
# Within quotes, \" is the one escape.
_OPTION = r'\w[\w-]*+(?:="(?:\\"|[^"])*+")?'
# A lone dash, or one colon at the end, is YAML's. A mail program quotes a line with >.
_HOSTS = r"(?:@[\w-]+[ \t]+)?(?:\|1\|[\w+/=|]+|(?!-)[\w.*?!:,%/>\[\]-]++(?<![^:]:))"
_KEY_TEXT = re.compile(_KEY)
_ENTRY = re.compile(rf"(?:(?:{_OPTION}(?:,{_OPTION})*+|{_HOSTS})[ \t]+)?{_KEY}(?P<comment>.*)")
_STARTS_WITH_OPTIONS = re.compile(
    r"(?:[\w-]++,)*+(?:command|environment|expiry-time|from|permit\w+|principals|tunnel)="
)
_NAME_OF_VALUE = re.compile(r"\A(?:export +)?[\w.-]++(?:=|: +)")
_ESCAPED_LAST_LINE_END = re.compile(r"(?:\\r)?\\n\Z")
_TRIPLE_QUOTED = re.compile(r"(\"{3}|'{3})(.*)\1")
_BEGIN, _END = "---- BEGIN SSH2 PUBLIC KEY ----", "---- END SSH2 PUBLIC KEY ----"


def _found(encoded: str, comment: str = "") -> Found:
    from p2pident.keys.ssh import public_from_blob

    try:
        blob = multibase.decode_base64(encoded)
    except ValueError as error:
        raise damaged("OpenSSH public key", error) from None
    return Found(NAME, public_from_blob(blob), comment=comment.strip() or None)


def _lines(content: str) -> list[str]:
    # Not `text.lines`: to sshd, neither a literal \n nor a Unicode separator ends a line.
    lines = map(str.strip, re.split(r"[\r\n]", content))
    return [line for line in lines if line and not line.startswith(("#", "```"))]


def _unwrapped(lines: list[str]) -> list[str]:
    """The lines inside, if these are one quoted string or one variable."""
    if len(lines) != 1 or _ENTRY.fullmatch(lines[0]) or _STARTS_WITH_OPTIONS.match(lines[0]):
        return lines
    value = _NAME_OF_VALUE.sub("", lines[0])
    if quoted := _TRIPLE_QUOTED.fullmatch(value):
        return [quoted[2]]
    if value.startswith('"'):
        with contextlib.suppress(ValueError):
            return _lines(json.loads(value))
    return [value]


def _read_lines(content: str) -> list[Found]:
    if not _KEY_TEXT.search(content):
        return []
    found = []
    for line in map(text.trim, _unwrapped(_lines(content))):
        if entry := _ENTRY.fullmatch(_ESCAPED_LAST_LINE_END.sub("", line)):
            found.append(_found(entry["blob"], entry["comment"]))
        elif _STARTS_WITH_OPTIONS.match(line):
            raise damaged("authorized_keys line", "its options are misquoted, or no key follows")
    return found


def starts_with_entry(content: str) -> bool:
    """Whether the text is SSH's own, though an option may pass for a variable."""
    if not _KEY_TEXT.search(content) or not (lines := _lines(content)):
        return False
    if lines[0].startswith(("'", '"')):
        lines = [*map(text.trim, _unwrapped(lines))] or lines
    if _STARTS_WITH_OPTIONS.match(lines[0]):
        return bool(_KEY_TEXT.search(lines[0])) or any(map(_ENTRY.fullmatch, lines))
    return bool(_ENTRY.fullmatch(lines[0]))


def _read_block(body: str) -> Found:
    # A header has a colon, and goes on past a line that ends in a backslash.
    lines = _lines(re.sub(r"\\(?:\r\n?|\n)", "", body))
    return _found("".join(line for line in lines if ":" not in line))


def read_all(content: str) -> list[Found]:
    outside, *blocks = re.split(rf"(?<![^\r\n])[ \t]*{_BEGIN}", content)
    found = _read_lines(outside)
    for block in blocks:
        body, end, outside = block.partition(_END)
        if not end:
            raise damaged("SSH public key", "it is cut short before its END line")
        found += _read_block(body), *_read_lines(outside)
    return found
