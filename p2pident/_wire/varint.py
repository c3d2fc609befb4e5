"""Unsigned LEB128, as protobuf and the multiformats use it."""


class Truncated(ValueError):
    """The data ends early; on a stream, more may yet arrive."""


def encode(value: int) -> bytes:
    out = bytearray()
    while value > 0x7F:
        out.append(value & 0x7F | 0x80)
        value >>= 7
    out.append(value)
    return bytes(out)


def decode(data: bytes, offset: int = 0, *, minimal: bool = True) -> tuple[int, int]:
    """Return the value and the offset after it.

    The multiformats demand the shortest spelling and 63 bits; protobuf takes any, and 64.
    """
    if offset < len(data) and data[offset] < 0x80:  # as nearly all tags and lengths are
        return data[offset], offset + 1
    value = shift = 0
    for index in range(offset, len(data)):
        byte = data[index]
        value |= (byte & 0x7F) << shift
        if shift == 63 and (minimal or byte > 1):
            raise ValueError("a varint is too long")
        if byte < 0x80:
            if minimal and shift and not byte:
                raise ValueError("a varint is padded")
            return value, index + 1
        shift += 7
    raise Truncated("the data ends inside a varint")


def prefixed(data: bytes) -> bytes:
    return encode(len(data)) + data


def read_prefixed(data: bytes, offset: int, *, minimal: bool = True) -> tuple[bytes, int]:
    """Return the bytes behind a varint length, and the offset after them."""
    length, start = decode(data, offset, minimal=minimal)
    end = start + length
    if end > len(data):
        raise Truncated("the data ends inside a field")
    return data[start:end], end
