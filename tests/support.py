"""Values and helpers that several test files use."""

import base64
import functools
import hashlib
import json
import os
from pathlib import Path

from p2pident import PeerId, PrivateKey
from p2pident.formats import Argon2Cost
from p2pident.formats.source import armor

ROOT = Path(__file__).parent.parent
SAMPLES = ROOT / "tests/samples"
CHEAP = Argon2Cost(memory_kib=8, passes=1, lanes=1)
PASSWORD = "correct horse"
GO_VECTORS = {
    v["kind"]: v for v in json.loads((ROOT / "interop/vectors/go-libp2p.json").read_text())
}
KINDS = list(GO_VECTORS)
IS_POSIX = os.name == "posix"


def key_of(kind):
    """A fixed key, in an object of the caller's own."""
    return PrivateKey.from_protobuf(bytes.fromhex(GO_VECTORS[kind]["private_key"]))


def id_of(key):
    return PeerId.from_public_key(getattr(key, "public_key", key))


def flip(data, index, bit=0):
    changed = bytearray(data)
    changed[index] ^= 1 << bit
    return bytes(changed)


def body_of(block):
    return base64.b64decode(b"".join(block.splitlines()[1:-1]))


def node_key_of(body):
    """A node key file around any bytes, with the right checksum."""
    return armor("P2PIDENT KEY", body + hashlib.sha256(body).digest()[:8])


def mode_of(path):
    return path.stat().st_mode & 0o777


def write_secret(path, data):
    path.parent.mkdir(parents=True, exist_ok=True)
    with open(path, "wb", opener=functools.partial(os.open, mode=0o600)) as file:
        file.write(data)
    return path


def contents(folder):
    """Every file under a folder, but for locks."""
    paths = (path for path in folder.rglob("*") if path.is_file() and path.suffix != ".lock")
    return {path.name: path.read_bytes() for path in paths}


class CountingSigner:
    """A Signer that is no PrivateKey."""

    def __init__(self, key):
        self.public_key, self._key, self.count = key.public_key, key, 0

    def sign(self, message):
        self.count += 1
        return self._key.sign(message)
