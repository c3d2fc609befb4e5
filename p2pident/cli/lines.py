"""A file's lines, one at a time, in bounded memory."""

import io
from collections.abc import Iterator
from typing import BinaryIO

from p2pident._wire import text
from p2pident.errors import LimitExceeded
from p2pident.formats.convert import MAX_KEY_FILE_SIZE

# A line past the size of a key is skipped and reported; one past this is taken to be endless.
_MAX_SKIPPED = 64 * MAX_KEY_FILE_SIZE


def numbered(file: BinaryIO) -> Iterator[tuple[int, bytes]]:
    """Each line that is not blank or a comment, in UTF-8. An overlong one stays overlong."""
    assert isinstance(file, io.BufferedReader)
    encoding = text.marked_encoding(file.peek(4)) or "utf-8"
    reader = io.TextIOWrapper(file, encoding, errors="replace")
    for number, line in enumerate(iter(lambda: reader.readline(MAX_KEY_FILE_SIZE + 1), ""), 1):
        rest, skipped = line, 0
        while len(rest) > MAX_KEY_FILE_SIZE and not rest.endswith("\n"):
            rest = reader.readline(MAX_KEY_FILE_SIZE + 1)
            if (skipped := skipped + len(rest)) > _MAX_SKIPPED:
                raise LimitExceeded(
                    f"line {number} is past the limit of 64 MiB; check that it is the right file"
                )
        if (content := line.strip()) and not content.startswith("#"):
            yield number, line.encode()
