"""Just enough RLP for a node record: one list, whose items stay encoded, strings and numbers."""

_STRING, _LIST, _LONG = 0x80, 0xC0, 56


def _bounds(data: bytes, offset: int) -> tuple[int, int]:
    """Where the body of the item at `offset` starts and ends. Only the shortest spelling counts."""
    if offset >= len(data):
        raise ValueError("its RLP is cut short")
    if (first := data[offset]) < _STRING:
        return offset, offset + 1
    length, start = first & 0x3F, offset + 1
    if length >= _LONG:
        start += length - _LONG + 1
        length = int.from_bytes(data[offset + 1 : start])
        if length < _LONG or data[offset + 1] == 0:
            raise ValueError("its RLP has a padded length")
    if start + length > len(data):
        raise ValueError("its RLP is cut short")
    if first == _STRING + 1 and data[start] < _STRING:
        raise ValueError("its RLP has a padded byte")
    return start, start + length


def items(data: bytes) -> list[bytes]:
    """The encoded items of the one list that `data` is."""
    offset, end = _bounds(data, 0)
    if data[0] < _LIST or end != len(data):
        raise ValueError("its RLP is not one list")
    found = []
    while offset < end:
        start, offset = offset, _bounds(data, offset)[1]
        found.append(data[start:offset])
    return found


def is_list(item: bytes) -> bool:
    return item[0] >= _LIST


def string(item: bytes) -> bytes:
    if is_list(item):
        raise ValueError("its RLP has a list in place of a string")
    return item[_bounds(item, 0)[0] :]


def integer(item: bytes, max_size: int) -> int:
    if len(data := string(item)) > max_size:
        raise ValueError("its RLP has a number that is too large")
    return int.from_bytes(data)


def _shortest_bytes(number: int) -> bytes:
    return number.to_bytes((number.bit_length() + 7) // 8)


def _with_header(kind: int, body: bytes) -> bytes:
    if len(body) < _LONG:
        return bytes([kind + len(body)]) + body
    length = _shortest_bytes(len(body))
    return bytes([kind + _LONG - 1 + len(length)]) + length + body


def encode_string(data: bytes) -> bytes:
    return data if len(data) == 1 and data[0] < _STRING else _with_header(_STRING, data)


def encode_integer(number: int) -> bytes:
    return encode_string(_shortest_bytes(number))


def encode_list(encoded_items: list[bytes]) -> bytes:
    return _with_header(_LIST, b"".join(encoded_items))
