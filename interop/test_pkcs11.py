"""The recipe in docs/hardware.md, from an empty token to a handshake with go-libp2p."""

import os
import re
import subprocess
import sys
from pathlib import Path

import pytest

from interop.peer import HERE
from p2pident import PeerId, PrivateKey
from p2pident.formats import load_key

PAGE = (HERE.parent / "docs/hardware.md").read_text(encoding="utf-8")
RECIPE = "\n".join(re.findall(r"^```shell\n(.*?)^```", PAGE, re.DOTALL | re.MULTILINE))
(PIN,) = re.findall(r" PIN=(\d+)", RECIPE)
STOP_THE_AGENT = """unset SSH_AGENT_PID; trap 'kill ${SSH_AGENT_PID-}' EXIT\n"""
EXPORT_THE_PUBLIC_KEY = 'ssh-keygen -D "$MODULE" > token.pub\n'


def follow(folder, key_type, address):
    assert f"| `{key_type}` |" in PAGE
    script = STOP_THE_AGENT + RECIPE.replace("EC:prime256v1", key_type) + EXPORT_THE_PUBLIC_KEY
    path = f"{Path(sys.executable).parent}{os.pathsep}{os.environ['PATH']}"
    return subprocess.run(
        ["bash", "-euc", script],
        cwd=folder,
        env=os.environ | {"PATH": path, "PEER_ADDRESS": address, "SSH_ASKPASS_REQUIRE": "never"},
        # With no terminal, ssh-add takes the PIN from standard input.
        start_new_session=True,
        input=f"{PIN}\n",
        capture_output=True,
        text=True,
        timeout=120,
    )


@pytest.fixture
def listener(go):
    return go.call("start", private_key=PrivateKey.generate().to_protobuf())


@pytest.mark.parametrize("key_type", ["EC:prime256v1", "rsa:2048"])
def test_a_key_on_a_token_proves_itself_to_go(go, listener, tmp_path, key_type):
    done = follow(tmp_path, key_type, listener["address"])
    assert done.returncode == 0, done.stderr
    assert "never extractable" in done.stdout
    public_key = load_key((tmp_path / "token.pub").read_bytes())
    our_id = str(PeerId.from_public_key(public_key))
    assert done.stdout.splitlines()[-2:] == [our_id, listener["peer_id"]]
    assert go.call("accepted")["peer_id"] == our_id


def test_a_larger_curve_is_refused(listener, tmp_path):
    done = follow(tmp_path, "EC:secp384r1", listener["address"])
    assert done.returncode == 1
    assert "longer hash" in done.stderr
