"""The node key file, through Identity and store."""

import hashlib
import os
import struct
import threading
import unicodedata

import pytest
import trio
import trio.testing
from argon2 import low_level
from argon2.low_level import Type, hash_secret_raw
from cryptography.hazmat.primitives.ciphers.aead import AESGCM

from p2pident import Identity, KeyType, P2PIdentError, PrivateKey, errors, store
from p2pident.formats import describe_key, dump_key, load_key
from p2pident.formats.source import armor
from tests.processes import needs_posix
from tests.support import (
    CHEAP,
    PASSWORD,
    body_of,
    contents,
    flip,
    id_of,
    key_of,
    mode_of,
    node_key_of,
    write_secret,
)

SEALED = dump_key(key_of("ed25519"), "p2pident", PASSWORD, cost=CHEAP)


@pytest.fixture
def path(tmp_path):
    return tmp_path / "node.key"


async def open_node(path, password=PASSWORD, **options):
    return await Identity.load_or_create(path, password=password, cost=CHEAP, **options)


@pytest.mark.parametrize("key_type", KeyType)
async def test_a_second_run_has_the_same_identity(path, key_type):
    first = await open_node(path, key_type=key_type)
    written = path.read_bytes()
    assert (await open_node(path)).peer_id == first.peer_id
    assert (await Identity.load(path, password=PASSWORD)).node_id == first.node_id
    assert path.read_bytes() == written
    assert describe_key(written).public_key == first.public_key
    assert first.public_key.key_type is key_type


async def test_the_bytes_are_as_documented(path):
    identity = await Identity.load_or_create(path, password=PASSWORD)
    body = body_of(path.read_bytes())
    assert body[-8:] == hashlib.sha256(body[:-8]).digest()[:8]
    assert body[:40] == b"\1\1\0\x24" + identity.public_key.to_protobuf()
    memory, passes, lanes, salt, nonce = struct.unpack_from(">III16s12s", body, 40)
    assert (memory, passes, lanes) == (65_536, 3, 4)
    secret = hash_secret_raw(PASSWORD.encode(), salt, passes, memory, lanes, 32, Type.ID)
    plain = AESGCM(secret).decrypt(nonce, body[80:-8], body[:68])
    assert plain == identity.private_key.to_protobuf()


def test_the_header_is_authenticated():
    body, other = body_of(SEALED)[:-8], PrivateKey.generate().public_key.to_protobuf()
    for forged in (body[:4] + other + body[40:], flip(body, 43, 4), flip(body, 60), flip(body, -1)):
        with pytest.raises(errors.WrongPassword):
            load_key(node_key_of(forged), PASSWORD)
    with pytest.raises(errors.UnknownFormat, match="upgrade"):
        load_key(node_key_of(b"\2" + body[1:]), PASSWORD)


def test_damage_is_not_taken_for_a_wrong_password():
    body = body_of(SEALED)
    for index in range(len(body)):
        with pytest.raises(errors.DamagedData):
            load_key(armor("P2PIDENT KEY", flip(body, index)), PASSWORD)


async def test_passwords_are_normalised(path):
    composed, decomposed = (unicodedata.normalize(form, "caf\xe9") for form in ("NFC", "NFD"))
    created = await open_node(path, decomposed)
    assert (await open_node(path, composed.encode())).peer_id == created.peer_id


async def test_no_encryption_takes_an_explicit_request(path):
    with pytest.raises(errors.PasswordRequired):
        await Identity.load_or_create(path)
    with pytest.raises(errors.InvalidArgument, match="empty"):
        await open_node(path, "")
    assert not path.exists()
    created = await open_node(path, None)
    with pytest.warns(errors.SecurityWarning, match="not encrypted"):
        assert (await open_node(path)).peer_id == created.peer_id


@pytest.mark.parametrize(
    ("data", "password", "error"),
    [
        (SEALED, "wrong", errors.WrongPassword),
        (SEALED, None, errors.PasswordRequired),
        (b"", PASSWORD, errors.DamagedData),
        (SEALED[:100], PASSWORD, errors.DamagedData),
        (bytes(len(SEALED)), PASSWORD, errors.UnknownFormat),
        (dump_key(key_of("ed25519").public_key, "pem"), None, errors.PrivateKeyRequired),
    ],
)
async def test_a_file_that_does_not_open_is_never_replaced(path, data, password, error):
    write_secret(path, data)
    with pytest.raises(error, match=r"node\.key"):
        await open_node(path, password)
    assert contents(path.parent) == {"node.key": data}


@needs_posix
async def test_a_dangling_link_or_a_folder(path):
    path.symlink_to(path.parent / "unmounted")
    with pytest.raises(errors.StorageError, match="dangling link"):
        await open_node(path)
    with pytest.raises(errors.StorageError, match="not a folder"):
        await open_node(path.parent)
    assert os.listdir(path.parent) == ["node.key"]


@needs_posix
async def test_a_dangling_link_above_the_file(path):
    path.symlink_to(path.parent / "unmounted")
    with pytest.raises(errors.StorageError):
        await open_node(path / "node.key")
    assert os.listdir(path.parent) == ["node.key"]


async def test_a_field_picks_one_of_several_keys(tmp_path):
    keys = {"NODE_KEY": key_of("ed25519"), "RELAY_KEY": key_of("secp256k1")}
    lines = [f"{name}={key.to_protobuf().hex()}\n" for name, key in keys.items()]
    path = write_secret(tmp_path / ".env", "".join(lines).encode())
    for name, key in keys.items():
        assert (await Identity.load(path, field=name)).private_key == key


async def test_load_never_creates(path):
    with pytest.raises(errors.NotFound):
        await Identity.load(path, password=PASSWORD)
    assert not path.exists()


def test_a_key_passed_as_a_path_is_not_echoed():
    for text in (dump_key(key_of("ed25519"), format).decode() for format in ("hex", "pem", "jwk")):
        with pytest.raises(P2PIdentError) as caught:
            store.load(text)
        assert text[30:50] not in str(caught.value)


@pytest.mark.parametrize("format", ["libp2p", "openssh", "pem"])
async def test_another_format_opens_in_place(path, format):
    data = dump_key(key_of("p256"), format)
    assert (await open_node(write_secret(path, data), None)).peer_id == id_of(key_of("p256"))
    with pytest.raises(errors.InvalidArgument, match="never rewritten"):
        await Identity.change_password(path, password=None, new_password="new")
    assert path.read_bytes() == data


@needs_posix
@pytest.mark.parametrize("umask", [0, 0o077])
def test_modes(tmp_path, umask):
    before, key = os.umask(umask), key_of("ed25519")
    try:
        store.save(tmp_path / "a/b/key", key, password=None)
        store.save(tmp_path / "a/key.pub", key.public_key, password=None, format="pem")
    finally:
        os.umask(before)
    modes = [mode_of(tmp_path / name) for name in ("a", "a/b", "a/b/key", "a/key.pub")]
    assert modes == [0o700, 0o700, 0o600, 0o644]


@needs_posix
async def test_a_readable_file_loads_with_a_warning(path):
    write_secret(path, SEALED).chmod(0o644)
    with pytest.warns(errors.SecurityWarning, match="chmod 600"):
        assert (await open_node(path)).peer_id == id_of(key_of("ed25519"))


async def test_save_never_overwrites_unasked(path):
    write_secret(path, SEALED)
    identity = Identity(key_of("p256"))
    with pytest.raises(errors.AlreadyExists):
        await identity.save(path, password=None)
    assert path.read_bytes() == SEALED
    await identity.save(path, password=None, overwrite=True)
    assert store.load(path) == identity.private_key


@needs_posix
async def test_a_password_change_keeps_the_identity_the_cost_and_a_link(path):
    (link := path.parent / "link").symlink_to(write_secret(path, SEALED))
    with pytest.raises(errors.WrongPassword):
        await Identity.change_password(link, password="wrong", new_password="new")
    assert path.read_bytes() == SEALED
    await Identity.change_password(link, password=PASSWORD, new_password="new")
    assert link.is_symlink()
    assert store.load(path, password="new") == key_of("ed25519")
    old, new = body_of(SEALED), body_of(path.read_bytes())
    assert (old[:52] == new[:52], old[52:68] == new[52:68]) == (True, False)


def test_a_write_is_synced_before_and_after_it_is_named(path, monkeypatch):
    seen, fsync = [], os.fsync
    monkeypatch.setattr(os, "fsync", lambda fd: (seen.append(path.exists()), fsync(fd)))
    store.save(path, key_of("ed25519"), password=None)
    assert seen == ([False, True] if os.name == "posix" else [False])


def test_a_file_system_without_hard_links(path, monkeypatch):
    def refuse(*_):
        raise PermissionError(1, "Operation not permitted")

    monkeypatch.setattr(os, "link", refuse)
    assert store.load_or_create(path, password=None) == store.load(path)


async def test_racing_tasks_get_one_identity(path):
    ids = []

    async def start():
        ids.append((await open_node(path)).peer_id)

    async with trio.open_nursery() as nursery:
        for _ in range(20):
            nursery.start_soon(start)
    assert ids == [id_of(store.load(path, password=PASSWORD))] * 20
    assert os.listdir(path.parent) == ["node.key"]


async def test_argon2_runs_off_the_loop_a_few_at_a_time(path, monkeypatch):
    write_secret(path, SEALED)
    release, entered, running = threading.Event(), threading.Semaphore(0), []

    def held(*arguments):
        running.append(threading.current_thread())
        entered.release()
        assert release.wait(30)
        return hash_secret_raw(*arguments)

    monkeypatch.setattr(low_level, "hash_secret_raw", held)
    async with trio.open_nursery() as nursery:
        for _ in range(10):
            nursery.start_soon(open_node, path)
        for _ in range(4):
            assert await trio.to_thread.run_sync(entered.acquire, True, 30)
        await trio.testing.wait_all_tasks_blocked()
        at_once = trio.testing.active_thread_count()
        release.set()
    assert (at_once, len(running)) == (4, 10)
    assert threading.current_thread() not in running


async def test_a_call_that_is_already_cancelled_writes_nothing(path):
    with trio.CancelScope() as scope:
        scope.cancel()
        await open_node(path)
    assert os.listdir(path.parent) == []


async def test_cancellation_during_a_write_leaves_a_whole_file(path, monkeypatch):
    monkeypatch.setattr(os, "fsync", lambda _: trio.from_thread.run_sync(scope.cancel))
    with trio.CancelScope() as scope:
        await open_node(path)
    assert (scope.cancel_called, os.listdir(path.parent)) == (True, ["node.key"])
    assert store.load(path, password=PASSWORD)
