"""What `--lines` reads: a plain list in batches, as it comes, or the list in a document."""

import codecs
import contextlib
import io
import itertools
import os
import select
import stat
import sys
from collections.abc import Iterator
from dataclasses import replace
from typing import NamedTuple

from p2pident._wire import text
from p2pident.cli import inputs, list_documents
from p2pident.cli.reading import Reading, identify
from p2pident.errors import LimitExceeded, P2PIdentError
from p2pident.formats import lists
from p2pident.formats.convert import MAX_KEY_FILE_SIZE
from p2pident.store import files

_READ_SIZE = 64 * 1024
# A line past the size of a key is skipped and reported; one past this is taken to be endless.
_MAX_SKIPPED = 64 * MAX_KEY_FILE_SIZE
_MAX_JSON, _MAX_DOCUMENT = 128 * 2**20, 4 * 2**20
# Text, and how many bytes of the file it took.
_Piece = tuple[str, int]


class Entry(NamedTuple):
    # Where it stands, for a message: "line 3", or "entry 3" of a document.
    place: str
    text: str


class Batch(NamedTuple):
    first_number: int
    # Whole lines, with "\n" between them. An overlong one is cut, and stays overlong.
    text: str
    # How much of the file it took.
    size: int
    # Whether its lines are the entries that were taken out of a document.
    is_document: bool = False

    def lines(self) -> Iterator[tuple[int, str]]:
        return enumerate(self.text.split("\n"), self.first_number)

    def entries_of(self, number: int, line: str) -> list[Entry]:
        if self.is_document:
            return [Entry(f"entry {number}", line)]
        entries = lists.split(line.strip()) if len(line) <= MAX_KEY_FILE_SIZE else [line]
        return [Entry(f"line {number}", each) for each in entries]


class Lines:
    def __init__(self, file: io.BufferedReader, path: str, reading: Reading) -> None:
        self._file, self.path, self.reading = file, path, reading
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

    def _pieces(self) -> Iterator[_Piece | None]:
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

    def _is_entry(self, line: str) -> bool:
        """Whether a line that starts as a document does is whole, as one of JSON Lines is."""
        if self.reading.field is not None and not line.startswith("{"):
            return False
        try:
            identify(line.encode(), replace(self.reading, expect=None), self.path, is_line=True)
        except P2PIdentError:
            return False
        return True

    def _document(self, pieces: Iterator[_Piece | None], held: list[_Piece]) -> list[str]:
        """The entries, if the file is a document with a list. What is read is kept in `held`."""
        size, first, field = 0, "", self.reading.field
        for piece in filter(None, pieces):
            held.append(piece)
            size += piece[1]
            if not first:
                start = "".join(each[0] for each in held)
                whole = start if size > _READ_SIZE else start.rpartition("\n")[0]
                first = next(iter(text.lines(whole, unquote=False)), "")
                if not first and size <= _READ_SIZE:
                    continue
                if not (field or list_documents.START.match(first)) or self._is_entry(first):
                    return []
            if size > (limit := _MAX_JSON if first.startswith(("{", "[")) else _MAX_DOCUMENT):
                if field is None:
                    return []
                raise LimitExceeded(
                    f"the document is past the limit of {limit >> 20} MiB",
                    "put the list in a file of its own",
                )
        content = "".join(each[0] for each in held)
        try:
            tree = list_documents.parse(content)
        except P2PIdentError as error:
            if first.endswith("}") or (isinstance(error, LimitExceeded) and field is None):
                return []  # JSON Lines whose first line is bad, or a long list under a title
            raise
        return list_documents.entries_in(tree, len(content), field)

    def __iter__(self) -> Iterator[Batch | None]:
        """None comes before each read that may have to wait."""
        pieces, held = self._pieces(), list[_Piece]()
        name = self.path or "standard input"
        with files.os_errors("read", name):
            with files.naming(name):
                entries = self._document(pieces, held)
            if entries:
                yield Batch(1, "\n".join(entries), self.size or 0, is_document=True)
            else:
                yield from _batches(itertools.chain(held, [None] * self._would_wait(), pieces))


def _batches(pieces: Iterator[_Piece | None]) -> Iterator[Batch | None]:
    number, partial, skipped, size = 1, "", 0, 0
    for piece in pieces:
        if piece is None:
            yield None
            continue
        whole, end, rest = (partial + piece[0]).rpartition("\n")
        if not end and len(rest) > _READ_SIZE and lists.starts_as_entry(rest):
            whole, end, rest = rest.rpartition(",")  # one line may hold a list of any length
        size += piece[1]
        if end:
            yield Batch(number, whole, size)
            number, skipped, size = number + (whole + end).count("\n"), 0, 0
        partial = rest[: MAX_KEY_FILE_SIZE + 1]
        if (skipped := skipped + len(rest) - len(partial)) > _MAX_SKIPPED:
            raise LimitExceeded(
                f"line {number} is past the limit of 64 MiB", "check that it is the right file"
            )


def _is_literal(argument: str) -> bool:
    is_public = all(map(lists.is_public, lists.split(argument)))
    return is_public and lists.names_a_peer(argument) and not os.path.lexists(argument)


@contextlib.contextmanager
def opened(argument: str, reading: Reading) -> Iterator[Lines]:
    """A file, standard input, or a list of public values that is given as the argument itself."""
    if argument == inputs.STDIN:
        assert isinstance(sys.stdin.buffer, io.BufferedReader)
        yield Lines(sys.stdin.buffer, "", reading)
    elif _is_literal(argument):
        yield Lines(io.BufferedReader(io.BytesIO(os.fsencode(argument))), "", reading)
    else:
        with contextlib.ExitStack() as stack:
            with files.os_errors("read", argument):
                file = stack.enter_context(open(argument, "rb"))
            yield Lines(file, argument, reading)
