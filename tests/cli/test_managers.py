"""The vault and skykey commands."""

import json

import pytest

from p2pident import store
from p2pident.formats import load_key
from tests.support import CHEAP, PASSWORD, contents, flip, id_of, key_of

KEY = key_of("p256")


@pytest.fixture
def vault(cli):
    def run(command, *arguments, expect=cli.ok, password=PASSWORD, **options):
        return expect("vault", command, "keys", *arguments, password=password, **options)

    run("init")
    return run


def listed(cli, path="keys"):
    return {entry["name"]: entry for entry in json.loads(cli.ok("vault", "list", path, "--json"))}


def test_managing_keys(cli, vault):
    first, second = vault("add", "first"), vault("add", "second", "--type", "secp256k1")
    vault("rename", "first", "\x1b[31mone")
    vault("default", "second")
    vault("map", "second", "notes", "laptop")
    vault("backup", "copy")
    entries = listed(cli, "copy")
    assert [entry["peer_id"] for entry in entries.values()] == [first, second]
    assert (entries["second"]["sigkeys"], vault("default")) == ({"notes": "laptop"}, "second")
    assert vault("list").split() == ["\\x1b[31mone", first, "second", second, "default"]
    assert "wrong password" in vault("remove", "second", expect=cli.fails, password="wrong")
    vault("remove", "second")
    assert [entry["default"] for entry in listed(cli).values()] == [True]


def test_import_and_export(cli, vault, tmp_path):
    store.save(tmp_path / "own", KEY, password="its own", cost=CHEAP)
    store.save(tmp_path / "same", key_of("rsa"), password=PASSWORD, cost=CHEAP)
    assert "--key-password-file" in vault("add", "one", "own", expect=cli.fails)
    assert vault("add", "one", "own", key_password="its own") == str(id_of(KEY))
    assert vault("add", "two", "same") == str(id_of(key_of("rsa")))
    vault("passwd", new_password="new")
    export = ("export", "one", "--to", "pem")
    assert load_key(vault(*export, "--no-password", password="new")) == KEY
    assert load_key(vault(*export, "--public", password="")) == KEY.public_key
    before = contents(tmp_path)
    assert "would lose" in vault(*export, "--public", "-o", "keys", "--force", expect=cli.fails)
    assert "exists" in vault("init", expect=cli.fails)
    assert contents(tmp_path) == before


def test_a_passwordless_vault_takes_a_flag(cli):
    assert "--no-password" in cli.fails("vault", "init", "keys")
    cli.ok("vault", "init", "keys", "--no-password")
    assert cli.ok("vault", "add", "keys", "one") == listed(cli)["one"]["peer_id"]
    assert b"not encrypted" in cli.run("vault", "add", "keys", "two", password="unused").stderr


def test_sharing_a_skykey(cli):
    key_id = cli.ok("skykey", "create", "ours", "a name & more", "--type", "public-id")
    uri = cli.ok("skykey", "get", "ours", "a name & more")
    assert cli.ok("skykey", "get", "ours", f"--id={key_id}") == uri
    assert cli.ok("skykey", "add", "theirs", "-", stdin=f"{uri}\n".encode()) == key_id
    assert json.loads(cli.ok("skykey", "list", "theirs", "--json")) == [
        {"name": "a name & more", "id": key_id, "type": "public-id"}
    ]
    assert uri[10:30] not in cli.fails("skykey", "add", "theirs", uri, "--name", "again")
    cli.ok("skykey", "delete", "theirs", "a name & more")
    assert cli.ok("skykey", "list", "theirs", "--json") == "[]"


def test_encrypting_a_file(cli, tmp_path):
    for name in ("one", "two"):
        cli.ok("skykey", "create", "store", name)
    (tmp_path / "file").write_bytes(b"contents")
    encrypt = ("skykey", "encrypt", "store", "two", "file", "-o")
    cli.ok(*encrypt, "sealed")
    cli.ok("skykey", "decrypt", "store", "sealed", "-o", "out")
    assert (tmp_path / "out").read_bytes() == b"contents"
    (tmp_path / "sealed").write_bytes(flip((tmp_path / "sealed").read_bytes(), -1))
    before = contents(tmp_path)
    assert "damaged" in cli.fails("skykey", "decrypt", "store", "sealed", "-o", "out", "--force")
    assert "would lose" in cli.fails(*encrypt, "store", "--force")
    assert contents(tmp_path) == before
