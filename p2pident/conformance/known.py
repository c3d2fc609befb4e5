"""The file of known failures: the cases that a stack's author expects to fail."""

import re
from collections.abc import Collection

from p2pident._wire import text
from p2pident.conformance import specs
from p2pident.conformance.case import Result, Verdict
from p2pident.errors import NotFound
from p2pident.store import files

_MAX_SIZE = 1024 * 1024
# A line of any other shape is not repeated in an error, as the file may be a key by mistake.
_NAME = re.compile(r"[a-z0-9._-]{1,40}(?:/[a-z0-9._-]{0,40}){0,5}")
_LISTED = {Verdict.FAIL: Verdict.KNOWN, Verdict.PASS: Verdict.FIXED}


def read(path: str) -> set[str]:
    """Any case may be named, so that one file serves runs with `--only` and on other targets."""
    data, cases = files.read_file(path, _MAX_SIZE), [*specs.ADAPTER, *specs.HTTP]
    lines = text.unwrapped(text.decode(data) or data.decode("latin-1")).split("\n")
    names = [text.trim(line.partition("#")[0]) for line in lines]
    valid = {"", *(case.name for case in cases)}
    for number, name in enumerate(names, 1):
        if name not in valid:
            shown = name if _NAME.fullmatch(name) else "it"
            raise NotFound(
                f"{files.shown(path)}, line {number}: {shown} is not the name of a case",
                "put one whole name on each line, as a failed run prints them",
            )
    return set(names) - {""}


def applied(result: Result, names: Collection[str]) -> Result:
    """A listed case that was inconclusive or did not apply shows nothing, and keeps its verdict."""
    if result.case.name not in names:
        return result
    return result._replace(verdict=_LISTED.get(result.verdict, result.verdict))
