"""SigKey mappings, key discovery, and UserKey records."""

import base64
import itertools
import json

import pytest
from argon2.low_level import Type, hash_secret_raw
from cryptography.hazmat.primitives.ciphers.aead import AESGCM

from p2pident import errors
from p2pident.vault import Permission, Vault
from tests.support import CHEAP, KINDS, PASSWORD, key_of


async def new_vault(path, kinds=()):
    vault = await Vault.create(path, password=None)
    async with vault.unlock(None) as keys:
        for kind in kinds:
            await keys.add(kind, key_of(kind))
    return vault


def test_the_order_of_permissions():
    rising = [Permission.read(), *map(Permission.write, (9, 0)), *map(Permission.admin, (9, 0))]
    assert all(weak < strong >= weak for weak, strong in itertools.pairwise(rising))
    with pytest.raises(errors.InvalidArgument):
        Permission.write(-1)


async def test_discovery(tmp_path):
    vault = await new_vault(tmp_path / "vault", KINDS)
    async with vault.unlock(None) as keys:
        await keys.map_sigkey("ed25519", "notes")
        for kind in ("secp256k1", "p256", "p384", "p521"):
            await keys.map_sigkey(kind, "notes", f"as {kind}")
    default_id = (await vault.list_keys())[0].key_id
    auth = {
        default_id: Permission.read(),
        "as secp256k1": {"permissions": {"Write": 10}, "status": "Active"},
        "as p256": Permission.admin(5),
        "as p384": {"permissions": {"Admin": 0}, "status": "Revoked"},
        "as p521": {"permissions": {"Admin": 0}, "pubkey": default_id},
    }
    index = await vault.access_index({"notes": auth})
    assert [a.sigkey for a in index.keys_for("notes")] == ["as p256", "as secp256k1", default_id]
    assert [a.key.name for a in index.keys_for("notes", Permission.write(10))] == [
        "p256",
        "secp256k1",
    ]
    assert index.best_key("notes").permission == Permission.admin(5)
    assert index.best_key("notes", Permission.admin(4)) is index.best_key("other") is None
    async with vault.unlock(None) as keys:
        await keys.unmap_sigkey("p256", "notes")
        await keys.remove("secp256k1")
    assert (await vault.access_index({"notes": auth})).best_key("notes").key.name == "ed25519"


@pytest.mark.parametrize("password", [None, PASSWORD])
async def test_user_keys_round_trip(tmp_path, password):
    source, target = await new_vault(tmp_path / "a", KINDS), await new_vault(tmp_path / "b")
    async with source.unlock(None) as keys:
        await keys.set_default("p256")
        await keys.map_sigkey("rsa", "notes", "laptop")
        await keys.map_sigkey("rsa", "photos")
        await keys.get("rsa")
        text = await keys.export_user_keys(password=password, cost=CHEAP)
    async with target.unlock(None) as keys:
        if password:
            with pytest.raises(errors.WrongPassword):
                await keys.import_user_keys(text, password="wrong")
        assert await keys.import_user_keys(text, password=password) == await source.list_keys()
        assert (await keys.get()).private_key == key_of("p256")


async def test_an_import_is_all_or_nothing(tmp_path):
    source, target = (
        await new_vault(tmp_path / "a", KINDS),
        await new_vault(tmp_path / "b", ["rsa"]),
    )
    async with source.unlock(None) as ours, target.unlock(None) as theirs:
        with pytest.raises(errors.AlreadyExists):
            await theirs.import_user_keys(await ours.export_user_keys(password=None))
    assert len(await target.list_keys()) == 1


async def test_a_record_sealed_as_eidetica_seals_it(tmp_path):
    key, salt, nonce = key_of("ed25519"), "c2l4dGVlbiBieXRlIHNhbA", bytes(12)
    seed, public = (
        f"ed25519:{base64.b64encode(key.to_raw()[at:][:32]).decode()}" for at in (0, 32)
    )
    derived = hash_secret_raw(PASSWORD.encode(), salt.encode(), 2, 19 * 1024, 1, 32, Type.ID)
    storage = {"type": "encrypted", "algorithm": "aes-256-gcm", "nonce": list(nonce)}
    storage["ciphertext"] = list(AESGCM(derived).encrypt(nonce, seed.encode(), None))
    record = {"key_id": public, "storage": storage, "display_name": "laptop", "created_at": 5}
    async with (await new_vault(tmp_path / "vault")).unlock(None) as keys:
        with pytest.raises(errors.InvalidKey, match="does not match"):
            forged = json.dumps(record | {"key_id": seed})
            await keys.import_user_keys(forged, password=PASSWORD, salt=salt)
        await keys.import_user_keys(json.dumps(record), password=PASSWORD, salt=salt)
        assert (await keys.get("laptop")).private_key == key
