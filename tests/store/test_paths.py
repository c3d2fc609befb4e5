"""A leading ~, wherever a path is taken."""

import os
from pathlib import Path

import pytest

from p2pident import Identity, errors, store
from p2pident.skykey import SkykeyManager, decrypt_file, encrypt_file
from p2pident.vault import Vault
from tests.support import key_of


@pytest.fixture(autouse=True)
def home(tmp_path, monkeypatch):
    (home := tmp_path / "home").mkdir()
    for name in ("HOME", "USERPROFILE"):
        monkeypatch.setenv(name, str(home))
    monkeypatch.chdir(tmp_path)
    return home


@pytest.mark.parametrize("kind", [str, Path])
async def test_the_library(home, kind):
    identity = await Identity.load_or_create(kind("~/key"), password=None)
    await identity.save(kind("~/copy"), password=None)
    await Identity.change_password(kind("~/copy"), password=None, new_password=None)
    assert (await Identity.load(kind("~/copy"))).peer_id == identity.peer_id
    await Vault.create(kind("~/vault"), password=None)
    await (await Vault.open(kind("~/vault"))).backup(kind("~/backup"))
    skykey = await SkykeyManager(kind("~/store")).create("one")
    await encrypt_file(skykey, kind("~/key"), kind("~/sealed"))
    await decrypt_file(skykey, kind("~/sealed"), kind("~/opened"))
    assert os.listdir() == ["home"]
    assert len(os.listdir(home)) == 7


def test_the_commands(quick_cli, home):
    for line in (
        "init ~/key --no-password",
        "passwd ~/key --no-password",
        "convert ~/key --to pem --public -o ~/public",
        "sign ~/key ~/public",
        "ipns sign ~/key /ipns/a -o ~/record",
        "ipns verify ~/key ~/record",
        "phrase new -o ~/root --no-password",
        "phrase derive ~/root m/0h -o ~/derived --no-password",
        "vault init ~/vault --no-password",
        "vault add ~/vault one ~/key",
        "sign vault:~/vault:one ~/public",
        "vault backup ~/vault ~/backup",
        "vault export-all ~/vault -o ~/export --no-password",
        "skykey create ~/store one",
        "skykey encrypt ~/store one ~/key -o ~/sealed",
    ):
        quick_cli.ok(*line.split())
    assert os.listdir() == ["home"]
    assert len(os.listdir(home)) == 10


def test_a_key_at_the_literal_path_still_opens(home):
    store.save("./~/node.key", key_of("ed25519"), password=None)
    with pytest.warns(errors.SecurityWarning, match="move it to") as caught:
        assert store.load_or_create("~/node.key", password=None) == key_of("ed25519")
    assert (len(caught), os.listdir(home)) == (1, [])


@pytest.mark.skipif(os.name != "posix", reason="Windows guesses any user's home")
def test_an_unknown_home_and_a_name_that_only_starts_with_a_tilde():
    with pytest.raises(errors.InvalidArgument, match="unknown"):
        store.load_or_create("~no such user/key", password=None)
    store.load_or_create("~node.key", password=None)
    assert sorted(os.listdir()) == ["home", "~node.key"]
