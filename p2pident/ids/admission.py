"""The `admit=` argument of every server: which of the peers that prove themselves may come in."""

import contextlib
import functools
import inspect
import itertools
import warnings
from collections.abc import Awaitable, Callable, Collection, Iterable, Iterator, Mapping, Set
from types import CodeType

from p2pident.errors import InvalidArgument, InvalidId, SecurityWarning
from p2pident.ids.peer_id import PeerId, as_peer_id, from_other_spelling, warn_of_spelling

AdmitFunction = Callable[[PeerId], bool | Awaitable[bool]]
Admit = AdmitFunction | Iterable[PeerId | str] | PeerId | str

# How far to follow a function's variables, and how many values to look at, for IDs in them.
_MAX_DEPTH, _MAX_VALUES = 4, 10_000
# A function that calls one of these converts between spellings itself.
_CONVERSIONS = ("parse", "from_bytes", "to_cid", "bytes")


def as_admit(admit: Admit | None) -> AdmitFunction:
    """The function that decides on a peer. Its result may have to be awaited.

    None admits every peer. A collection admits the IDs that it holds at the moment of asking, in
    any spelling, so removing one keeps that peer out from then on. A lone ID admits that peer.
    Raises InvalidId or InvalidArgument.
    """
    if admit is None:
        return lambda _peer_id: True
    if callable(admit):
        return _checked_at_first_use(admit)
    if isinstance(admit, str | bytes | bytearray | memoryview) or not isinstance(admit, Iterable):
        try:
            return _AllowList([as_peer_id(admit)])
        except InvalidArgument as error:
            raise InvalidArgument(
                error.cause, "pass `admit=` a collection of peer IDs, or a function of a PeerId"
            ) from None
    return _AllowList(admit if isinstance(admit, Collection) else tuple(admit))


class _AllowList:
    def __init__(self, entries: Collection[object]) -> None:
        self._entries = entries
        self._is_hashed = isinstance(entries, Set | Mapping)
        seen = tuple(entries)
        self._parsed = seen, frozenset(map(as_peer_id, seen))

    def __call__(self, peer_id: PeerId) -> bool:
        if self._is_hashed and peer_id in self._entries:
            return True
        seen, allowed = self._parsed
        if (entries := tuple(self._entries)) != seen:
            allowed = frozenset(_valid_ids(entries))
            self._parsed = entries, allowed
        return peer_id in allowed


def _valid_ids(entries: Iterable[object]) -> Iterator[PeerId]:
    # A typo that is added while the server runs must not end it.
    for entry in entries:
        try:
            yield as_peer_id(entry)
        except (InvalidId, InvalidArgument) as error:
            warnings.warn(f"an entry of `admit=` admits nobody: {error}", SecurityWarning, 2)


def _checked_at_first_use(function: AdmitFunction) -> AdmitFunction:
    """Warn if the function has a set or dict of IDs in a spelling that a PeerId never matches.

    A list is caught when it is compared. A set compares nothing once the hashes differ, so the
    only way to notice is to look at it.
    """
    checked = False

    def admit(peer_id: PeerId) -> bool | Awaitable[bool]:
        nonlocal checked
        if not checked:
            checked = True
            keys = itertools.islice(_keys_within(function, (), _MAX_DEPTH), _MAX_VALUES)
            if unmatched := next(filter(None, map(from_other_spelling, keys)), None):
                warn_of_spelling(unmatched)
        return function(peer_id)

    return admit


def _keys_within(value: object, names: tuple[object, ...], depth: int) -> Iterator[object]:
    """The members of each set and dict that code using these `names` can reach from `value`."""
    inner: list[object] = []
    if isinstance(value, set | frozenset | dict):
        yield from tuple(value)
    if inspect.ismethod(value) and inspect.isfunction(value.__func__):
        names, inner = _names_in(value.__func__.__code__), [value.__func__, value.__self__]
    elif isinstance(value, functools.partial):
        inner = [value.func, *value.args, *value.keywords.values()]
    elif inspect.isfunction(value):
        names = _names_in(value.__code__)
        if any(name in _CONVERSIONS for name in value.__code__.co_names):
            return
        inner = [*names, *(value.__defaults__ or ()), *(value.__kwdefaults__ or {}).values()]
        inner += [value.__globals__.get(name) for name in names if isinstance(name, str)]
        for cell in value.__closure__ or ():
            with contextlib.suppress(ValueError):  # a variable that is not set yet
                inner.append(cell.cell_contents)
    else:
        members = value if isinstance(value, dict) else getattr(value, "__dict__", {})
        inner = [members.get(name) for name in names if isinstance(name, str)]
    for each in inner if depth else ():
        yield from _keys_within(each, names, depth - 1)


def _names_in(code: CodeType) -> tuple[object, ...]:
    return code.co_names + code.co_consts
