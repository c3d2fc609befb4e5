"""The bytes of skykeys.dat. No I/O."""

import contextlib
from typing import NamedTuple

from p2pident.errors import DamagedData, UnknownFormat
from p2pident.formats.base import damaged
from p2pident.skykey import sia
from p2pident.skykey.base_sector import XCHACHA20
from p2pident.skykey.key import ENTROPY_SIZE, MAX_NAME_SIZE, Skykey, SkykeyType, name_bytes
from p2pident.store.overwrite import SKYKEY_STORE_MAGIC

HEADER_SIZE = 40
_MAGIC = sia.specifier(SKYKEY_STORE_MAGIC.decode())
_VERSION, _OLD_VERSION = sia.specifier("1.4.9"), sia.specifier("1.4.4")
_DELETED, _MAX_DELETED_SIZE = b"\xff", 256


class Record(NamedTuple):
    key: Skykey
    start: int
    end: int


def header(length: int) -> bytes:
    return _MAGIC + _VERSION + sia.u64(length)


def record(key: Skykey) -> bytes:
    return bytes(key) + sia.prefixed(name_bytes(key.name))


def deleted_record(size: int) -> bytes:
    return _DELETED + sia.prefixed(bytes(size - 9))


def _damaged(cause: str) -> DamagedData:
    return damaged("Skykey store", cause)


def _prefixed(data: bytes, offset: int, limit: int) -> tuple[bytes, int]:
    size = int.from_bytes(data[offset : offset + 8], "little")
    if size > limit or (end := offset + 8 + size) > len(data):
        raise ValueError
    return data[end - size : end], end


def _name(data: bytes, offset: int) -> tuple[str, int]:
    name, end = _prefixed(data, offset, MAX_NAME_SIZE)
    return name.decode(errors="surrogateescape"), end


def _read_record(data: bytes, start: int) -> tuple[Skykey | None, int]:
    with contextlib.suppress(ValueError):
        if data.startswith(_DELETED, start):
            return None, _prefixed(data, start + 1, _MAX_DELETED_SIZE)[1]
        name, end = _name(data, start + 1 + ENTROPY_SIZE)
        entropy = data[start + 1 : start + 1 + ENTROPY_SIZE]
        return Skykey(name, SkykeyType(data[start]), entropy), end
    # Version 1.4.4's records stay as they are in a file whose header has moved on.
    with contextlib.suppress(ValueError):
        name, offset = _name(data, start)
        if data.startswith(XCHACHA20, offset):
            entropy, end = _prefixed(data, offset + len(XCHACHA20), ENTROPY_SIZE)
            return Skykey(name, SkykeyType.PUBLIC_ID, entropy), end
    raise _damaged(f"the record at byte {start} does not parse")


def parse(data: bytes) -> tuple[list[Record], bytes]:
    """The live records, and the file without its torn tail."""
    if not data:  # Uplo makes the file first, and its header after
        return [], header(HEADER_SIZE)
    if not data.startswith(_MAGIC):
        raise UnknownFormat("it is not a Skykey store", "check the path")
    if len(data) >= HEADER_SIZE and data[16:32] not in (_VERSION, _OLD_VERSION):
        raise UnknownFormat("the Skykey store is of an unknown version", "upgrade p2pident")
    length = int.from_bytes(data[32:HEADER_SIZE], "little")
    if not HEADER_SIZE <= length <= len(data):
        raise _damaged("it is not as long as its header says")
    data, records, start = data[:length], [], HEADER_SIZE
    while start < length:
        key, end = _read_record(data, start)
        if key is not None:
            records.append(Record(key, start, end))
        start = end
    return records, data
