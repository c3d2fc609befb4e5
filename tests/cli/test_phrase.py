"""Backing a key up as words, and deriving keys from a root."""

import re

import pytest

from p2pident import KeyType, store
from p2pident.formats import derive_key, describe_key, dump_key
from tests.formats.test_phrase import PHRASE, WORDS
from tests.support import IS_POSIX, PASSWORD, contents, id_of, key_of, mode_of, write_secret

DERIVE = ("phrase", "derive", "root", "m/0'/7'", "-o")


@pytest.fixture(autouse=True)
def root(tmp_path):
    write_secret(tmp_path / "root", PHRASE.encode())


def test_a_backup_restores_by_the_options_that_it_names(cli, tmp_path):
    key = key_of("secp256k1")
    write_secret(tmp_path / "key", dump_key(key, "libp2p"))
    assert "--no-password" in cli.fails("convert", "key", "--to", "phrase")
    backup = cli.run("convert", "key", "--to", "phrase", "--no-password")
    assert len(backup.stdout.split()) == 24
    options = re.search("--from phrase --type secp256k1 --expect \\w+", backup.stderr.decode())[0]
    assert cli.ok("id", "-", *options.split(), stdin=backup.stdout) == str(id_of(key))
    as_default = ("id", "-", "--from", "phrase", "--expect", id_of(key))
    assert "expected peer" in cli.fails(*as_default, stdin=backup.stdout)


@pytest.mark.parametrize(
    "arguments",
    [
        ["id", "root"],
        ["id", PHRASE],
        ["id", *WORDS],
        WORDS,
        ["phrase", *WORDS[:12]],
        ["phrase", "derive", PHRASE, "m/0h", "-o", "key"],
        ["init", ",".join(WORDS), "--no-password"],
        ["id", "root", f"--type={PHRASE}"],
    ],
    ids=lambda arguments: " ".join(arguments)[:24],
)
def test_words_are_never_shown_nor_given_a_meaning(cli, tmp_path, arguments):
    line = cli.fails(*arguments)
    assert re.search("--from phrase.*phrase derive", line)
    assert not set(re.findall("[a-z]+", line)) & set(WORDS)
    assert list(contents(tmp_path)) == ["root"]


def test_names_made_of_words_are_no_phrase(cli):
    files = ["old-team-vault.pass", "/home/main/work/test/key", "backup/first_node_copy.key"]
    line = cli.fails("convert", files[1], "--to", "phrase", "-o", files[2], "--comment", files[0])
    assert "does not exist" in line


def test_new(cli, tmp_path):
    printed = cli.ok("phrase", "new")
    assert len(printed.split()) == 24
    assert "--no-password" in cli.fails("phrase", "new", "-o", "another")
    assert cli.ok("phrase", "new", "-o", "another", "--no-password") == ""
    assert derive_key((tmp_path / "another").read_bytes(), "m") != derive_key(printed, "m")
    assert not IS_POSIX or mode_of(tmp_path / "another") == 0o600
    assert "exists" in cli.fails("phrase", "new", "-o", "root", "--no-password")


def test_derive_writes_an_encrypted_node_key(cli, tmp_path):
    key = derive_key(PHRASE, "m/0h/7h")
    assert "--no-password" in cli.fails(*DERIVE, "key")
    assert cli.ok(*DERIVE, "key", password=PASSWORD) == str(id_of(key))
    assert describe_key((tmp_path / "key").read_bytes()).encrypted
    assert store.load(tmp_path / "key", password=PASSWORD) == key


def test_derive_with_a_type_and_a_passphrase(cli, tmp_path):
    write_secret(tmp_path / "extra", "caf\u00e9\r\n".encode())
    key = derive_key(PHRASE, "m/0h/7h", KeyType.ECDSA, "cafe\u0301")
    options = ("--type", "ecdsa", "--passphrase-file", "extra", "--expect", id_of(key))
    assert cli.ok(*DERIVE, "key", *options, new_password=PASSWORD) == str(id_of(key))
    assert store.load(tmp_path / "key", password=PASSWORD) == key


def test_derive_loses_nothing(cli, tmp_path):
    write_secret(tmp_path / "old", b"an old key")
    before = contents(tmp_path)
    assert "--force" in cli.fails(*DERIVE, "old", "--no-password")
    assert "lose the phrase" in cli.fails(*DERIVE, "root", "--no-password", "--force")
    other = ("--expect", id_of(key_of("ed25519")))
    assert "expected peer" in cli.fails(*DERIVE, "old", "--no-password", "--force", *other)
    assert contents(tmp_path) == before


def test_a_path_whose_quotes_the_shell_took(cli):
    arguments = ("phrase", "derive", "root", "m/0/7", "-o", "key", "--no-password")
    assert "hardened" in cli.fails(*arguments)
    assert b"no step of the path is hardened" in cli.run(*arguments, "--type", "secp256k1").stderr


def test_derive_can_run_twice(quick_cli, tmp_path):
    peer_id = quick_cli.ok(*DERIVE, "key", password=PASSWORD)
    write_secret(tmp_path / "public", dump_key(derive_key(PHRASE, DERIVE[3]).public_key, "pem"))
    before = contents(tmp_path)
    assert quick_cli.ok(*DERIVE, "key", password=PASSWORD) == peer_id
    assert "wrong password" in quick_cli.fails(*DERIVE, "key", password="another")
    assert "exists" in quick_cli.fails("phrase", "derive", "root", "m/8h", "-o", "key")
    assert "exists" in quick_cli.fails(*DERIVE, "public", "--no-password")
    assert contents(tmp_path) == before
    assert {quick_cli.ok(*DERIVE, "plain", "--no-password") for _ in range(2)} == {peer_id}
    assert b"not encrypted" in quick_cli.run(*DERIVE, "plain", password=PASSWORD).stderr
