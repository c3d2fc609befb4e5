"""What --force may replace: every command that writes, over every kind of file."""

import asyncio
import json
import os

import pytest

from p2pident import errors, store
from p2pident.formats import dump_key
from p2pident.formats.standard.phrase import new_root
from p2pident.skykey import Skykey, SkykeyManager, decrypt_file, encrypt_file
from p2pident.vault import Vault
from tests.processes import needs_posix
from tests.support import CHEAP, SAMPLES, contents, key_of, write_secret

KEY = key_of("ed25519")
PEM = dump_key(KEY, "pem")
SKYKEY = Skykey.generate("files")
COMMANDS = {
    "private key": ("convert", "-", "--to", "openssh", "--no-password"),
    "derived key": ("phrase", "derive", "root", "m/0h", "--no-password"),
    "phrase": ("convert", "-", "--to", "phrase", "--no-password"),
    "export": ("vault", "export-all", "vault", "--no-password"),
    "public key": ("convert", "-", "--to", "pem", "--public"),
    "bare public key": ("convert", "-", "--to", "raw-public"),
    "record": ("ipns", "sign", "-", "/ipns/example.org"),
    "encrypted file": ("skykey", "encrypt", "store", "files", "root"),
    "decrypted file": ("skykey", "decrypt", "store", "sealed"),
}
PRIVATE = {"private key", "derived key"}
FILES = {
    "vault": ((SAMPLES / "v1.vault").read_bytes(), set()),
    "Skykey store": ((SAMPLES / "skykeys.dat").read_bytes(), set()),
    "export": ((SAMPLES / "v1-user-keys.json").read_bytes(), {"export"}),
    "phrase": (new_root().encode("utf-16"), {"phrase"}),
    "private key": (PEM, PRIVATE),
    "encrypted key": (dump_key(KEY, "p2pident", "a", cost=CHEAP), PRIVATE),
    "damaged key": (PEM[:-40], PRIVATE),
    "bare key": (dump_key(KEY, "raw"), PRIVATE),
    "key in a document": (json.dumps({"key": KEY.to_protobuf().hex()}).encode(), PRIVATE),
    "swarm key": (b"/key/swarm/psk/1.0.0/\n/base16/\n" + b"5a" * 32 + b"\n", set()),
    "public key": (dump_key(key_of("p256").public_key, "pem"), set(COMMANDS)),
    "empty": (b"", set(COMMANDS)),
    "large": (bytes(2**20 + 1), set(COMMANDS)),
}


@pytest.fixture
def inputs(tmp_path):
    async def prepare():
        await Vault.create(tmp_path / "vault", password=None)
        async with (await Vault.open(tmp_path / "vault")).unlock(None) as keys:
            await keys.add("one")
        await SkykeyManager(tmp_path / "store").add(SKYKEY)
        await encrypt_file(SKYKEY, write_secret(tmp_path / "plain", b"hi"), tmp_path / "sealed")

    write_secret(tmp_path / "root", new_root().encode())
    asyncio.run(prepare())


@pytest.mark.parametrize("old", FILES)
def test_a_secret_gives_way_only_to_its_own_kind(quick_cli, tmp_path, inputs, old):
    data, allowed = FILES[old]
    for name, command in COMMANDS.items():
        path = write_secret(tmp_path / "out", data)
        done = quick_cli.run(*command, "-o", "out", "--force", stdin=PEM)
        assert (done.returncode == 0, path.read_bytes() != data) == (name in allowed,) * 2, name
        assert name in allowed or b"would lose" in done.stderr
    assert not list(tmp_path.glob(".*"))


@needs_posix
@pytest.mark.parametrize("output", ["missing/../k.pem", "link"])
def test_however_the_file_is_named(quick_cli, tmp_path, output):
    (tmp_path / "link").symlink_to(write_secret(tmp_path / "k.pem", PEM))
    command = ("convert", "k.pem", "--to", "pem", "--public", "-o", output, "--force")
    assert "would lose" in quick_cli.fails(*command)
    assert (tmp_path / "k.pem").read_bytes() == PEM


def test_an_input_that_does_not_show_its_secret(quick_cli, tmp_path, inputs):
    write_secret(tmp_path / "env", f"A={dump_key(KEY, 'hex').decode()}\nB=1\n".encode())
    before, key = contents(tmp_path), ("env", "--field", "A", "--type", "ed25519")
    for command in (
        ("convert", *key, "--to", "did-key", "-o", "env"),
        ("ipns", "sign", *key, "/ipns/a", "-o", "env"),
        (*COMMANDS["derived key"], "--passphrase-file", "plain", "-o", "plain"),
    ):
        assert "would lose" in quick_cli.fails(*command, "--force")
    assert contents(tmp_path) == before


def test_the_same_bytes_lose_nothing(quick_cli):
    for _ in range(2):
        quick_cli.ok(*COMMANDS["bare public key"], "-o", "out", "--force", stdin=PEM)


async def test_a_key_is_restored_from_its_encrypted_copy(tmp_path):
    await encrypt_file(SKYKEY, write_secret(tmp_path / "copy", PEM), tmp_path / "sealed")
    store.save(tmp_path / "key", key_of("p256"), password=None)
    await decrypt_file(SKYKEY, tmp_path / "sealed", tmp_path / "key", overwrite=True)
    assert store.load(tmp_path / "key") == KEY


async def test_a_secret_that_appears_during_a_long_write(tmp_path):
    def progress(_count):
        write_secret(tmp_path / "out", PEM)

    plain = write_secret(tmp_path / "plain", b"hi")
    with pytest.raises(errors.InvalidArgument, match="would lose"):
        await encrypt_file(SKYKEY, plain, tmp_path / "out", overwrite=True, progress=progress)
    assert sorted(os.listdir(tmp_path)) == ["out", "plain"]
