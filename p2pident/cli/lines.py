"""A file's lines in batches, as they come, in bounded memory."""

import codecs
import io
import os
import select
import stat
import sys
from collections.abc import Iterator
from typing import NamedTuple

from p2pident._wire import text
from p2pident.errors import LimitExceeded
from p2pident.formats.convert import MAX_KEY_FILE_SIZE

_READ_SIZE = 64 * 1024
# A line past the size of a key is skipped and reported; one past this is taken to be endless.
_MAX_SKIPPED = 64 * MAX_KEY_FILE_SIZE


class Batch(NamedTuple):
    first_number: int
    # Whole lines, with "\n" between them. An overlong one is cut, and stays overlong.
    text: str
    # How much of the file it took.
    size: int


class Lines:
    def __init__(self, file: io.BufferedReader) -> None:
        self._file = file
        try:
            status = os.fstat(file.fileno())
        except OSError:
            self.size = None
        else:
            self.size = status.st_size if stat.S_ISREG(status.st_mode) else None

    def _would_wait(self) -> bool:
        if self.size is not None:
            return False
        try:
            return sys.platform == "win32" or not select.select([self._file], [], [], 0)[0]
        except (OSError, ValueError):
            return True

    def _pieces(self) -> Iterator[tuple[str, int] | None]:
        data = self._file.read1(_READ_SIZE)
        while 0 < len(data) < 4 and b"\n" not in data and (more := self._file.read1(_READ_SIZE)):
            data += more
        characters = codecs.getincrementaldecoder(text.encoding_of(data) or "utf-8")("replace")
        decoder = io.IncrementalNewlineDecoder(characters, translate=True)
        while data:
            yield decoder.decode(data), len(data)
            if self._would_wait():
                yield None
            data = self._file.read1(_READ_SIZE)
        yield decoder.decode(b"", final=True) + "\n", 0

    def __iter__(self) -> Iterator[Batch | None]:
        """None comes before each read that may have to wait."""
        number, partial, skipped, size = 1, "", 0, 0
        for piece in self._pieces():
            if piece is None:
                yield None
                continue
            whole, line_end, rest = (partial + piece[0]).rpartition("\n")
            size += piece[1]
            if line_end:
                yield Batch(number, whole, size)
                number, skipped, size = number + whole.count("\n") + 1, 0, 0
            partial = rest[: MAX_KEY_FILE_SIZE + 1]
            if (skipped := skipped + len(rest) - len(partial)) > _MAX_SKIPPED:
                raise LimitExceeded(
                    f"line {number} is past the limit of 64 MiB", "check that it is the right file"
                )
