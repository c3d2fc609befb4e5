"""What PeerId and NodeId share: a value that is its bytes, written in base58."""

import functools
from collections.abc import Callable
from typing import Self

from p2pident._wire import multibase
from p2pident.errors import InvalidArgument, InvalidId

MAX_TEXT_LENGTH = 512


def pasted(text: str, limit: int = MAX_TEXT_LENGTH) -> str:
    """An ID without whatever came along when it was typed or pasted."""
    if not isinstance(text, str):
        raise InvalidArgument("an ID to parse must be a str", "for bytes, use from_bytes()")
    if len(text) > limit:
        raise InvalidId(f"the text is past the limit of {limit} characters", "pass the ID alone")
    if text.isascii() and text.isalnum():
        return text
    from p2pident._wire.text import token  # its patterns are slow to compile

    return token(text)


@functools.total_ordering
class BaseId:
    __slots__ = ("_bytes", "_text")
    _text: str | None  # None until it is used, since base58 is slow to compute

    def __init__(self, data: bytes) -> None:
        self._bytes, self._text = data, None

    @classmethod
    def from_bytes(cls, data: bytes) -> Self:
        """Read an ID from its bytes.

        Args:
            data: What `bytes()` gave.

        Returns:
            The ID.

        Raises:
            InvalidId: It is not such an ID.
        """
        return cls(data)

    def __bytes__(self) -> bytes:
        return self._bytes

    def __str__(self) -> str:
        if (text := self._text) is None:
            text = self._text = multibase.encode_base58(self._bytes)
        return text

    def __repr__(self) -> str:
        return f"<{type(self).__name__} {self}>"

    def __eq__(self, other: object) -> bool:
        if isinstance(other, type(self)):
            return self._bytes == other._bytes
        # Otherwise `peer not in {"12D3KooW..."}` would let a banned peer in. No other spelling
        # can be equal too, since equal values must have one hash.
        if isinstance(other, str) and other == str(self):
            return True
        self._warn_if_same(other)
        return NotImplemented

    def _warn_if_same(self, other: object) -> None:
        """Warn if `other`, which is not equal to this ID, is another spelling of it."""

    def __lt__(self, other: Self) -> bool:
        return self._bytes < other._bytes if isinstance(other, type(self)) else NotImplemented

    def __hash__(self) -> int:
        return hash(str(self))

    def __reduce__(self) -> tuple[Callable[[bytes], Self], tuple[bytes]]:
        return type(self), (self._bytes,)
