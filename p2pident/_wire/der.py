"""Just enough DER to look at a structure before a library spends work on it, and to frame one."""

INTEGER, BIT_STRING, OCTET_STRING, NULL, OID, SEQUENCE = 0x02, 0x03, 0x04, 0x05, 0x06, 0x30


def encode(tag: int, *parts: bytes) -> bytes:
    body = b"".join(parts)
    if len(body) < 0x80:
        return bytes([tag, len(body)]) + body
    length = len(body).to_bytes((len(body).bit_length() + 7) // 8)
    return bytes([tag, 0x80 | len(length)]) + length + body


def encode_integer(value: int) -> bytes:
    return encode(INTEGER, value.to_bytes(value.bit_length() // 8 + 1))


class Reader:
    """Reads elements one after another."""

    def __init__(self, data: bytes) -> None:
        self._data = data
        self._offset = 0

    @property
    def next_tag(self) -> int | None:
        return self._data[self._offset] if self._offset < len(self._data) else None

    def read(self, tag: int) -> bytes:
        data, start = self._data, self._offset + 2
        if self.next_tag != tag or start > len(data):
            raise ValueError("its DER lacks an expected element")
        length = data[start - 1]
        if length & 0x80:
            size = length & 0x7F
            length = int.from_bytes(data[start : start + size])
            if length < 0x80 or data[start] == 0:
                raise ValueError("its DER has a padded length")
            start += size
        if start + length > len(data):
            raise ValueError("its DER is cut short")
        self._offset = start + length
        return data[start : self._offset]

    def enter(self, tag: int = SEQUENCE) -> "Reader":
        return Reader(self.read(tag))

    def integer(self) -> int:
        body = self.read(INTEGER)
        if not body or body[0] & 0x80 or (len(body) > 1 and body[0] == 0 and body[1] < 0x80):
            raise ValueError("its DER has a negative or padded integer")
        return int.from_bytes(body)

    def bits(self) -> bytes:
        body = self.read(BIT_STRING)
        if body[:1] != b"\0":
            raise ValueError("its DER has a bit string that is not whole bytes")
        return body[1:]

    def end(self) -> None:
        if self.next_tag is not None:
            raise ValueError("bytes follow its DER")


def sequence(data: bytes) -> Reader:
    """A reader of the elements of the one SEQUENCE that `data` is."""
    outer = Reader(data)
    elements = outer.enter()
    outer.end()
    return elements


def read_spki(data: bytes, algorithm_oid: bytes) -> tuple[Reader, bytes]:
    """The algorithm's parameters and the key bits of a SubjectPublicKeyInfo."""
    elements = sequence(data)
    algorithm = elements.enter()
    if algorithm.read(OID) != algorithm_oid:
        raise ValueError("its DER names another algorithm")
    return algorithm, elements.bits()


def encode_spki(algorithm_oid: bytes, parameters: bytes, key: bytes) -> bytes:
    algorithm = encode(SEQUENCE, encode(OID, algorithm_oid), parameters)
    return encode(SEQUENCE, algorithm, encode(BIT_STRING, b"\0", key))
