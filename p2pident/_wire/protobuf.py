"""The protobuf subset that libp2p uses: deterministic to write, and read as Go reads it."""

from p2pident._wire import varint

_VARINT, _FIXED64, _BYTES, _GROUP_START, _GROUP_END, _FIXED32 = range(6)
_MAX_FIELD_NUMBER = 2**29 - 1


class TooManyFields(ValueError):
    """A field costs far more to read than a byte, so a large message needs a bound on them."""


def int_field(number: int, value: int) -> bytes:
    return varint.encode(number << 3 | _VARINT) + varint.encode(value)


def bytes_field(number: int, value: bytes) -> bytes:
    return varint.encode(number << 3 | _BYTES) + varint.prefixed(value)


class Message:
    """A parsed message. Unknown fields, and known ones of another wire type, go unread.

    Given the numbers of the `known` fields of bytes, it keeps all others whole, in `unknown`.
    """

    __slots__ = ("_bytes", "_ints", "field_count", "unknown")

    def __init__(
        self, data: bytes, max_fields: int | None = None, known: range | None = None
    ) -> None:
        self.unknown: list[bytes] = []
        self._ints: dict[int, int] = {}
        self._bytes: dict[int, list[bytes]] = {}
        open_groups: list[int] = []
        offset = count = 0
        while offset < len(data):
            if count == max_fields:
                raise TooManyFields("it has too many fields")
            count, start = count + 1, offset
            tag, offset = varint.decode(data, offset, minimal=False)
            number, wire_type = tag >> 3, tag & 7
            if not 1 <= number <= _MAX_FIELD_NUMBER:
                raise ValueError("a field number is out of range")
            if wire_type == _BYTES:
                field, offset = varint.read_prefixed(data, offset, minimal=False)
                if not open_groups:
                    self._bytes.setdefault(number, []).append(field)
            elif wire_type == _VARINT:
                value, offset = varint.decode(data, offset, minimal=False)
                if not open_groups:
                    self._ints[number] = value
            elif wire_type in (_FIXED32, _FIXED64):
                offset += 4 if wire_type == _FIXED32 else 8
            elif wire_type == _GROUP_START:
                open_groups.append(number)
            elif wire_type != _GROUP_END or not open_groups or open_groups.pop() != number:
                raise ValueError("a field has an invalid wire type")
            if known and (open_groups or wire_type != _BYTES or number not in known):
                self.unknown.append(data[start:offset])
        if offset > len(data) or open_groups:
            raise ValueError("the data ends inside a field")
        self.field_count = count

    def integer(self, number: int) -> int | None:
        return self._ints.get(number)

    def last(self, number: int) -> bytes | None:
        values = self._bytes.get(number)
        return values[-1] if values else None

    def repeated(self, number: int) -> list[bytes]:
        return self._bytes.get(number, [])

    def embedded(self, number: int) -> bytes:
        """The occurrences of an embedded message, merged as protobuf demands."""
        parts = self.repeated(number)
        if len(parts) > 1:
            for part in parts:
                Message(part)
        return b"".join(parts)
