"""Reading ahead and writing behind, in threads, so that the cipher does not wait for the disk.

Chunks cross between threads in batches, since waking a thread for each would cost too much. A batch
is a full deque that is used again: each new chunk pushes an old one out and takes its memory. Freed
all at once, that memory would go back to the system, and cost a page fault for every page.
"""

import contextlib
import os
from collections import deque
from collections.abc import Generator, Iterable
from concurrent.futures import Future, ThreadPoolExecutor
from typing import BinaryIO

_BATCH_LENGTH, _BATCHES_AHEAD, _MAX_BATCHES_BEHIND = 8, 2, 8

_Batch = deque[bytes]


def _new_batch() -> _Batch:
    return deque(maxlen=_BATCH_LENGTH)


def _read(file: BinaryIO, size: int, batch: _Batch) -> _Batch:
    batch.extend(file.read(size) for _ in range(_BATCH_LENGTH))
    return batch


def read_chunks(file: BinaryIO, size: int) -> Generator[bytes, None, None]:
    """Chunks of `size` bytes, without end: the first short one is the file's last."""
    if not file.seekable():
        # A read ahead on a pipe may never return, and a failure would have to wait for it.
        while True:
            yield file.read(size)
    with ThreadPoolExecutor(1) as reader:
        reads = deque(reader.submit(_read, file, size, _new_batch()) for _ in range(_BATCHES_AHEAD))
        while True:
            batch = reads.popleft().result()
            yield from batch
            reads.append(reader.submit(_read, file, size, batch))


def _write(file: BinaryIO, batch: _Batch) -> _Batch:
    file.writelines(batch)
    if hasattr(os, "posix_fadvise"):
        # Starts the writing out now, and keeps a large file from filling the page cache.
        with contextlib.suppress(OSError):
            os.posix_fadvise(file.fileno(), 0, 0, os.POSIX_FADV_DONTNEED)
    return batch


def write_chunks(file: BinaryIO, chunks: Iterable[bytes]) -> None:
    """Write all the chunks, syncing on the way so that the caller's last sync has little to do."""
    batch, unwritten = _new_batch(), 0
    writes = deque[Future[_Batch]]()
    sync: Future[None] | None = None
    with ThreadPoolExecutor(1) as writer, ThreadPoolExecutor(1) as syncer:
        for chunk in chunks:
            batch.append(chunk)
            if unwritten := (unwritten + 1) % _BATCH_LENGTH:
                continue
            writes.append(writer.submit(_write, file, batch))
            reuse = writes[0].done() or len(writes) == _MAX_BATCHES_BEHIND
            batch = writes.popleft().result() if reuse else _new_batch()
            if sync is None or sync.done():
                if sync is not None:
                    sync.result()  # the system reports a failed write to one sync only
                sync = syncer.submit(os.fsync, file.fileno())
        for write in writes:
            write.result()
        if sync is not None:
            sync.result()
    file.writelines(list(batch)[len(batch) - unwritten :])
