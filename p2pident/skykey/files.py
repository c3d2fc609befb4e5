"""Encrypting and decrypting files of any size, in constant memory."""

import contextlib
import functools
import io
import os
from collections.abc import Callable, Iterable, Iterator
from concurrent.futures import ThreadPoolExecutor
from typing import BinaryIO

from p2pident._arguments import explains_wrong_types
from p2pident._threads import call_on_loop, check_cancelled, run_io
from p2pident.skykey import container
from p2pident.skykey.key import Skykey
from p2pident.store import files, paths
from p2pident.store.files import StrPath
from p2pident.store.overwrite import Content, stream

_Transform = Callable[[Callable[[int], bytes]], Iterator[bytes]]
_Progress = Callable[[int], object]
_BATCH_SIZE = 4 * 1024 * 1024


def _write(output: BinaryIO, batch: io.BytesIO) -> None:
    with batch.getbuffer() as view:
        output.write(view[: batch.tell()])
    batch.seek(0)
    if hasattr(os, "posix_fadvise"):
        # Starts the writing out now, and keeps a large file from filling the page cache.
        with contextlib.suppress(OSError):
            os.posix_fadvise(output.fileno(), 0, 0, os.POSIX_FADV_DONTNEED)


def _write_behind(output: BinaryIO, chunks: Iterator[bytes]) -> None:
    """Fill one buffer while a thread writes the other: the disk takes half the cipher's time."""
    filling, draining = io.BytesIO(), io.BytesIO()
    with ThreadPoolExecutor(1) as writer:
        written = writer.submit(_write, output, draining)
        for chunk in chunks:
            filling.write(chunk)
            if filling.tell() >= _BATCH_SIZE:
                written.result()
                filling, draining = draining, filling
                written = writer.submit(_write, output, draining)
        written.result()
    _write(output, filling)


def _pipe(
    transform: _Transform,
    content: Content | None,
    source: StrPath,
    destination: StrPath,
    overwrite: bool,
    progress: _Progress | None,
) -> None:
    source, destination = paths.expand(source), paths.expand(destination)

    def read(size: int) -> bytes:
        check_cancelled()
        with files.os_errors("read", source):
            data = file.read(size)
        if progress is not None:
            call_on_loop(progress, len(data))
        return data

    with (
        files.os_errors("read", source),
        open(source, "rb") as file,
        stream(destination, content, overwrite=overwrite) as output,
    ):
        _write_behind(output, transform(read))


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
        progress: Called on the event loop with each count of bytes read.

    Raises:
        NotFound: There is no `source`.
        AlreadyExists: `destination` exists, and `overwrite` is not set.
        StorageError: A file could not be read or written.
    """
    transform = functools.partial(container.encrypt, key)
    await run_io(_pipe, transform, Content.NO_SECRET, source, destination, overwrite, progress)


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
        progress: Called on the event loop with each count of bytes read.

    Raises:
        NotFound: There is no `source`, or none of the keys is its own.
        UnknownFormat: It is no such file.
        DamagedData: It was altered or cut short.
        AlreadyExists: `destination` exists, and `overwrite` is not set.
        StorageError: A file could not be read or written.
    """
    transform = functools.partial(container.decrypt, keys)
    await run_io(_pipe, transform, None, source, destination, overwrite, progress)
