"""Reading and writing in threads loses no chunk, no error and no thread."""

import errno
import io
import os
import threading

import pytest

from p2pident import errors
from p2pident.skykey import Skykey, background, decrypt_file, encrypt_file
from p2pident.skykey.container import CHUNK_SIZE
from tests.processes import needs_posix

KEY = Skykey.generate("one")


@pytest.mark.parametrize("count", [0, 1, 7, 8, 9, 16, 17, 1003])
def test_every_chunk_arrives_once_and_in_order(tmp_path, count):
    data = os.urandom(3 * count)
    chunks = background.read_chunks(io.BytesIO(data), 3)
    with open(tmp_path / "out", "wb") as file:
        background.write_chunks(file, iter(chunks.__next__, b""))
    chunks.close()
    assert (tmp_path / "out").read_bytes() == data


@pytest.mark.parametrize("chunks", [8, 40])
async def test_a_sync_that_fails_only_once(tmp_path, monkeypatch, chunks):
    failures = [OSError(errno.EIO, "Input/output error")]

    def fsync(_descriptor):
        if failures:
            raise failures.pop()

    (tmp_path / "plain").write_bytes(bytes(chunks * CHUNK_SIZE))
    monkeypatch.setattr(os, "fsync", fsync)
    before = set(threading.enumerate())
    with pytest.raises(errors.StorageError, match=r"cannot write .*out"):
        await encrypt_file(KEY, tmp_path / "plain", tmp_path / "out")
    assert os.listdir(tmp_path) == ["plain"]
    assert {each for each in threading.enumerate() if "ThreadPool" in each.name} <= before


async def test_a_failed_read_names_the_source(tmp_path, monkeypatch):
    def read(*_):
        raise OSError(errno.EIO, "Input/output error")

    (tmp_path / "plain").write_bytes(b"text")
    monkeypatch.setattr(background, "_read", read)
    with pytest.raises(errors.StorageError, match=r"cannot read .*plain"):
        await encrypt_file(KEY, tmp_path / "plain", tmp_path / "out")
    assert os.listdir(tmp_path) == ["plain"]


@needs_posix
async def test_a_pipe(tmp_path):
    os.mkfifo(pipe := tmp_path / "pipe")
    data = os.urandom(2 * CHUNK_SIZE + 1)
    threading.Thread(target=pipe.write_bytes, args=[data], daemon=True).start()
    await encrypt_file(KEY, pipe, tmp_path / "sealed")
    await decrypt_file(KEY, tmp_path / "sealed", tmp_path / "out")
    assert (tmp_path / "out").read_bytes() == data
