"""Text as people save and paste it, and text made safe to print."""

import codecs
import re

# UTF-32's little-endian mark starts with UTF-16's, so it comes first.
_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
    (codecs.BOM_UTF8, "utf-8-sig"),
)
_INVISIBLE = dict.fromkeys(map(ord, "\ufeff\u200b\u200c\u200d\u200e\u200f\u2060\u00ad\x1a"))
_QUOTES = ('""', "''", "``", "\u201c\u201d", "\u2018\u2019")
_ONE_WORD = re.compile(r"[\w/.:+@?-]+=*", re.ASCII)
_CONTROL_BYTE = re.compile(rb"[\x00-\x08\x0e-\x19\x1b-\x1f]")
_CODE_BLOCK_MARK = re.compile(r"^[ \t]*```[a-z]*[ \t\r]*$", re.MULTILINE)
_ESCAPED_LINE_END = re.compile(r"\\r\\n|\\n|\\r")
# `NAME=` of an environment file. The lookahead keeps base64's own padding from matching.
_ASSIGNMENT = re.compile(r"(?:export +)?[A-Z_][A-Z0-9_]*=(?=[^=\s])")


def marked_encoding(data: bytes) -> str | None:
    """The encoding that a byte-order mark declares."""
    return next((name for mark, name in _MARKS if data.startswith(mark)), None)


def encoding_of(data: bytes) -> str | None:
    """The encoding that the start of a file shows, if it is not plain UTF-8."""
    return marked_encoding(data) or _unmarked_utf16(data)


def decode(data: bytes) -> str | None:
    """The text in `data`, or None if it is binary."""
    if (encoding := encoding_of(data)) is not None:
        try:
            return data.decode(encoding)
        except UnicodeDecodeError:
            return None
    if _CONTROL_BYTE.search(data):
        return None
    # Keys are ASCII, so a comment in a legacy code page is no reason to refuse one.
    return data.decode(errors="replace")


def _unmarked_utf16(data: bytes) -> str | None:
    for encoding, high, low in (("utf-16-le", 1, 0), ("utf-16-be", 0, 1)):
        if len(data) >= 8 and not any(data[high:16:2]) and all(data[low:16:2]):
            return encoding
    return None


def is_one_word(text: str) -> bool:
    """Whether it is a bare value, with nothing around it to remove."""
    return _ONE_WORD.fullmatch(text) is not None


def trim(text: str) -> str:
    """Drop what editors and chat programs put around a value: blanks, invisibles and quotes."""
    text = (text if text.isascii() and "\x1a" not in text else text.translate(_INVISIBLE)).strip()
    if len(text) > 1 and text[0] + text[-1] in _QUOTES:
        return text[1:-1].strip()
    return text


def unwrapped(text: str) -> str:
    """A document with its indentation and its line numbers, less Markdown's ``` lines."""
    text = text.translate(_INVISIBLE).replace("\r\n", "\n").replace("\r", "\n")
    return _CODE_BLOCK_MARK.sub("", text)


def lines(text: str, *, unquote: bool = True) -> list[str]:
    """The trimmed lines that are not blank or comments; a literal `\\n` ends one too."""
    if is_one_word(text):
        return [text]
    raw_lines = _ESCAPED_LINE_END.sub("\n", trim(_CODE_BLOCK_MARK.sub("", text))).splitlines()
    trimmed = map(trim if unquote else str.strip, raw_lines)
    return [line for line in trimmed if line and not line.startswith("#")]


def token(text: str) -> str:
    """The one value that `text` spells, however it was wrapped, quoted or assigned."""
    if is_one_word(text):
        return text
    joined = "\n".join(lines(text))
    if assignment := _ASSIGNMENT.match(joined):
        joined = joined[assignment.end() :]
    return "".join(trim(joined).split())


def printable(text: str) -> str:
    """Escape whatever could steer a terminal or forge a line."""
    if text.isprintable():
        return text
    return "".join(char if char.isprintable() else ascii(char)[1:-1] for char in text)
