"""A file of variables: .env, a shell script, a systemd unit or INI."""

import io
import re

# The lines that assign nothing. They may still hold a key.
UNNAMED = "(unnamed)"

# What shells, Dockerfiles and systemd put before an assignment.
_DECLARATION = re.compile(
    r"^(?:(?:declare|typeset) -\w+ |readonly |local |set |SET |ENV |\$env:|Environment=)"
)
# The lookahead keeps base64's own padding from matching.
_ASSIGNMENT = re.compile(r"(?:export )?[A-Za-z_][\w.-]{0,127} ?=(?= ?[^=\s])")
_KEY_ARGUMENT = re.compile(
    r"(?:^|[ \"'])(?:-{0,2}([A-Za-z_][\w.-]{0,127})=|--([\w.-]{1,127}) )"
    r"([\"']?)([\w+/:-]{32,}+=*)\3(?=[ \"']|$)"
)
_SECTION = re.compile(r"\[+([\w.-]+)\]+")
_PEM_VALUE = re.compile(
    r"= ?[\"'`\u201c]*(-----BEGIN .*?-----END [^-]*-----)(\s*[\"'`\u201d]+)?", re.S
)
_WHOLE_VALUE = re.compile(r"(0x)?[0-9a-f]+|(?![0-9a-f]{64})([\w+/-]{4})+([\w+/=-]{4}|[\w+/-]{2,3})")
_EMPTY_VARIABLE = re.compile(r"[A-Z_]{4}\w*=")
_MAX_PEM_VALUES = 64


class Variables(list[tuple[tuple[str, ...], str]]):
    """A file's assignments in order, each under its section. A name may come twice."""


def _assignments_in(line: str) -> list[str]:
    """The line, or the keys that it passes to a command as `NAME=key` or `--name key`."""
    # dotenv takes quadratic time over a long run of blanks.
    line = _DECLARATION.sub("", " ".join(line.split())).removesuffix(";").removesuffix("\\")
    passed = _KEY_ARGUMENT.findall(line.partition(" #")[0])
    return [f"{name or flag}={value}" for name, flag, _, value in passed] or [line]


def _is_one_wrapped_value(lines: list[str]) -> bool:
    if not (start := _ASSIGNMENT.match(lines[0])) or any(map(_EMPTY_VARIABLE.fullmatch, lines)):
        return False
    return bool(_WHOLE_VALUE.fullmatch("".join(lines)[start.end() :].lower()))


def parse(lines: list[str]) -> Variables | None:
    if _is_one_wrapped_value(lines):
        lines = ["".join(lines)]
    lines = [each for line in lines for each in _assignments_in(line)]
    if not any(map(_ASSIGNMENT.match, lines)):
        return None
    from dotenv.parser import parse_stream

    content = "\n".join(lines)
    if content.count("-----BEGIN ") <= _MAX_PEM_VALUES:
        content = _PEM_VALUE.sub(r'="\1"', content)
    found, rest = Variables(), ""
    section: tuple[str, ...] = ()
    for name, value, original, _ in parse_stream(io.StringIO(content)):
        if name and value is not None and _ASSIGNMENT.match(original.string.lstrip()):
            found.append(((*section, name), value))
        elif heading := _SECTION.fullmatch(name or ""):
            section = (heading[1],)
        elif not _EMPTY_VARIABLE.fullmatch(original.string.strip()) or "-----BEGIN " in rest:
            rest += original.string
    if found and rest.strip():
        found.append(((UNNAMED,), rest))
    return found or None
