"""What the bytes of an argument, a file or a line spell: a peer ID or a key."""

import contextlib

from p2pident._wire import text
from p2pident.cli import public_values
from p2pident.cli.public_values import StatedId
from p2pident.errors import InvalidId, InvalidKey, UnknownFormat
from p2pident.formats.base import Found
from p2pident.store.key_options import Reading
from p2pident.store.neighbours import read_named_file

__all__ = ["Reading", "identify"]


def _key_in(data: bytes, reading: Reading, file: str | None, is_line: bool) -> Found:
    if file and not is_line:
        return read_named_file(data, file, reading)
    return reading.find(data, file, is_line=is_line)


def identify(
    data: bytes, reading: Reading, file: str | None = None, *, is_line: bool = False
) -> StatedId | Found:
    """The ID or the key that the data spells. `file` is its path: "" for standard input."""
    content = text.decode(data) or ""
    public_values.refuse_list(content, file)
    if reading.format == public_values.FORMAT:
        return public_values.read(content, file, reading.field, is_sure=True)
    if reading.format is not None:  # a bare key in base58 may have the shape of an ID
        with contextlib.suppress(UnknownFormat):
            return _key_in(data, reading, file, is_line)
    try:
        return public_values.read(content, file, reading.field, is_sure=False)
    except InvalidId as error:
        id_error = error
    try:
        return _key_in(data, reading, file, is_line)
    except InvalidKey as error:
        if reading.format is None and public_values.is_meant_as_id(content):
            raise id_error from None
        raise public_values.explain(error, data, file) from None
