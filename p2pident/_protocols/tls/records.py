"""Where TLS records end. OpenSSL does not tell whether it holds a part of one."""

from p2pident._protocols.layer import Buffer
from p2pident.errors import MalformedMessage

MAX_PLAINTEXT_SIZE = 16_384
_HEADER_SIZE = 5  # the type, the version and the length


class RecordCounter:
    """Follows the record headers in a stream of bytes, and keeps none of the bodies."""

    __slots__ = ("_header", "_missing")

    def __init__(self) -> None:
        self._header = b""  # the start of a header whose rest has not come
        self._missing = 0  # how much of the current body has not come

    def feed(self, data: Buffer) -> int:
        """How many records these bytes complete."""
        if self._header:
            data, self._header = self._header + data, b""
        size, offset = len(data), self._missing
        count = 1 if offset else 0
        while offset + _HEADER_SIZE <= size:
            offset += _HEADER_SIZE + (data[offset + 3] << 8 | data[offset + 4])
            count += 1
        if offset > size:
            self._missing = offset - size
            return count - 1
        self._missing = 0
        if offset < size:
            self._header = bytes(data[offset:])
        return count

    def feed_eof(self) -> None:
        if self._header or self._missing:
            raise MalformedMessage(
                "the connection ended inside a TLS record, so data is missing", "connect again"
            )
