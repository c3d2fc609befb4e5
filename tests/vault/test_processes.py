"""The vault under kills, a full disk, and several writers."""

import functools
import itertools
import shutil

import pytest
import trio

from p2pident import errors
from p2pident.vault import Vault
from tests.processes import finishes_with_room_for, killed_at_each_line, needs_posix, race
from tests.support import CHEAP, id_of, key_of

pytestmark = needs_posix
VAULT = ("vault/database.py", "vault/session.py", "vault/rows.py")


def blocking(function):
    return functools.wraps(function)(lambda *arguments: trio.run(function, *arguments))


@blocking
async def add(path):
    async with (await Vault.open(path)).unlock("old") as keys:
        await keys.add("added", key_of("rsa"))


@blocking
async def change(path):
    await (await Vault.open(path)).change_password(password="old", new_password="new")


@blocking
async def state(path, passwords=("old", "new")):
    """The one password that opens the vault, and the keys that it opens."""
    vault, opened = await Vault.open(path), {}
    for password in passwords:
        try:
            async with vault.unlock(password) as keys:
                opened[password] = {e.name: id_of(key) for e, key in keys._session.read_all()}
        except errors.WrongPassword:
            pass
    (only,) = opened.items()
    return only


@pytest.fixture
def prepare(tmp_path):
    async def create():
        vault = await Vault.create(tmp_path / "first", password="old", cost=CHEAP)
        async with vault.unlock("old") as keys:
            for kind in ("ed25519", "p256", "p521"):
                await keys.add(kind, key_of(kind))

    trio.run(create)
    numbers = itertools.count()
    return lambda: (shutil.copy(tmp_path / "first", tmp_path / str(next(numbers))),)


def outcomes(prepare, action):
    before = state(*prepare())
    added = ("old", before[1] | {"added": id_of(key_of("rsa"))})
    return before, added if action is add else ("new", before[1])


@pytest.mark.parametrize("action", [add, change])
def test_a_kill_at_many_lines(prepare, action):
    (before, after), seen = outcomes(prepare, action), []
    for (path,), finished in killed_at_each_line(VAULT, action, prepare, step=2):
        seen.append(state(path))
        assert seen[-1] in ((after,) if finished else (before, after))
    assert (seen[0], seen[-2]) == (before, after)


@pytest.mark.parametrize("fatal", [True, False], ids=["killed", "disk full"])
@pytest.mark.parametrize("action", [add, change])
def test_a_write_that_stops_inside_sqlite(prepare, action, fatal):
    (before, after), seen = outcomes(prepare, action), set()
    for room in range(0, 44_000, 1500):
        (path,) = prepare()
        seen.add(finished := finishes_with_room_for(room, action, path, fatal=fatal))
        assert state(path) == (after if finished else before)
    assert seen == {False, True}


PASSWORDS = ["old", *(f"new {number}" for number in range(5))]


@blocking
async def keep_adding(path, prefix):
    vault, acknowledged = await Vault.open(path), {}
    for password in PASSWORDS:
        try:
            async with vault.unlock(password) as keys:
                while len(acknowledged) < 25:
                    entry = await keys.add(f"{prefix} {len(acknowledged)}")
                    acknowledged[entry.name] = entry.peer_id
        except errors.WrongPassword:
            pass
    return acknowledged


@blocking
async def keep_changing(path):
    vault = await Vault.open(path)
    for number, (old, new) in enumerate(itertools.pairwise(PASSWORDS)):
        await vault.change_password(password=old, new_password=new)
        await vault.backup(f"{path}-backup-{number}")
    return {}


def test_several_writers_and_a_password_change(prepare):
    (path,) = prepare()
    expected = state(path)[1]
    for acknowledged in race((keep_changing, path), *((keep_adding, path, p) for p in "abcd")):
        expected |= acknowledged
    assert state(path, PASSWORDS) == (PASSWORDS[-1], expected)
    assert len(expected) == 103
    for number in range(5):
        password, keys = state(f"{path}-backup-{number}", PASSWORDS)
        assert (password, keys.items() <= expected.items()) == (PASSWORDS[number + 1], True)
