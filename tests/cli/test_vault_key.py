"""vault:FILE:NAME as a KEY."""

import json
import ntpath
import os
import subprocess

import pytest

from p2pident import errors
from p2pident.cli import vault_key
from p2pident.formats import load_key
from tests.processes import needs_posix
from tests.store.writes import change_vault_password, fill_vault, in_vault
from tests.support import contents, id_of, key_of

KEY, ONE = key_of("ed25519"), "vault:keys:one"


@pytest.fixture(autouse=True)
def _a_vault(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    fill_vault(tmp_path / "keys")


def test_the_public_key_needs_no_password(cli, tmp_path):
    before = contents(tmp_path)
    assert cli.ok("id", ONE) == json.loads(cli.ok("inspect", ONE, "--json"))["peer_id"]
    assert load_key(cli.ok("convert", ONE, "--to", "pem", "--public")) == KEY.public_key
    assert "no key of that name" in cli.fails("id", "vault:keys:two")
    assert "vault add" in cli.fails("init", "vault:keys:two", "--no-password", status=2)
    assert contents(tmp_path) == before


def test_signing_needs_the_password_and_counts_as_use(cli, tmp_path):
    assert "--password-file" in cli.fails("sign", ONE, "-")
    assert "wrong password" in cli.fails("sign", ONE, "-", password="wrong")
    assert cli.ok("sign", ONE, "-", stdin=b"text", password="old") == KEY.sign(b"text").hex()
    assert json.loads(cli.ok("vault", "list", "keys", "--json"))[0]["last_used"]


def test_listen_and_dial(cli, tmp_path):
    two = in_vault(tmp_path / "keys", lambda keys: keys.add("two"))
    change_vault_password(tmp_path / "keys", new=None)
    command = [*cli.command, "listen", ONE, "--count", "1"]
    with subprocess.Popen(command, stdout=subprocess.PIPE, text=True) as listener:
        try:
            address = listener.stdout.readline().strip()
            assert str(id_of(KEY)) in cli.ok("dial", "vault:keys:two", address)
            assert str(two.peer_id) in listener.communicate(timeout=60)[0]
        finally:
            listener.kill()


@pytest.mark.parametrize("option", ["--public", "--no-password"])
def test_the_vault_is_never_the_output(cli, tmp_path, option):
    before = contents(tmp_path)
    convert = ("convert", ONE, "--to", "pem", "-o", "./keys", "--force", option)
    assert "would lose" in cli.fails(*convert, password="old")
    assert contents(tmp_path) == before


@needs_posix
def test_colons_in_the_file_and_the_name(tmp_path):
    in_vault(tmp_path / "keys", lambda keys: keys.rename("one", "eu:relay:1"))
    os.rename("keys", "a:b")
    assert vault_key.find("vault:a:b:eu:relay:1").public_key == KEY.public_key
    fill_vault(tmp_path / "a:b:eu")
    with pytest.raises(errors.AmbiguousKey):
        vault_key.find("vault:a:b:eu:relay:1")
    for argument in ("vault:", "vault:keys", "vault:keys:one", "vault:x:y:z"):
        with pytest.raises(errors.NotFound):
            vault_key.find(argument)


def test_a_windows_drive_is_part_of_the_file(tmp_path, monkeypatch):
    (tmp_path / "C").touch()
    monkeypatch.setattr(os.path, "splitdrive", ntpath.splitdrive)
    assert vault_key.split(r"vault:C:\keys:one") == (r"C:\keys", "one")
