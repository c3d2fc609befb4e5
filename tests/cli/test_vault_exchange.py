"""The vault's commands for UserKey records and access."""

import json

import pytest

from p2pident import store
from tests.store.writes import fill_vault, in_vault
from tests.support import IS_POSIX, contents, id_of, key_of, mode_of

KEY = key_of("ed25519")


@pytest.fixture(autouse=True)
def _a_vault(tmp_path):
    fill_vault(tmp_path / "keys")


def test_export_all_and_import(cli, tmp_path):
    export = ("vault", "export-all", "keys", "-o")
    assert "--no-password" in cli.fails(*export, "out", password="old")
    cli.ok(*export, "out", "--eidetica", password="old", new_password="theirs")
    document = json.loads((tmp_path / "out").read_text())
    assert document["kdf"] == {"memory_kib": 19456, "passes": 2, "lanes": 1}
    assert not IS_POSIX or mode_of(tmp_path / "out") == 0o600
    (tmp_path / "bare").write_text(json.dumps(document["keys"]), "utf-16")
    cli.ok("vault", "init", "other", "--no-password")
    take = ("vault", "import", "other")
    assert "--key-password-file" in cli.fails(*take, "out")
    added = cli.ok(*take, "bare", "--salt", document["password_salt"], key_password="theirs")
    assert added.split() == ["one", str(id_of(KEY))]
    before = contents(tmp_path)
    assert "already" in cli.fails(*take, "out", key_password="theirs")
    assert "exists" in cli.fails(*export, "out")
    assert "would lose" in cli.fails(*export, "keys", "--force", "--no-password", password="old")
    assert contents(tmp_path) == before


def test_an_export_for_eidetica_names_what_stops_it(cli, tmp_path):
    in_vault(tmp_path / "keys", lambda keys: keys.add("relay", key_of("p256")))
    assert "'relay' is ecdsa" in cli.fails("vault", "export-all", "keys", "-o", "out", "--eidetica")
    assert not (tmp_path / "out").exists()


def test_access(cli, tmp_path):
    entry = in_vault(tmp_path / "keys", lambda keys: keys.add("two", key_of("p256")))
    in_vault(tmp_path / "keys", lambda keys: keys.map_sigkey("one", "notes", "*"))
    auth = {"*": {"permissions": "Read"}, entry.key_id: {"permissions": {"Admin": 1}}}
    (tmp_path / "auth").write_text(json.dumps(auth), "utf-8-sig")
    access = ("vault", "access", "keys", "notes")
    assert cli.ok(*access, "auth").split() == ["one", "read", "*"]
    assert [line.split() for line in cli.ok(*access, "auth", "--available").splitlines()] == [
        ["two", "admin(1)", entry.key_id],
        ["one", "read", "*"],
        ["two", "read", "*"],
    ]
    assert "does not hold auth settings" in cli.fails(*access, "-", stdin=b'{"keys": []}')


def test_no_key_is_saved_over_a_vault(tmp_path):
    before = contents(tmp_path)
    with pytest.raises(ValueError, match="would lose its keys"):
        store.save(tmp_path / "keys", KEY, password=None, overwrite=True)
    assert contents(tmp_path) == before
