"""The node key file under races, kills and a full disk."""

import itertools
import os
import warnings

import pytest

from p2pident import P2PIdentError, errors, store
from tests.processes import finishes_with_room_for, killed_at_each_line, needs_posix, race
from tests.support import CHEAP, contents, id_of, key_of, mode_of

pytestmark = needs_posix
STORE = ("store/files.py", "store/key_file.py")
KEY = key_of("ed25519")


def create(path):
    return id_of(store.load_or_create(path, password="old", cost=CHEAP))


def change(path, new="new"):
    store.change_password(path, password="old", new_password=new)


def passwords_that_open(path, candidates=("old", "new")):
    opened = []
    for password in candidates:
        try:
            assert store.load(path, password=password) == KEY
            opened.append(password)
        except errors.WrongPassword:
            pass
    return opened


@pytest.fixture
def fresh(tmp_path):
    numbers = itertools.count()
    return lambda: (tmp_path / str(next(numbers)) / "node.key",)


@pytest.fixture
def existing(fresh):
    def prepare():
        (path,) = fresh()
        store.save(path, KEY, password="old", cost=CHEAP)
        return (path,)

    return prepare


def test_racing_processes_get_one_identity(fresh):
    for _ in range(5):
        (path,) = fresh()
        assert race(*[(create, path)] * 8) == [create(path)] * 8
        assert os.listdir(path.parent) == ["node.key"]


def try_change(path, new):
    try:
        change(path, new)
    except errors.WrongPassword:
        return None
    return new


def test_of_racing_password_changes_one_wins(existing):
    (path,), candidates = existing(), [f"new {number}" for number in range(6)]
    winners = list(filter(None, race(*((try_change, path, new) for new in candidates))))
    assert passwords_that_open(path, ["old", *candidates]) == winners
    assert len(winners) == 1


def test_a_kill_during_creation(fresh):
    states = set()
    for (path,), finished in killed_at_each_line(STORE, create, fresh):
        assert all(mode_of(each) == 0o600 for each in path.parent.glob("*"))
        states.add(path.exists())
        survivor = id_of(store.load(path, password="old")) if path.exists() or finished else None
        assert create(path) == (survivor or create(path))
    assert states == {False, True}


def test_a_kill_during_a_password_change(existing):
    states = set()
    for (path,), finished in killed_at_each_line(STORE, change, existing):
        (password,) = passwords_that_open(path)
        assert password == "new" or not finished
        states.add(password)
        store.change_password(path, password=password, new_password="last")
        assert list(contents(path.parent)) == ["node.key"]
    assert states == {"old", "new"}


@pytest.mark.parametrize("room", [0, 100])
def test_a_full_disk(fresh, existing, room):
    (path,) = fresh()
    assert not finishes_with_room_for(room, create, path)
    assert contents(path.parent) == {}
    (path,) = existing()
    before = contents(path.parent)
    assert not finishes_with_room_for(room, change, path)
    assert contents(path.parent) == before


def as_an_ordinary_user(folder):
    create(folder / "first.key")  # while the interpreter's own files are still readable
    if os.geteuid() == 0:
        os.chown(folder, 65534, -1)
        os.setuid(65534)
    warnings.simplefilter("error")
    path, outcomes = folder / "node.key", []
    made = create(path)
    folder.chmod(0o500)
    outcomes.append(create(path) == made)
    path.chmod(0)
    for target in (path, folder / "another.key"):
        with pytest.raises(P2PIdentError) as caught:
            create(target)
        outcomes.append(str(caught.value))
    folder.chmod(0o700)
    return outcomes


def test_a_read_only_folder_and_an_unreadable_file(socket_folder):
    ((same, unreadable, unwritable),) = race((as_an_ordinary_user, socket_folder))
    assert same
    assert "cannot read" in unreadable
    assert "cannot write" in unwritable
    assert sorted(os.listdir(socket_folder)) == ["first.key", "node.key"]
