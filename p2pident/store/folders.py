"""Finding the key file in a node's data folder, by the places in the table of programs."""

import os
from collections.abc import Iterator

from p2pident.formats.programs import table as programs
from p2pident.store import files


def _expand(folder: str, parts: list[str]) -> Iterator[str]:
    # By hand, as glob() takes a folder that it may not search for an empty one.
    try:
        names = sorted(os.listdir(folder)) if parts[0] == "*" else parts[:1]
    except (FileNotFoundError, NotADirectoryError):
        return
    for name in names:
        path = os.path.join(folder, name)
        if parts[1:]:
            yield from _expand(path, parts[1:])
            continue
        try:
            os.lstat(path)
        except (FileNotFoundError, NotADirectoryError):
            continue
        # A dangling link counts, so that it is reported. A pipe would never answer.
        if os.path.isfile(path) or not os.path.exists(path):
            yield path


def key_files(folder: str, format: str | None) -> list[str]:
    """Each file that is where a program keeps its key; with a program's name, that one's alone."""
    named = programs.BY_NAME.get(format or "")
    places = dict.fromkeys(x.place for x in ([named] if named else programs.PROGRAMS) if x.place)
    with files.os_errors("read", folder):
        return [path for place in places for path in _expand(folder, place.split("/"))]
