import contextlib
import sqlite3

import pytest
from argon2 import low_level

from p2pident import Identity, KeyType, P2PIdentError, PrivateKey, errors
from p2pident.formats import dump_key, load_key
from p2pident.vault import Vault
from tests.support import CHEAP, IS_POSIX, KINDS, PASSWORD, contents, flip, id_of, key_of, mode_of


@pytest.fixture
def path(tmp_path):
    return tmp_path / "keys.vault"


@pytest.fixture
async def vault(path):
    vault = await Vault.create(path, password=PASSWORD, cost=CHEAP)
    async with vault.unlock(PASSWORD) as keys:
        for kind in KINDS:
            await keys.add(kind, key_of(kind))
    return vault


def sql(path, *statements):
    with contextlib.closing(sqlite3.connect(path, isolation_level=None)) as db:
        return [db.execute(statement).fetchall() for statement in statements][-1]


def ciphertexts(path):
    return [secret for (secret,) in sql(path, "SELECT secret FROM secrets")]


async def defaults(vault):
    return [entry.name for entry in await vault.list_keys() if entry.is_default]


async def test_keys_of_every_type(vault, path):
    entries = await (await Vault.open(path)).list_keys()
    assert [(e.name, e.peer_id, e.last_used) for e in entries] == [
        (kind, id_of(key_of(kind)), None) for kind in KINDS
    ]
    async with vault.unlock(PASSWORD) as keys:
        for kind in KINDS:
            identity = await keys.get(kind)
            assert isinstance(identity, Identity)
            assert (
                identity.private_key
                == (await keys.get(identity.peer_id)).private_key
                == key_of(kind)
            )
        assert (await keys.add("new", key_type=KeyType.SECP256K1)).public_key.curve == "secp256k1"
    assert all(entry.last_used >= entry.created_at for entry in (await vault.list_keys())[:-1])
    assert len({secret[:12] for secret in ciphertexts(path)}) == len(KINDS) + 1
    assert key_of("ed25519").to_raw()[:32] not in path.read_bytes()
    assert not IS_POSIX or mode_of(path) == 0o600


async def test_the_kdf_runs_once_at_the_documented_cost(path, monkeypatch):
    vault, costs, real = await Vault.create(path, password=PASSWORD), [], low_level.hash_secret_raw
    monkeypatch.setattr(low_level, "hash_secret_raw", lambda *a: costs.append(a[2:5]) or real(*a))
    async with vault.unlock(PASSWORD) as keys:
        for name in "abc":
            await keys.add(name)
            await keys.get(name)
    assert costs == [(3, 65_536, 4)]


async def test_an_empty_vault_knows_a_wrong_password(path):
    vault = await Vault.create(path, password=PASSWORD, cost=CHEAP)
    for password, error in (("wrong", errors.WrongPassword), (None, errors.PasswordRequired)):
        with pytest.raises(error):
            async with vault.unlock(password):
                pass
    with pytest.raises(errors.AlreadyExists):
        await Vault.create(path, password=None)


async def test_a_passwordless_vault(path):
    with pytest.raises(errors.InvalidArgument):
        await Vault.create(path, password="")
    vault = await Vault.create(path, password=None)
    async with vault.unlock(None) as keys:
        secret = (await keys.get((await keys.add("one")).name)).private_key.to_raw()[:32]
    with pytest.raises(errors.WrongPassword):
        async with vault.unlock(PASSWORD):
            pass
    assert secret in path.read_bytes()
    await vault.change_password(password=None, new_password=PASSWORD, cost=CHEAP)
    assert await vault.is_encrypted()
    assert secret not in path.read_bytes()


async def test_leaving_wipes(vault):
    async with vault.unlock(PASSWORD) as keys:
        identity, derived = await keys.get(), keys._session._sealer._key._key
    assert not any(identity.private_key._buffer + derived)
    with pytest.raises(errors.KeyClosed):
        identity.sign(b"")
    for use in (keys.get, lambda: keys.add("late"), lambda: keys.remove("rsa")):
        with pytest.raises(errors.KeyClosed):
            await use()


async def test_names_and_keys_are_unique(vault):
    async with vault.unlock(PASSWORD) as keys:
        await keys.rename("rsa", "caf\xe9")
        for clash in (
            lambda: keys.add("cafe\u0301"),
            lambda: keys.add("twin", key_of("rsa")),
            lambda: keys.rename("p256", "p384"),
        ):
            with pytest.raises(errors.AlreadyExists):
                await clash()
        assert (await keys.get("caf\xe9")).private_key == key_of("rsa")
        with pytest.raises(errors.NotFound):
            await keys.get("rsa")
        with pytest.raises(errors.InvalidArgument):
            await keys.remove(None)


async def test_there_is_exactly_one_default(vault):
    assert await defaults(vault) == [KINDS[0]]
    async with vault.unlock(PASSWORD) as keys:
        await keys.set_default("rsa")
        assert (await keys.get()).peer_id == id_of(key_of("rsa"))
        for kind in reversed(KINDS):
            assert len(await defaults(vault)) == 1
            await keys.remove(kind)
        with pytest.raises(errors.NotFound):
            await keys.get()
        await keys.add("again")
    assert await defaults(vault) == ["again"]


async def test_import_and_export(vault):
    key = PrivateKey.generate()
    async with vault.unlock(PASSWORD) as keys:
        await keys.import_key("ssh", dump_key(key, "openssh", "its own"), password="its own")
        assert load_key(await keys.export_key("ssh", "pem", password=None)) == key
        with pytest.raises(errors.PrivateKeyRequired):
            await keys.import_key("public", dump_key(key.public_key, "pem"))


@pytest.mark.parametrize(
    "swap",
    [
        [
            "UPDATE secrets SET key = -key WHERE key < 3",
            "UPDATE secrets SET key = 3 + key WHERE key < 0",
        ],
        [
            "UPDATE keys SET name = 'x' WHERE id = 1",
            f"UPDATE keys SET name = '{KINDS[0]}' WHERE id = 2",
        ],
    ],
    ids=["secrets", "names"],
)
async def test_swapped_rows_are_detected(vault, path, swap):
    sql(path, *swap)
    async with vault.unlock(PASSWORD) as keys:
        with pytest.raises(errors.DamagedData):
            await keys.get(KINDS[0])
        assert (await keys.get("rsa")).private_key == key_of("rsa")


async def test_no_old_ciphertext_remains(vault, path):
    async with vault.unlock(PASSWORD) as keys:
        for number in range(150):  # enough for SQLite to move rows between pages
            await keys.add(str(number))
        for name in ("rsa", "7", "149"):
            before = set(ciphertexts(path))
            await keys.remove(name)
            (removed,) = before - set(ciphertexts(path))
            assert removed[12:44] not in b"".join(contents(path.parent).values())
    old, salt = ciphertexts(path), sql(path, "SELECT substr(lock, 13, 16) FROM vault")[0][0]
    await vault.change_password(password=PASSWORD, new_password="new")
    (everything,) = contents(path.parent).values()
    assert not any(piece in everything for piece in [salt, *(secret[12:44] for secret in old)])


async def test_a_password_change(vault):
    with pytest.raises(errors.WrongPassword):
        await vault.change_password(password="wrong", new_password="new")
    async with vault.unlock(PASSWORD) as stale, vault.unlock(PASSWORD) as keys:
        with pytest.raises(errors.WrongPassword):
            await keys.change_password(password="wrong", new_password="new")
        await keys.change_password(password=PASSWORD, new_password="new")
        await keys.add("after")
        with pytest.raises(errors.WrongPassword, match="changed since"):
            await stale.add("unopenable")
    async with vault.unlock("new") as keys:
        opened = [(await keys.get(entry.name)).peer_id for entry in await vault.list_keys()]
    assert opened[:-1] == [id_of(key_of(kind)) for kind in KINDS]


async def test_backup(vault, path):
    async with vault.unlock(PASSWORD):
        await vault.backup(copy := path.with_name("copy"))
    async with (await Vault.open(copy)).unlock(PASSWORD) as keys:
        assert (await keys.get("p521")).private_key == key_of("p521")
    assert not IS_POSIX or mode_of(copy) == 0o600
    with pytest.raises(errors.AlreadyExists):
        await vault.backup(path)


@pytest.mark.parametrize(
    ("spoil", "message"),
    [
        (lambda path: path.write_bytes(b""), "empty"),
        (lambda path: path.write_bytes(b"some text" * 50), "not a vault"),
        (lambda path: path.write_bytes(path.read_bytes()[:9000]), "damaged"),
        (lambda path: sql(path, "PRAGMA application_id=0"), "other SQLite file"),
        (lambda path: sql(path, "PRAGMA user_version=2"), "upgrade"),
        (lambda path: sql(path, "DROP TABLE sigkeys"), "damaged"),
        (lambda path: sql(path, "UPDATE vault SET lock = substr(lock, 2)"), "damaged"),
    ],
)
async def test_a_bad_file_is_named_and_left_alone(vault, path, spoil, message):
    spoil(path)
    before = contents(path.parent)
    with pytest.raises(P2PIdentError, match=message):
        await Vault.open(path)
    assert contents(path.parent) == before


async def test_a_missing_vault_is_not_created(path):
    with pytest.raises(errors.NotFound):
        await Vault.open(path)
    assert not path.exists()


async def test_damage_never_gives_another_key(vault, path):
    data = path.read_bytes()
    for index in [index for index, byte in enumerate(data) if byte][::23]:
        path.write_bytes(flip(data, index))
        with contextlib.suppress(P2PIdentError):
            async with (await Vault.open(path)).unlock(PASSWORD) as keys:
                for kind in ("ed25519", "p256"):
                    assert (await keys.get(kind)).peer_id == id_of(key_of(kind))
