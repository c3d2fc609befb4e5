"""The answers of Windows, macOS, FAT and systemd, imitated."""

import errno
import hashlib
import importlib
import os
import re
import subprocess
import sys
import types

import pytest

from p2pident import _extras, _shell, errors, store
from p2pident.store import files
from tests.processes import needs_posix
from tests.support import CHEAP, PASSWORD, contents, id_of, key_of, mode_of

KEY = key_of("ed25519")


def failing(number, before=lambda: None):
    def fail(*_):
        before()
        raise OSError(number, os.strerror(number))

    return fail


@pytest.fixture
def path(tmp_path):
    store.save(tmp_path / "node.key", KEY, password=None)
    return tmp_path / "node.key"


def test_a_key_that_is_open_elsewhere(path, monkeypatch):
    before = contents(path.parent)
    monkeypatch.setattr(os, "replace", failing(errno.EACCES))
    with pytest.raises(errors.StorageError, match="another program has it open") as caught:
        store.change_password(path, password=None, new_password=PASSWORD, cost=CHEAP)
    assert "permissions" not in str(caught.value)
    assert contents(path.parent) == before


def test_a_key_is_created_on_fat(tmp_path, monkeypatch):
    monkeypatch.setattr(os, "link", failing(errno.EINVAL))
    key = store.load_or_create(tmp_path / "node.key", password=None)
    assert store.load(tmp_path / "node.key") == key


def test_a_key_that_appears_meanwhile_is_not_replaced_on_fat(path, monkeypatch):
    contested = path.with_name("contested.key")
    monkeypatch.setattr(os, "link", failing(errno.EINVAL, lambda: path.rename(contested)))
    assert store.load_or_create(contested, password=None) == KEY


@pytest.mark.filterwarnings("ignore:using")
@pytest.mark.parametrize("name", ["System Volume Information", "$RECYCLE.BIN", ".Trashes"])
def test_a_drives_root(path, monkeypatch, name):
    (path.parent / name).mkdir()
    scandir, refuse = os.scandir, failing(errno.EACCES)
    monkeypatch.setattr(os, "scandir", lambda x: refuse() if name in str(x) else scandir(x))
    assert store.load(path.parent) == KEY


@pytest.mark.parametrize(
    ("typed", "stored"), [("NODE.KEY", "node.key"), ("cle\u0301", "Cl\u00e9"), ("a", "A")]
)
def test_a_leftover_goes_however_the_path_was_typed(tmp_path, typed, stored):
    with files.staged(tmp_path / typed) as file:
        leftover = tmp_path / os.path.basename(file.name)
    (tmp_path / typed).rename(tmp_path / "other")
    store.save(tmp_path / stored, KEY, password=None)
    older = tmp_path / f".p2pident-{hashlib.sha256(stored.encode()).hexdigest()[:16]}-0.tmp"
    for each in (leftover, older):
        each.write_bytes(b"the unencrypted key")
    store.change_password(tmp_path / stored, password=None, new_password=PASSWORD, cost=CHEAP)
    assert set(contents(tmp_path)) == {"other", stored}


@needs_posix
def test_systemds_credential_needs_no_warning(path, quick_cli, monkeypatch):
    path.chmod(0o440)
    monkeypatch.setenv("CREDENTIALS_DIRECTORY", str(path.parent / "of-another-unit"))
    assert b"other users can read" in quick_cli.run("id", path).stderr
    monkeypatch.setenv("CREDENTIALS_DIRECTORY", str(path.parent))
    assert quick_cli.ok("id", path) == str(id_of(KEY))
    path.chmod(0o444)
    assert b"other users can read" in quick_cli.run("id", path).stderr


@needs_posix
def test_chmod_is_advised_only_where_it_works(path, quick_cli, monkeypatch):
    path.rename(path := path.with_name("it's mine"))
    path.chmod(0o644)
    with monkeypatch.context() as patch:
        patch.setattr(os, "statvfs", lambda _: types.SimpleNamespace(f_flag=os.ST_RDONLY))
        said = quick_cli.run("id", path).stderr.decode()
    assert "mounted read-only" in said
    assert "chmod 600" not in said
    (advice,) = re.findall("`(.*)`", quick_cli.run("id", path).stderr.decode())
    subprocess.run(["sh", "-c", advice], check=True)
    assert mode_of(path) == 0o600


@pytest.mark.parametrize(
    ("word", "quoted"),
    [
        (r"C:\nodes\a.key", r"C:\nodes\a.key"),
        (r"C:\my node\it's.key", r'''"C:\my node\it's.key"'''),
        ("my node\\", r'"my node\\"'),
        ("a&b", '"a&b"'),
        ("%PATH%", '""%"PATH"%""'),
    ],
)
def test_commands_are_quoted_for_cmd_exe(monkeypatch, word, quoted):
    monkeypatch.setattr(sys, "platform", "win32")
    assert _shell.suggested("id", word) == f"`p2pident id {quoted}`"
    assert _extras.how_to_install("tls").endswith('pip install ".[tls]"')


def test_arguments_are_taken_as_typed_on_windows(tmp_path, quick_cli, monkeypatch):
    """Left to itself, click would read `node[1].key` as a pattern, and open `node1.key`."""
    other = key_of("p256")
    for name, key in {"node1.key": other, "node[1].key": KEY, "$NAME.key": KEY}.items():
        store.save(tmp_path / name, key, password=None)
    monkeypatch.setenv("NAME", "node1")
    as_windows = types.SimpleNamespace(**vars(os) | {"name": "nt"})
    for module in ("click.core", "p2pident.cli.app"):
        monkeypatch.setattr(importlib.import_module(module), "os", as_windows)
    assert quick_cli.ok("id", "node[1].key") == quick_cli.ok("id", "$NAME.key") == str(id_of(KEY))
    assert quick_cli.ok("id", "node?.k*") == str(id_of(other))
    assert quick_cli.ok("id", "node[1].k*") == str(id_of(KEY))


@needs_posix
@pytest.mark.parametrize("word", ["a b", "it's", "$HOME", "*", "a\n\x1b'b", "\udcff", ""])
def test_commands_are_quoted_for_a_posix_shell(word):
    line = _shell.command("printf", "%s", word)
    assert line.isprintable()
    assert subprocess.check_output(["bash", "-c", line]) == os.fsencode(word)
