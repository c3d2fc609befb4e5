"""What users may rely on: the public surface, and stored data."""

import shutil

import pytest

from p2pident import store
from p2pident.skykey import SkykeyManager, decrypt_file
from p2pident.vault import Vault
from tests import public_api
from tests.support import ROOT, SAMPLES, id_of

# The samples are frozen: add one for a new format version, and never write these again.
PASSWORD = "sample pass\u00e9"
NODE_ID = "12D3KooWB1Qg4oZQSLatYu5vUEABYdTk66aBJ8MGTQ4kRGdSLA2x"
RELAY_ID = "16Uiu2HAmSrgojyLjMTtcpwWtLnkBi74shMBSffvnhzo9gsQLsYeh"


@pytest.fixture
def sample(tmp_path):
    def copy(name):
        (tmp_path / name).touch(0o600)
        return shutil.copyfile(SAMPLES / name, tmp_path / name)

    return copy


def test_the_public_surface_is_as_pinned():
    assert public_api.surface() == (ROOT / "tests/public_api.txt").read_text().splitlines()


@pytest.mark.parametrize(("name", "password"), [("v1.key", PASSWORD), ("v1-plain.key", None)])
def test_node_key_version_1(sample, name, password):
    assert str(id_of(store.load(sample(name), password=password))) == NODE_ID


async def check_vault(vault, keys):
    assert [
        (e.name, str(e.peer_id), e.is_default, e.created_at, e.last_used, e.sigkeys)
        for e in await vault.list_keys()
    ] == [
        ("node", NODE_ID, False, 1_700_000_000, None, {"notes": None}),
        ("relay", RELAY_ID, True, 1_700_000_001, 1_700_000_002, {"notes": "the relay"}),
    ]
    assert [str((await keys.get(name)).peer_id) for name in ("node", None)] == [NODE_ID, RELAY_ID]


@pytest.mark.parametrize(("name", "password"), [("v1.vault", PASSWORD), ("v1-plain.vault", None)])
async def test_vault_version_1(sample, name, password):
    vault = await Vault.open(sample(name))
    async with vault.unlock(password) as keys:
        await check_vault(vault, keys)


async def test_user_keys_version_1(sample, tmp_path):
    vault = await Vault.create(tmp_path / "vault", password=None)
    async with vault.unlock(None) as keys:
        await keys.import_user_keys(sample("v1-user-keys.json").read_text(), password=PASSWORD)
        await check_vault(vault, keys)


@pytest.mark.parametrize(("name", "size"), [("v1-public.sky", 5), ("v1-private.sky", 262_145)])
async def test_skykey_file_version_1(sample, tmp_path, name, size):
    keys = await SkykeyManager(sample("skykeys.dat")).list_keys()
    await decrypt_file(keys, sample(name), tmp_path / "out")
    assert (tmp_path / "out").read_bytes() == b"x" * size
