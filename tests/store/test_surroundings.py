"""Writes in a folder with a default ACL, on a mount point, and short of file descriptors."""

import contextlib
import errno
import os
import struct
import sys

import pytest

from p2pident import errors, store
from p2pident.store import files
from tests.processes import needs_posix, race
from tests.store.writes import CHANGES, CREATIONS, WRITES, save_key
from tests.support import contents, key_of, mode_of

pytestmark = [needs_posix, pytest.mark.filterwarnings("ignore:other users can")]
needs_acls = pytest.mark.skipif(sys.platform != "linux", reason="needs Linux's ACLs")
ACL = "system.posix_acl_access"


def acl_for(uid):
    """As `setfacl -m u:UID:r` stores it."""
    entries = [(1, 6, -1), (2, 4, uid), (4, 0, -1), (16, 4, -1), (32, 0, -1)]
    return struct.pack("<I", 2) + b"".join(struct.pack("<HHi", *entry) for entry in entries)


def access_of(path):
    return mode_of(path), os.getxattr(path, ACL) if ACL in os.listxattr(path) else None


@needs_acls
@pytest.mark.parametrize("name", CHANGES)
@pytest.mark.parametrize("own_acl", [None, acl_for(4321)])
def test_a_replaced_file_has_the_old_access_exactly(tmp_path, name, own_acl):
    CHANGES[name].prepare(path := tmp_path / "file")
    path.chmod(0o640)
    if own_acl:
        os.setxattr(path, ACL, own_acl)
    os.setxattr(tmp_path, "system.posix_acl_default", acl_for(4322))
    CHANGES[name].act(path)
    assert access_of(path) == (0o640, own_acl)


@needs_acls
@pytest.mark.parametrize("name", CREATIONS)
def test_a_new_secret_takes_no_default_acl(tmp_path, name):
    os.setxattr(tmp_path, "system.posix_acl_default", acl_for(4322))
    CREATIONS[name].prepare(path := tmp_path / "file")
    CREATIONS[name].act(path)
    assert access_of(path) == (0o600, None)


@needs_acls
def test_a_new_public_key_does(tmp_path):
    os.setxattr(tmp_path, "system.posix_acl_default", acl_for(4322))
    store.save(tmp_path / "public", key_of("p256").public_key, password=None, format="pem")
    assert ACL in os.listxattr(tmp_path / "public")


@pytest.mark.parametrize("name", ["replace a key", "change a key's password", "delete a Skykey"])
def test_a_file_that_is_a_mount_point(tmp_path, monkeypatch, name):
    def busy(*_):
        raise OSError(errno.EBUSY, "Device or resource busy")

    CHANGES[name].prepare(tmp_path / "file")
    before = contents(tmp_path)
    monkeypatch.setattr(os, "replace", busy)
    with pytest.raises(errors.StorageError, match=r"mount point.*mount its folder"):
        CHANGES[name].act(tmp_path / "file")
    assert contents(tmp_path) == before


def _short_of_descriptors(name, folder):
    import resource

    messages = []
    resource.setrlimit(resource.RLIMIT_NOFILE, (64, 64))
    for spare in range(3, 12):  # the test's event loop takes three
        (folder / str(spare)).mkdir()
        WRITES[name].prepare(path := folder / str(spare) / "file")
        with contextlib.ExitStack() as stack:
            held = []
            with contextlib.suppress(OSError):
                while True:
                    held.append(stack.enter_context(open(os.devnull)))
            for file in held[: spare - 3 * ("key" in name.replace("Skykey", ""))]:
                file.close()
            try:
                WRITES[name].act(path)
                return messages
            except errors.StorageError as error:
                messages.append(str(error))
    return [*messages, "it never had enough"]


@pytest.mark.parametrize("name", WRITES)
def test_running_out_of_descriptors_is_named(tmp_path, name):
    (messages,) = race((_short_of_descriptors, name, tmp_path))
    assert messages
    assert [each for each in messages if "ulimit -n" not in each] == []


def test_a_release_that_takes_only_the_lock_file_is_kept_out(tmp_path):
    import filelock

    save_key(path := tmp_path / "file")
    with files.locked(path), pytest.raises(filelock.Timeout):
        filelock.FileLock(tmp_path / ".file.lock").acquire(timeout=0)
    assert os.listdir(tmp_path) == ["file"]
