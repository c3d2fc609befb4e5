"""The paths that the middleware serves without a proof."""

import re
from collections.abc import Iterable

from p2pident.errors import InvalidArgument
from p2pident.http.asgi import Message

# What a proxy, a router or a file server may resolve to another path: a segment of dots and spaces,
# an empty one, a backslash, a path parameter, a query, a second layer of escapes, or a control.
_AMBIGUOUS = re.compile(r"/[. ]+(?:/|\Z)|//|[\\;?#%\x00-\x1f\x7f]")


class OpenPaths:
    """A path that could be read in two ways is never open, so it needs a proof like any other."""

    def __init__(self, patterns: Iterable[str]) -> None:
        is_list = isinstance(patterns, Iterable) and not isinstance(patterns, str)
        if not (is_list and all(map(_is_valid, patterns := list(patterns)))):
            raise InvalidArgument(
                "`open_paths=` must be a list of unescaped paths, each exact or ending in /*",
                'pass one such as ["/health", "/static/*"]',
            )
        self._exact = frozenset(each for each in patterns if not each.endswith("*"))
        self._prefixes = tuple(each[:-1] for each in patterns if each.endswith("*"))

    def match(self, scope: Message) -> bool:
        if not (self._exact or self._prefixes):
            return False
        # `path` has been unescaped, so only `raw_path` shows which of its slashes are real.
        path, raw = scope["path"], (scope.get("raw_path") or b"").partition(b"?")[0]
        if _AMBIGUOUS.search(path) or b"%2f" in raw.lower():
            return False
        # As routers do, leave out the prefix at which the application is mounted.
        root = scope.get("root_path", "")
        if f"{path}/".startswith(f"{root}/"):
            path = path[len(root) :]
        return path in self._exact or path.startswith(self._prefixes)


def _is_valid(pattern: object) -> bool:
    return (
        isinstance(pattern, str)
        and pattern.startswith("/")
        and not _AMBIGUOUS.search(pattern)
        # Braces would be a route's parameter, which is not matched here.
        and not re.search(r"[*{}]", pattern.removesuffix("/*"))
    )
