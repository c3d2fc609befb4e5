"""The one place where a path argument is checked, and its `~` expanded."""

import os
import warnings

from p2pident._arguments import WrongType, type_name
from p2pident.errors import InvalidArgument, SecurityWarning

StrPath = str | os.PathLike[str]


def expand(path: StrPath) -> str:
    """The path with the home folder in place of a leading `~`. Calling it twice changes nothing.

    Earlier releases took `~` for a folder's name. A file that they put there is still the one
    that is meant, or a node would get a new identity. Raises InvalidArgument.
    """
    try:
        literal = os.fsdecode(path)
    except TypeError:
        raise WrongType(
            f"got {type_name(path)} where a path is needed",
            'pass a str or a pathlib.Path, such as "node.key"',
        ) from None
    if not literal.startswith("~") or "\0" in literal:
        return literal
    expanded = os.path.expanduser(literal)
    if expanded == literal and not os.path.dirname(literal):
        return literal  # a file with a name such as ~backup.key
    if os.path.lexists(literal):
        literal = os.path.join(os.curdir, literal)
        warnings.warn(
            f"using {os.path.abspath(literal)}, where ~ is part of a name and not the home folder; "
            f"move it to {expanded}",
            SecurityWarning,
            stacklevel=3,
        )
        return literal
    if expanded == literal:
        raise InvalidArgument(
            "the path starts with ~, but that home folder is unknown", "give the whole path"
        )
    return expanded
