"""Root and a service, as real users, taking turns at the same files."""

import os
import struct
import sys
import threading
import time
import warnings

import pytest
from argon2 import low_level

from p2pident import P2PIdentError, errors, store
from p2pident.store import files, locks
from tests.processes import needs_posix, race
from tests.store.writes import CHANGES, WRITES, key_state, save_key
from tests.support import IS_POSIX, contents, id_of, key_of, mode_of, write_secret

pytestmark = [needs_posix, pytest.mark.filterwarnings("ignore:other users can")]
needs_root = pytest.mark.skipif(not IS_POSIX or os.geteuid(), reason="needs root, to be others")
SERVICE, GROUP, OTHER = 4321, 4322, 4323


def _as_user(uid, groups, name, path):
    warnings.simplefilter("ignore")
    # Once as root, while the interpreter's own files are still readable.
    WRITES[name].prepare(rehearsal := path.parents[1] / f"rehearsal {os.getpid()}" / "file")
    WRITES[name].act(rehearsal)
    os.setgroups(groups)
    os.setgid(uid)
    os.setuid(uid)
    try:
        WRITES[name].act(path)
    except P2PIdentError as error:
        return str(error)
    return "done"


def as_user(uid, name, path, groups=()):
    return race((_as_user, uid, groups, name, path))[0]


def access_of(path):
    return path.stat().st_uid, path.stat().st_gid, mode_of(path)


def give(path, uid, gid, mode):
    os.chown(path, uid, gid)
    path.chmod(mode)


@pytest.fixture
def path(socket_folder):
    socket_folder.chmod(0o755)
    (folder := socket_folder / "service").mkdir()
    if os.geteuid() == 0:
        give(folder, SERVICE, GROUP, 0o770)
    return folder / "file"


@needs_root
@pytest.mark.parametrize("name", CHANGES)
def test_root_changes_a_file_and_then_its_owner_does(path, name):
    CHANGES[name].prepare(path)
    before = path.read_bytes()
    give(path, SERVICE, GROUP, 0o640)
    CHANGES[name].act(path)
    assert access_of(path) == (SERVICE, GROUP, 0o640)
    after = CHANGES[name].state(path)
    path.write_bytes(before)
    assert as_user(SERVICE, name, path, [GROUP]) == "done"
    assert (CHANGES[name].state(path), access_of(path)) == (after, (SERVICE, GROUP, 0o640))


@needs_root
def test_a_lock_file_of_roots_keeps_no_owner_out(path):
    save_key(path)
    give(path, SERVICE, SERVICE, 0o400)
    write_secret(path.with_name(".file.lock"), b"")
    assert as_user(SERVICE, "change a key's password", path) == "done"
    assert (key_state(path)[0], mode_of(path)) == ("new", 0o400)


@needs_root
@pytest.mark.parametrize(("user", "groups"), [(OTHER, [GROUP]), (SERVICE, [])])
def test_a_change_that_would_lock_a_reader_out_is_refused(path, user, groups):
    save_key(path)
    give(path, SERVICE, GROUP, 0o660)
    before = contents(path.parent)
    assert "could not be kept" in as_user(user, "change a key's password", path, groups)
    assert contents(path.parent) == before


@needs_root
@pytest.mark.parametrize("name", WRITES)
def test_a_folder_that_cannot_be_searched(path, name):
    WRITES[name].prepare(path)
    assert "Permission denied; check its owner" in as_user(OTHER, name, path)


@pytest.mark.parametrize("name", WRITES)
@pytest.mark.parametrize("bad", ["a\0b", "a\0b/file", "a\ud800b"], ids=ascii)
def test_a_name_that_no_file_can_have(path, name, bad):
    WRITES[name].prepare(path)
    for call in (WRITES[name].act, WRITES[name].read):
        with pytest.raises(P2PIdentError):
            call(path.parent / bad)
    with pytest.raises(errors.InvalidArgument, match="NUL"):
        store.load_or_create(path.parent / bad)


@pytest.mark.skipif(sys.platform != "linux", reason="needs Linux's ACLs")
def test_an_acl_stays(path):
    save_key(path)
    entries = [(1, 6, -1), (2, 4, SERVICE), (4, 0, -1), (16, 4, -1), (32, 0, -1)]
    acl = struct.pack("<I", 2) + b"".join(struct.pack("<HHi", *entry) for entry in entries)
    os.setxattr(path, "system.posix_acl_access", acl)
    store.change_password(path, password="old", new_password="new")
    assert os.getxattr(path, "system.posix_acl_access") == acl


def test_no_secret_inherits_a_mode_that_was_not_meant_for_it(path):
    for mode in (0o644, 0o640):
        path.unlink(missing_ok=True)
        store.save(path, key_of("p256").public_key, password=None, format="pem")
        path.chmod(mode)
        save_key(path, overwrite=True)
        assert mode_of(path) == 0o600
    path.chmod(0o644)
    store.change_password(path, password="old", new_password="new")
    assert mode_of(path) == 0o644
    store.change_password(path, password="new", new_password=None)
    assert mode_of(path) == 0o600
    assert os.listdir(path.parent) == ["file"]


def test_a_bare_key_passes_its_mode_on(path):
    write_secret(path, bytes(range(200, 232))).chmod(0o640)
    save_key(path, overwrite=True)
    assert mode_of(path) == 0o640


def test_saving_through_a_dangling_link(path):
    path.symlink_to(target := path.with_name("target"))
    save_key(path, overwrite=True)
    assert (path.is_symlink(), key_state(target)[0], mode_of(target)) == (True, "old", 0o600)


@pytest.fixture(params=["the file itself", "a file beside it"])
def either_lock(request, monkeypatch):
    if request.param == "a file beside it":
        monkeypatch.setattr(locks, "_hold_itself", lambda *_: False)


def test_a_save_during_a_password_change_is_not_undone(path, monkeypatch, either_lock):
    save_key(path)
    options = {"password": None, "overwrite": True}
    saver = threading.Thread(target=store.save, args=(path, key_of("p256")), kwargs=options)
    derive, waiting = low_level.hash_secret_raw, threading.Event()
    monkeypatch.setattr(time, "sleep", lambda _: waiting.set())  # as it does between tries

    def slowly(*arguments):
        if saver.ident is None:
            saver.start()
            assert waiting.wait(30)
        return derive(*arguments)

    monkeypatch.setattr(low_level, "hash_secret_raw", slowly)
    store.change_password(path, password="old", new_password="new")
    saver.join()
    assert id_of(store.load(path)) == id_of(key_of("p256"))


def test_a_lock_that_is_never_freed(path, monkeypatch, either_lock):
    save_key(path)
    with files.locked(path), pytest.raises(errors.StorageError, match="has held it"):
        monkeypatch.setattr(locks, "TIMEOUT", 0.05)
        save_key(path, "p256", overwrite=True)


def test_a_writer_that_holds_only_the_lock_file_is_waited_for(path, monkeypatch):
    import filelock

    save_key(path)
    monkeypatch.setattr(locks, "TIMEOUT", 0.05)
    with filelock.FileLock(path.with_name(".file.lock")), pytest.raises(errors.StorageError):
        save_key(path, "p256", overwrite=True)


def _overwrite_as_other(path):
    os.setuid(OTHER)
    try:
        save_key(path, overwrite=True)
    except errors.StorageError as error:
        return str(error)


@needs_root
def test_a_file_that_cannot_be_read_is_not_replaced(path):
    WRITES["create a vault"].act(path)
    path.parent.chmod(0o777)
    before = contents(path.parent)
    assert "cannot tell" in race((_overwrite_as_other, path))[0]
    assert contents(path.parent) == before
