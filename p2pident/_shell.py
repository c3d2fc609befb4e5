"""The commands that our messages suggest, quoted so that they work when pasted."""

import os
import re
import shlex
import sys


def _for_cmd(word: str) -> str:
    if re.fullmatch(r"[\w@+:./\\-]+", word):
        return word
    # cmd.exe expands %NAME% even inside quotes, so quotes go into the name, which then is none.
    # A backslash escapes a quote that follows it.
    parts = (re.sub(r'(\\*)("|\Z)', r"\1\1\2\2", part) for part in word.split("%"))
    return "%".join(f'"{part}"' for part in parts)


def _for_sh(word: str) -> str:
    if word.isprintable():
        return shlex.quote(word)
    return "$'" + "".join(f"\\x{byte:02x}" for byte in os.fsencode(word)) + "'"


def command(*words: str) -> str:
    """A command line for cmd.exe on Windows, and for a POSIX shell elsewhere."""
    return " ".join(map(_for_cmd if sys.platform == "win32" else _for_sh, words))


def as_argument(path: str) -> str:
    """The path, spelled so that no command takes it for an option or for the home folder."""
    return os.path.join(os.curdir, path) if re.match("-.|~", path) else path or os.curdir


def suggested(name: str, path: str, *rest: str) -> str:
    """One of our own commands on a file or folder, as a message shows it."""
    return f"`{command('p2pident', *name.split(), as_argument(path), *rest)}`"
