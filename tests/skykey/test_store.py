import itertools
import json
import shutil

import pytest
import trio

from p2pident import P2PIdentError, errors
from p2pident.skykey import Skykey, SkykeyManager, SkykeyType
from tests.processes import finishes_with_room_for, killed_at_each_line, needs_posix, race
from tests.support import IS_POSIX, mode_of, write_secret

STORE = ("skykey/manager.py", "store/files.py")


@pytest.fixture
def path(tmp_path):
    return tmp_path / "skykeys.dat"


@pytest.fixture
def manager(path):
    return SkykeyManager(path)


@pytest.fixture
def expected(vectors):
    return json.loads((vectors / "skykey/expected.json").read_text())


@pytest.mark.parametrize("name", ["skykeys.dat", "v144_and_v149_skykeys.dat"])
async def test_uplos_files(vectors, expected, manager, path, name):
    write_secret(path, data := (vectors / "skykey" / name).read_bytes())
    uris = {entry["uri"] for entry in expected[name]}
    assert {key.to_uri() for key in await manager.list_keys()} == uris
    for entry in expected[name]:
        assert (await manager.get(entry["name"])).id == entry["id"]
        assert (await manager.get_by_id(entry["id"])).name == entry["name"]
    assert path.read_bytes() == data
    uris.add((await manager.create("one more")).to_uri())
    for key in await manager.list_keys():
        assert {each.to_uri() for each in await manager.list_keys()} == uris
        await manager.delete_by_id(key.id)
        uris.remove(key.to_uri())
        assert bytes(key)[1:33] not in path.read_bytes()


async def test_the_same_steps_write_uplos_bytes(vectors, expected, manager, path):
    example, hidden = (Skykey.parse(entry["uri"]) for entry in expected["skykeys.dat"])
    await manager.add(example)
    await manager.create("removed", SkykeyType.PUBLIC_ID)
    await manager.add(hidden)
    await manager.delete("removed")
    assert path.read_bytes() == (vectors / "skykey/skykeys.dat").read_bytes()
    assert not IS_POSIX or mode_of(path) == 0o600


async def test_duplicates_and_misses(manager):
    with pytest.raises(errors.NotFound):
        await manager.list_keys()
    key = await manager.create("one")
    for twin in (Skykey.generate("one"), key.renamed("two"), key.file_key().renamed("three")):
        with pytest.raises(errors.AlreadyExists):
            await manager.add(twin)
    with pytest.raises(errors.NotFound):
        await manager.delete("two")
    assert await manager.list_keys() == [key]


async def test_a_torn_tail_is_ignored_then_overwritten(manager, path):
    first = await manager.create("one")
    path.write_bytes(path.read_bytes() + b"\2" + b"torn" * 100)
    assert await manager.list_keys() == [first]
    second = await manager.create("two")
    assert await manager.list_keys() == [first, second]
    assert b"torn" not in path.read_bytes()


async def test_an_empty_file_is_an_empty_store(manager, path):
    write_secret(path, b"")
    assert [await manager.create("one")] == await manager.list_keys()


@pytest.mark.parametrize(
    "spoil",
    [lambda d: d[:-1], lambda d: d[:20], lambda d: b"text" + d, lambda d: d[:40] + b"\7" + d[41:]],
)
async def test_a_bad_file_is_left_alone(manager, path, spoil):
    await manager.create("one")
    path.write_bytes(data := spoil(path.read_bytes()))
    with pytest.raises(P2PIdentError, match=r"skykeys\.dat"):
        await manager.create("two")
    assert path.read_bytes() == data


def names(path):
    return [key.name for key in trio.run(SkykeyManager(path).list_keys)]


def create(path, *new_names):
    for name in new_names or ["new"]:
        trio.run(SkykeyManager(path).create, name)


def delete(path):
    trio.run(SkykeyManager(path).delete, "one")


@pytest.fixture
def prepare(path):
    create(path, "one", "two")
    numbers = itertools.count()
    return lambda: (shutil.copy(path, path.with_name(str(next(numbers)))),)


@needs_posix
@pytest.mark.parametrize(("action", "after"), [(create, ["one", "two", "new"]), (delete, ["two"])])
def test_a_kill_loses_no_key(prepare, action, after):
    seen = []
    for (path,), finished in killed_at_each_line(STORE, action, prepare):
        seen.append(names(path))
        assert seen[-1] == after or (seen[-1] == ["one", "two"] and not finished)
        create(path, "later")
        assert names(path) == [*seen[-1], "later"]
    assert (seen[0], seen[-2]) == (["one", "two"], after)


@needs_posix
@pytest.mark.parametrize("fatal", [True, False])
def test_a_write_that_stops_inside_a_record(prepare, fatal):
    (path,) = prepare()
    assert not finishes_with_room_for(path.stat().st_size + 30, create, path, fatal=fatal)
    create(path, "later")
    assert names(path) == ["one", "two", "later"]


@needs_posix
def test_several_writers(path):
    batches = [[f"{writer} {number}" for number in range(20)] for writer in "abcd"]
    race(*((create, path, *batch) for batch in batches))
    create(path, "one")
    race((delete, path), (create, path, *"uvwxyz"))
    assert sorted(names(path)) == sorted(itertools.chain(*batches, "uvwxyz"))
