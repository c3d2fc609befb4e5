"""Our encrypted file: a header that finds the Skykey, then libsodium's secretstream.

docs/storage.md gives the bytes. Each function takes chunks of which only the last is short, and
yields what to write.
"""

import struct
from collections.abc import Iterable, Iterator

from nacl import bindings as sodium
from nacl.exceptions import CryptoError

from p2pident.errors import UnknownFormat
from p2pident.formats.base import damaged
from p2pident.skykey import sia
from p2pident.skykey.key import ID_SIZE, NONCE_SIZE, Skykey, find_file_key

CHUNK_SIZE = 256 * 1024
_MAGIC, _VERSION = b"P2PISKY", 1
# The magic, the version, the identifier, the file's nonce, and the stream's own header.
_HEADER = struct.Struct(f"{len(_MAGIC)}sB{ID_SIZE}s{NONCE_SIZE}s24s")
HEADER_SIZE = _HEADER.size
SEALED_CHUNK_SIZE = CHUNK_SIZE + sodium.crypto_secretstream_xchacha20poly1305_ABYTES
_MORE = sodium.crypto_secretstream_xchacha20poly1305_TAG_MESSAGE
_LAST = sodium.crypto_secretstream_xchacha20poly1305_TAG_FINAL
_WHAT = "encrypted file"


def _stream_key(file_key: Skykey) -> bytes:
    return file_key.derive(sia.specifier("p2pidentFileKey")).apply_cipher(bytes(32))


def encrypt(key: Skykey, chunks: Iterator[bytes]) -> Iterator[bytes]:
    file_key, state = key.file_key(), sodium.crypto_secretstream_xchacha20poly1305_state()
    start = sodium.crypto_secretstream_xchacha20poly1305_init_push(state, _stream_key(file_key))
    header = _HEADER.pack(_MAGIC, _VERSION, file_key.file_identifier(), file_key.nonce, start)
    yield header
    tag = _MORE
    while tag != _LAST:
        chunk = next(chunks, b"")
        tag = _MORE if len(chunk) == CHUNK_SIZE else _LAST
        yield sodium.crypto_secretstream_xchacha20poly1305_push(state, chunk, header, tag)


def decrypt(
    keys: Skykey | Iterable[Skykey], header: bytes, chunks: Iterator[bytes]
) -> Iterator[bytes]:
    if not header.startswith(_MAGIC):
        raise UnknownFormat("it was not written by `p2pident skykey encrypt`", "check the path")
    if len(header) < _HEADER.size:
        raise damaged(_WHAT, "it is cut short")
    _, version, identifier, nonce, start = _HEADER.unpack(header)
    if version != _VERSION:
        raise UnknownFormat(f"the {_WHAT} is version {version}", "upgrade p2pident")
    stream_key = _stream_key(find_file_key(keys, identifier, nonce))
    state = sodium.crypto_secretstream_xchacha20poly1305_state()
    sodium.crypto_secretstream_xchacha20poly1305_init_pull(state, start, stream_key)
    tag = _MORE
    while tag != _LAST:
        # The last chunk is always short, so any bytes behind it are read with it, and spoil it.
        sealed = next(chunks, b"")
        try:
            chunk, tag = sodium.crypto_secretstream_xchacha20poly1305_pull(state, sealed, header)
        except CryptoError:
            raise damaged(_WHAT, "it was altered or cut short") from None
        yield chunk
