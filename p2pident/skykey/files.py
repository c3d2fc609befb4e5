"""Encrypting and decrypting files of any size, in constant memory."""

import contextlib
import time
from collections.abc import Callable, Iterable, Iterator

from p2pident._arguments import explains_wrong_types
from p2pident._threads import call_on_loop, check_cancelled, run_io
from p2pident.skykey import background, container
from p2pident.skykey.key import Skykey
from p2pident.store import files, paths
from p2pident.store.files import StrPath
from p2pident.store.overwrite import Content, stream

_Progress = Callable[[int], object]
# In seconds. A call on the loop takes about as long as encrypting a chunk.
_REPORT_INTERVAL = 0.05


@contextlib.contextmanager
def _reading(
    path: StrPath, header_size: int, chunk_size: int, progress: _Progress | None
) -> Iterator[tuple[bytes, Iterator[bytes]]]:
    """A file's header, and its chunks. Taking one reports progress, or raises if cancelled."""

    def watched(chunks: Iterator[bytes]) -> Iterator[bytes]:
        unreported, due = len(header), 0.0
        while True:
            try:
                chunk = next(chunks)
            except OSError:  # or it would be blamed on the output
                with files.os_errors("read", path):
                    raise
            unreported += len(chunk)
            if progress is not None and (len(chunk) < chunk_size or time.monotonic() >= due):
                call_on_loop(progress, unreported)
                unreported, due = 0, time.monotonic() + _REPORT_INTERVAL
            check_cancelled()
            yield chunk

    with files.os_errors("read", path), open(path, "rb") as file:
        header = file.read(header_size)
        with contextlib.closing(background.read_chunks(file, chunk_size)) as chunks:
            yield header, watched(chunks)


@explains_wrong_types
async def encrypt_file(
    key: Skykey,
    source: StrPath,
    destination: StrPath,
    *,
    overwrite: bool = False,
    progress: _Progress | None = None,
) -> None:
    """Encrypt a file of any size, in constant memory.

    Args:
        key: The Skykey.
        source: The file to encrypt.
        destination: The new file, which appears whole or not at all.
        overwrite: Replace a file that is there, unless that would lose a secret of another kind.
        progress: Called on the event loop now and then, with the bytes read since the last call.

    Raises:
        NotFound: There is no `source`.
        AlreadyExists: `destination` exists, and `overwrite` is not set.
        StorageError: A file could not be read or written.
    """

    def encrypt() -> None:
        with (
            _reading(paths.expand(source), 0, container.CHUNK_SIZE, progress) as (_, chunks),
            stream(paths.expand(destination), Content.NO_SECRET, overwrite=overwrite) as output,
        ):
            background.write_chunks(output, container.encrypt(key, chunks))

    await run_io(encrypt)


@explains_wrong_types
async def decrypt_file(
    keys: Skykey | Iterable[Skykey],
    source: StrPath,
    destination: StrPath,
    *,
    overwrite: bool = False,
    progress: _Progress | None = None,
) -> None:
    """Decrypt what `encrypt_file` wrote, and check that it is unaltered.

    Args:
        keys: The Skykeys to try.
        source: The encrypted file.
        destination: The new file, which appears whole or not at all.
        overwrite: Replace a file that is there, unless that would lose a secret of another kind.
        progress: Called on the event loop now and then, with the bytes read since the last call.

    Raises:
        NotFound: There is no `source`, or none of the keys is its own.
        UnknownFormat: It is no such file.
        DamagedData: It was altered or cut short.
        AlreadyExists: `destination` exists, and `overwrite` is not set.
        StorageError: A file could not be read or written.
    """

    def decrypt() -> None:
        sizes = container.HEADER_SIZE, container.SEALED_CHUNK_SIZE
        with (
            _reading(paths.expand(source), *sizes, progress) as (header, chunks),
            stream(paths.expand(destination), None, overwrite=overwrite) as output,
        ):
            background.write_chunks(output, container.decrypt(keys, header, chunks))

    await run_io(decrypt)
