"""The `admit=` argument of every server: which of the peers that prove themselves may come in."""

import warnings
from collections.abc import Awaitable, Callable, Collection, Iterable, Iterator, Mapping, Set

from p2pident.errors import InvalidArgument, InvalidId, SecurityWarning
from p2pident.ids.peer_id import PeerId, as_peer_id

AdmitFunction = Callable[[PeerId], bool | Awaitable[bool]]
Admit = AdmitFunction | Iterable[PeerId | str] | PeerId | str


def as_admit(admit: Admit | None) -> AdmitFunction:
    """The function that decides on a peer. Its result may have to be awaited.

    None admits every peer. A collection admits the IDs that it holds at the moment of asking, in
    any spelling, so removing one keeps that peer out from then on. A lone ID admits that peer.
    Raises InvalidId or InvalidArgument.
    """
    if admit is None:
        return lambda _peer_id: True
    if callable(admit):
        return admit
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
