"""The py-libp2p example runs in the interop suite, which installs py-libp2p."""

import contextlib
import re
import subprocess
import sys
import threading

import pytest

from p2pident import store
from tests.processes import needs_posix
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


@needs_posix
def test_the_chat_node(monkeypatch, tmp_path):
    def start(name, *addresses):
        command = [sys.executable, "-uW", "error", ROOT / "examples/chat.py", tmp_path / name]
        pipes = dict.fromkeys(("stdin", "stdout", "stderr"), subprocess.PIPE)
        node = nodes.enter_context(subprocess.Popen([*command, *addresses], text=True, **pipes))
        nodes.callback(node.kill)
        (watchdog := threading.Timer(90, node.kill)).start()
        nodes.callback(watchdog.cancel)
        return node, node.stdout.readline().split()[-1]

    def hears(node, *words):
        assert node.stdout.readline() == " ".join(words) + "\n"

    def stop(node):
        node.terminate()
        assert node.wait() == 0
        assert "Traceback" not in node.stderr.read()

    monkeypatch.setenv("P2PIDENT_PASSWORD", PASSWORD)
    with contextlib.ExitStack() as nodes:
        bob, address = start("bob", "/ip4/127.0.0.1/tcp/0")
        alice, hers = start("alice", "/ip4/127.0.0.1/tcp/0", address)
        (where, bobs_id), alices_id = address.split("/p2p/"), hers.split("/p2p/")[1]
        hears(alice, "joined", bobs_id)
        stop(bob)
        hears(alice, "left", bobs_id)
        bob, again = start("bob", where)
        assert again == address
        hears(alice, "joined", bobs_id), hears(bob, "joined", alices_id)
        print("hello\x1b", file=alice.stdin, flush=True)
        hears(bob, f"{alices_id}:", r"'hello\x1b'"), hears(alice, "seen by", bobs_id)
        print("/ban", bobs_id, file=alice.stdin, flush=True)
        hears(alice, "left", bobs_id)
        assert any("does not admit" in line for line in alice.stderr)
        stop(alice), stop(bob)
