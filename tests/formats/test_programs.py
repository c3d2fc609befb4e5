"""Each program's file, on keys of our own, in its place in a data folder."""

import json
import os

import pytest
from hypothesis import example, given, settings
from hypothesis import strategies as st

from p2pident import Identity, KeyType, errors, store
from p2pident.formats import KdfLimits, describe_key, dump_key, load_key
from p2pident.formats.ethereum import cipher, keystore
from p2pident.formats.programs.table import BY_NAME, PROGRAMS
from p2pident.keys import bare
from tests.processes import needs_posix
from tests.support import contents, id_of, key_of, mode_of, write_secret

PASS = "a pass of twenty characters"
WRITABLE = [program.name for program in PROGRAMS if program.write]
KINDS = {"Ed25519": "ed25519", "secp256k1": "secp256k1", "P-256": "p256", None: "ed25519"}


@pytest.fixture(autouse=True)
def _cheap_keystores(monkeypatch):
    for name in ("_BEE_COST", "_NIMBUS_COST"):
        monkeypatch.setattr(keystore, name, {"n": 2, "r": 8, "p": 1})


def place_of(name):
    return (BY_NAME[name].place or "key").replace("*", "testnet")


def put(folder, name, key):
    password = PASS if BY_NAME[name].encrypts else None
    return write_secret(folder / place_of(name), dump_key(key, name, password)), password


@pytest.mark.parametrize("name", WRITABLE)
@given(secret=st.binary(min_size=32, max_size=32).filter(lambda x: any(x) and x[:4] < b"\xff" * 4))
@example(secret=bytes(31) + b"\1")
@example(secret=b"\0" + b"\x7f" * 31)
@example(secret=b"\0" + b"\x80" * 31)
@example(secret=b"\x80" * 32)
@example(secret=b"0123456789abcdef" * 2)
@example(secret=b" " * 32)
@example(secret=b"\x08\x02\x12\x1c" + b"\1" * 28)
@settings(max_examples=6)
def test_any_key_comes_back_from_its_place(tmp_path, name, secret):
    program = BY_NAME[name]
    key = bare.private_key(program.curve or "Ed25519", secret)
    path, password = put(tmp_path, name, key)
    assert load_key(path.read_bytes(), password, name) == key
    if program.place and name != "kubo":  # whose file is for `ipfs key import`
        assert store.load(path, password=password) == store.load(tmp_path, password=password) == key


@pytest.mark.parametrize("name", WRITABLE)
def test_convert_says_where_the_file_belongs(quick_cli, tmp_path, name):
    program = BY_NAME[name]
    store.save(tmp_path / "in", key := key_of(KINDS[program.curve]), password=None)
    plain = [] if program.encrypts else ["--no-password"]
    done = quick_cli.run("convert", "in", "--to", name, "-o", "out", *plain, new_password=PASS)
    assert (done.returncode, done.stdout) == (0, b"")
    assert (program.place or name) in done.stderr.decode()
    assert quick_cli.ok("id", "out", "--from", name, password=PASS) == str(id_of(key))
    assert os.name != "posix" or mode_of(tmp_path / "out") == 0o600


@pytest.mark.parametrize("name", [name for name in WRITABLE if BY_NAME[name].curve])
def test_a_type_that_the_program_cannot_use(name):
    with pytest.raises(errors.UnsupportedKey, match=f"needs a.* {BY_NAME[name].curve} key"):
        dump_key(key_of("p384"), name, PASS)


def test_a_program_is_not_given_a_key_that_it_would_not_read():
    with pytest.raises(errors.UnsupportedKey, match="secp256k1"):
        load_key(key_of("ed25519").to_protobuf(), format="teku")
    with pytest.raises(errors.AmbiguousKey):
        load_key(bytes(range(32)), format="forest")
    assert load_key(bytes(range(32)), format="w3name").key_type is KeyType.SECP256K1


@pytest.mark.parametrize("kind", ["ed25519", "rsa"])
def test_helias_pass(key):
    assert not describe_key(dump_key(key, "helia")).encrypted
    assert load_key(dump_key(key, "helia")) == load_key(dump_key(key, "helia", PASS), PASS) == key
    with pytest.raises(errors.WrongPassword, match="salt"):
        load_key(dump_key(key, "helia", PASS), PASS + "!")
    with pytest.raises(errors.InvalidArgument, match="20 characters"):
        dump_key(key, "helia", PASS[:19])


@pytest.mark.parametrize(("name", "kind"), [("bee", "p256"), ("nimbus", "secp256k1")])
def test_a_keystore_is_checked(name, key):
    text = dump_key(key, name, PASS).decode()
    with pytest.raises(errors.LimitExceeded, match="memory_kib"):
        load_key(text, PASS, limits=KdfLimits(memory_kib=1))
    with pytest.raises(errors.PasswordRequired):
        dump_key(key, name)
    with pytest.raises(errors.DamagedData):
        load_key(text.replace('"n":2', '"n":3'), PASS)
    other = json.loads(dump_key(bare.private_key(key.public_key.curve, b"\1" * 32), name, PASS))
    with pytest.raises(errors.P2PIdentError, match=r"disagree|does not match"):
        load_key(json.dumps(other | {"crypto": json.loads(text)["crypto"]}), PASS)


def test_nimbus_normalises_a_password():
    data = dump_key(key := key_of("secp256k1"), "nimbus", "cl\u00e9 \ufb01\x7f")
    assert load_key(data, "cle\u0301 fi") == key


def test_scrypt_past_openssls_bound_agrees_with_it_below(monkeypatch):
    from Crypto.Protocol.KDF import scrypt

    assert cipher._scrypt(b"a", b"b", 16, 1, 2) == scrypt(b"a", b"b", 32, 16, 1, 2)
    assert len(cipher._scrypt(b"a", b"b", 2**16, 1, 1)) == 32


async def test_a_folder_is_a_key_everywhere(quick_cli, tmp_path):
    put(tmp_path / "node", "lighthouse", key := key_of("secp256k1"))
    (tmp_path / "node/config").write_text("not a key of any kind, and long enough to be one")
    before = contents(tmp_path)
    assert (await Identity.load(tmp_path / "node")).peer_id == id_of(key)
    assert quick_cli.ok("init", "node") == str(id_of(key))
    assert quick_cli.ok("sign", "node", "-", stdin=b"a") == key.sign(b"a").hex()
    shown = json.loads(quick_cli.ok("inspect", "node", "--json"))
    assert (shown["program"], shown["decided_by"]) == ("lighthouse", "its place")
    over_it = ("--public", "--force", "-o", "node/beacon/network/key")
    assert "would lose" in quick_cli.fails("convert", "node", "--to", "pem", *over_it)
    assert "never rewritten" in quick_cli.fails("passwd", "node", "--no-password")
    assert contents(tmp_path) == before
    assert not list(tmp_path.rglob("*.lock"))


def test_two_identities_in_a_folder(quick_cli, tmp_path):
    one, two = key_of("secp256k1"), key_of("ed25519")
    put(tmp_path, "geth", one)
    put(tmp_path, "prysm", one)
    assert quick_cli.ok("id", ".") == str(id_of(one))
    put(tmp_path, "substrate", two)
    refusal = quick_cli.fails("id", ".")
    assert all(str(x) in refusal for x in ("nodekey", "secret_ed25519", id_of(one), id_of(two)))
    assert quick_cli.ok("id", ".", "--from", "substrate") == str(id_of(two))
    assert quick_cli.ok("id", ".", "--expect", id_of(two)) == str(id_of(two))


def test_a_programs_file_name_alone_gives_no_type(quick_cli, tmp_path):
    write_secret(tmp_path / "key", dump_key(key_of("secp256k1"), "lighthouse"))
    assert "--type" in quick_cli.fails("id", "key")


def test_a_key_that_merely_lies_at_a_programs_place(quick_cli, tmp_path):
    write_secret(tmp_path / "config", dump_key(key_of("p256"), "pem"))
    assert "name the key's file" in quick_cli.fails("id", ".")
    put(tmp_path, "geth", key := key_of("secp256k1"))
    assert quick_cli.run("id", ".").stdout.split() == [str(id_of(key)).encode()]
    write_secret(tmp_path / "config", b"api_key=" + b"ab" * 32)
    assert quick_cli.ok("id", ".") == str(id_of(key))
    write_secret(tmp_path / "beacon/network/key", key.to_raw() + b"\n")
    assert "where lighthouse keeps 32 raw bytes" in quick_cli.fails("id", ".")


@needs_posix
def test_a_pipe_or_a_dangling_link_in_a_folder(quick_cli, tmp_path):
    os.mkfifo(tmp_path / "config")
    (tmp_path / "network-keys").symlink_to("gone")
    assert "dangling" in quick_cli.fails("id", ".")
