"""What every holder of a secret has in common."""

import hmac
from typing import NoReturn, Self

from p2pident._arguments import WrongType, type_name
from p2pident.errors import KeyClosed


def as_bytes(data: bytes | bytearray | memoryview, example: str = "") -> bytes:
    """Any buffer as bytes. Unlike bytes(), it refuses an integer. `example` is the right call."""
    if type(data) is bytes:
        return data
    try:
        return bytes(memoryview(data))
    except TypeError:
        raise WrongType(
            f"got {type_name(data)} where bytes are needed",
            f"call {example}"
            if example
            else "convert it, as with text.encode() or bytes.fromhex()",
        ) from None


class Secret:
    """Bytes that can be wiped, compare in constant time, and refuse to be pickled or copied."""

    __slots__ = ("__weakref__", "_buffer", "_closed")

    def __init__(self, secret: bytes) -> None:
        self._buffer = bytearray(secret)
        self._closed = False

    @property
    def closed(self) -> bool:
        """Whether the secret has been wiped."""
        return self._closed

    def close(self) -> None:
        """Wipe the secret. Any later use raises KeyClosed."""
        self._closed = True
        self._buffer[:] = bytes(len(self._buffer))

    def _reveal(self) -> bytes:
        # Copy, then check: a close() on another thread must never hand out zeros as the key.
        secret = bytes(self._buffer)
        if self._closed:
            raise closed_error()
        return secret

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        self.close()

    def __del__(self) -> None:
        if hasattr(self, "_buffer"):  # a constructor may have raised first
            Secret.close(self)

    def __eq__(self, other: object) -> bool:
        if not isinstance(other, Secret) or type(other) is not type(self):
            return NotImplemented
        return self is other or hmac.compare_digest(self._reveal(), other._reveal())

    def __reduce__(self) -> NoReturn:
        raise TypeError("a secret key cannot be pickled or copied; export it with dump_key()")


def closed_error() -> KeyClosed:
    return KeyClosed("the key was closed and wiped", "load it again to use it")
