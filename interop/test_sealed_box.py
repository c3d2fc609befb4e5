"""`encrypt` and `decrypt`, in both directions with Go's nacl/box, on fresh keys."""

import os
import subprocess

import pytest

from interop.peer import HERE
from p2pident import Identity, PrivateKey


def go_box(action, key, data):
    command = [HERE / "go/box/box", action, key.hex()]
    return subprocess.run(command, input=data, capture_output=True, timeout=30)


@pytest.mark.parametrize("size", [0, 1, 64, 1_000_000])
def test_both_ways(size):
    identity, message = Identity(PrivateKey.generate()), os.urandom(size)
    assert identity.decrypt(go_box("seal", identity.public_key.to_raw(), message).stdout) == message
    sealed = identity.peer_id.public_key.encrypt(message)
    opened = go_box("open", identity.private_key.to_raw()[:32], sealed)
    assert (opened.returncode, opened.stdout) == (0, message)
    assert b"does not open" in go_box("open", os.urandom(32), sealed).stderr
