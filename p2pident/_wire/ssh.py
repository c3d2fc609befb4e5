"""SSH's wire encoding: 32-bit numbers, and strings behind their length."""


def string(data: bytes) -> bytes:
    return len(data).to_bytes(4) + data


class Reader:
    def __init__(self, data: bytes) -> None:
        self._data = data
        self._offset = 0

    def _take(self, size: int) -> bytes:
        start, self._offset = self._offset, self._offset + size
        if self._offset > len(self._data):
            raise ValueError("it is cut short")
        return self._data[start : self._offset]

    def uint32(self) -> int:
        return int.from_bytes(self._take(4))

    def string(self) -> bytes:
        return self._take(self.uint32())
