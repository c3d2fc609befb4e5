"""The py-libp2p example runs in the interop suite, which installs py-libp2p."""

import re
import subprocess
import sys

import pytest

from p2pident import store
from tests.support import PASSWORD, ROOT, id_of


@pytest.fixture
def run(monkeypatch):
    monkeypatch.setenv("P2PIDENT_PASSWORD", PASSWORD)

    def run(name, *arguments):
        command = [sys.executable, "-W", "error", ROOT / "examples" / name, *arguments]
        return subprocess.check_output(command, text=True, timeout=120)

    return run


def test_the_demo_keeps_its_ids(run, tmp_path):
    first, second = run("demo.py", tmp_path), run("demo.py", tmp_path)
    alice, bob = re.findall(r"peer ID (\w+)", first)
    assert re.findall(r" ID (\w+)", first) == re.findall(r" ID (\w+)", second)
    assert f"bob got 'hello, bob' from {alice}\nalice got 'hello, alice' from {bob}\n" in second


@pytest.mark.parametrize("name", ["trio_node.py", "asyncio_node.py"])
def test_the_echo_nodes(run, tmp_path, name):
    printed = run(name, tmp_path / "key")
    assert f"/p2p/{id_of(store.load(tmp_path / 'key', password=PASSWORD))}\n" in printed
    assert printed.endswith("friend: echoed\nstranger: turned away\n")


def test_tls_node(run):
    expected = r"we are (\w+)\ntls over tcp: hello, \1\ntls over quic-v1: hello, \1\n"
    assert re.fullmatch(expected, run("tls_node.py"))
