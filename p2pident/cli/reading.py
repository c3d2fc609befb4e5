"""What the bytes of an argument, a file or a line spell: a peer ID or a key."""

import contextlib
import re

from p2pident._wire import text
from p2pident.errors import InvalidArgument, InvalidId, InvalidKey, UnknownFormat
from p2pident.formats.base import Found
from p2pident.ids.base import MAX_TEXT_LENGTH
from p2pident.ids.peer_id import PeerId
from p2pident.store.key_options import Reading
from p2pident.store.neighbours import read_named_file

__all__ = ["MULTIADDR", "Reading", "identify"]

MULTIADDR = re.compile(r"(?:/[^/]+)*?/(?:p2p|ipfs|ipns)/([^/]+)((?:/[^/]+)*)/?")
_MEANT_AS_ID = re.compile(
    r"(?:p2p_)?(?:12D3|16Ui|Qm|ba[fg]|k51|k2|kzw)[0-9A-Za-z]{8,}|/(?:ip|dns|p2p).*"
)


def _key_in(data: bytes, reading: Reading, file: str | None, is_line: bool) -> Found:
    if file and not is_line:
        return read_named_file(data, file, reading)
    return reading.find(data, file, is_line=is_line)


def _parse_id(token: str) -> PeerId:
    """A peer ID, or the peer that a multiaddr leads to: its last, since a relay's comes first."""
    if not token.startswith("/") or len(token) > 4 * MAX_TEXT_LENGTH:
        return PeerId.parse(token)
    peer_id, rest = None, token
    while match := MULTIADDR.fullmatch(rest):
        peer_id, rest = match.groups()
    if peer_id is None or "/p2p-circuit" in rest:
        raise InvalidId("the multiaddr names no peer at its end", "use one that ends in /p2p/ID")
    return PeerId.parse(peer_id)


def _listed_id(line: str) -> PeerId | None:
    """The ID in a line of `ipfs key list -l`, where a label follows it."""
    first, *label = line.split()
    if not label or any(map(_MEANT_AS_ID.fullmatch, label)) or not _MEANT_AS_ID.fullmatch(first):
        return None
    with contextlib.suppress(InvalidId):
        return PeerId.parse(first)
    return None


def _stated_id(content: str) -> PeerId:
    try:
        return _parse_id(text.token(content))
    except InvalidId:
        lines = text.lines(content)
        if len(lines) > 1 and all(_MEANT_AS_ID.fullmatch(line.split()[0]) for line in lines):
            raise InvalidArgument(
                f"this is a list of {len(lines):,} IDs or addresses", "pass `id --lines`"
            ) from None
        if len(lines) == 1 and (listed := _listed_id(lines[0])):
            return listed
        raise


def identify(
    data: bytes, reading: Reading, file: str | None = None, *, is_line: bool = False
) -> PeerId | Found:
    """The ID or the key that the data spells. `file` is its path: "" for standard input."""
    content = text.decode(data) or ""
    if reading.format is not None:  # a bare key in base58 may have the shape of an ID
        with contextlib.suppress(UnknownFormat):
            return _key_in(data, reading, file, is_line)
    try:
        return _stated_id(content)
    except InvalidId as error:
        id_error = error
    try:
        return _key_in(data, reading, file, is_line)
    except InvalidKey:
        if reading.format is None and _MEANT_AS_ID.fullmatch(text.token(content)):
            raise id_error from None
        raise
