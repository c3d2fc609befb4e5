"""An ordinary slip at a public call works, or gets an error that shows the right call."""

from pathlib import Path

import pytest

from p2pident import Identity, KeyType, errors, store
from p2pident.formats import derive_key, describe_key, dump_key, load_key
from tests.support import id_of, key_of, write_secret

KEY = key_of("ed25519")
PEM, PHRASE = dump_key(KEY, "pem"), "abandon " * 11 + "about"
LOCKED = dump_key(KEY, "js-keychain", "a")


def test_slips_that_work():
    assert load_key(PEM, format="PEM", key_type="Ed25519") == KEY
    assert load_key(bytearray(PEM), expect=KEY.public_key) == KEY
    assert dump_key(Identity(key_of("ed25519")), "pem") == PEM
    assert dump_key(id_of(KEY), "pem") == dump_key(KEY.public_key, "pem")
    assert derive_key(PHRASE.split(), "m/0'", "ed25519") == derive_key(PHRASE.encode(), "m/0'")


@pytest.mark.parametrize(
    ("call", "shown"),
    [
        (lambda: load_key(Path("node.key")), "store.load"),
        (lambda: describe_key(None), "read_bytes"),
        (lambda: load_key(KEY), "read_bytes"),
        (lambda: load_key(PEM, format=KeyType.RSA), "libp2p-base64"),
        (lambda: load_key(PEM, format=["pem"]), "libp2p-base64"),
        (lambda: load_key(PEM, key_type="dsa"), "ed25519"),
        (lambda: load_key(PEM, field=1), "field="),
        (lambda: load_key(LOCKED, 1234), "password"),
        (lambda: load_key(LOCKED, "a", limits=None), "KdfLimits"),
        (lambda: dump_key("pem", KEY), "dump_key"),
        (lambda: dump_key(KEY, None), "libp2p-base64"),
        (lambda: dump_key(KEY, "pem", 1234), "password"),
        (lambda: dump_key(KEY, "multikey", comment=b"a"), "comment="),
        (lambda: dump_key(KEY, "p2pident", "a", cost=3), "Argon2Cost"),
        (lambda: derive_key(None, "m/0'"), "words"),
        (lambda: derive_key(PHRASE, 0), "m/"),
        (lambda: derive_key(PHRASE, "m/0'", passphrase=1), "passphrase="),
    ],
)
def test_slips_that_are_refused(call, shown):
    with pytest.raises(errors.InvalidArgument, match=f"(?i){shown}"):
        call()


def test_a_tilde_is_the_home_folder(quick_cli, tmp_path, monkeypatch):
    for name in ("HOME", "USERPROFILE"):
        monkeypatch.setenv(name, str(tmp_path / "home"))
    write_secret(tmp_path / "home/key", LOCKED)
    write_secret(tmp_path / "home/password", b"a")
    write_secret(tmp_path / "home/ids", str(id_of(KEY)).encode())
    assert store.load("~/key", password="a") == KEY
    assert quick_cli.ok("id", "~/key", password_file="~/password") == str(id_of(KEY))
    assert quick_cli.ok("id", "--lines", "~/ids") == str(id_of(KEY))


@pytest.mark.parametrize("path", ["node.key", "~/keys/id", "./id", "/etc/node/id"])
def test_a_path_in_place_of_the_data(path):
    with pytest.raises(errors.UnknownFormat, match=r"store\.load\(path\)"):
        load_key(path)
