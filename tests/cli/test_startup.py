"""A command imports only the formats that it needs."""

import subprocess
import sys

import pytest

from p2pident import store
from tests.support import CHEAP, PASSWORD, id_of, key_of

KEY = key_of("ed25519")
LIST_MODULES = """
import atexit, sys
atexit.register(lambda: print(*sys.modules, file=sys.stderr))
from p2pident.cli import main
main()
"""
NOT_NEEDED = {"cryptography", "argon2", "bcrypt", "trio", "multiaddr", "yaml"}
NOT_NEEDED |= {f"p2pident.formats.{name}" for name in ("dep2p", "ethereum", "multikey")}


@pytest.mark.parametrize("argument", ["node.key", "key.bin", "config", str(id_of(KEY)), "--help"])
def test_id_imports_no_other_format(tmp_path, argument):
    store.save(tmp_path / "node.key", KEY, password=PASSWORD, cost=CHEAP)
    store.save(tmp_path / "key.bin", KEY, password=None, format="libp2p")
    store.save(tmp_path / "config", KEY, password=None, format="ipfs-cluster")
    command = [sys.executable, "-c", LIST_MODULES, "id", argument]
    done = subprocess.run(command, cwd=tmp_path, capture_output=True, text=True, check=True)
    assert ("mina" if argument == "--help" else str(id_of(KEY))) in done.stdout
    loaded = set(done.stderr.split())
    assert (loaded & NOT_NEEDED, "nacl.bindings" in loaded) == (set(), True)
