"""Node key files, written and loaded by the programs' own packages."""

import json
import os

import pytest

from interop.peer import HERE, Peer, Refused, Stack, generate
from p2pident import PeerId, store
from p2pident.errors import WrongPassword
from p2pident.formats import dump_key, load_key
from p2pident.keys import bare

PASSWORD = "twenty characters or more: p\u00e4ss"
FILES = {
    "cometbft": "config/node_key.json",
    "geth": "geth/nodekey",
    "geth-account": "keystore/account",
    "bee": "keys/libp2p_v2.key",
    "chainlink": "export.json",
    "go-waku": "nodekey",
    "defradb": "keys/peer-key",
    "helia": "pkcs8/self.data",
    "w3name": "name.key",
}
# Where a number's sign or a dropped zero would show, and bytes that trimming would take.
STARTS = [b"", b"\0", b"\0\0\x80", b"\x80", b"\xfe", b" \n"]


def cases(program, curve, password=None):
    return [
        pytest.param(program, curve, start, password, id=f"{program}-{curve}-{start.hex()}")
        for start in (STARTS if curve else [b""])
    ]


PLAIN = [*cases("cometbft", "Ed25519"), *cases("geth", "secp256k1"), *cases("w3name", "Ed25519")]
ENCRYPTED = [
    *cases("bee", "P-256", PASSWORD),
    *(
        case
        for curve in ("Ed25519", "secp256k1", None)
        for password in (None, PASSWORD)
        for case in cases("helia", curve, password)
    ),
]
READ_ONLY = [
    *cases("geth-account", "secp256k1", PASSWORD),
    *cases("go-waku", "secp256k1", PASSWORD)[:3],
    *cases("chainlink", "Ed25519", PASSWORD)[:2],
    *cases("defradb", "Ed25519", PASSWORD)[:2],
]
FIELDS = ("program", "curve", "start", "password")


@pytest.fixture(scope="module")
def packages():
    js = Stack("js programs", [HERE / "js/node_modules/.bin/node", HERE / "js/programs.js"])
    with Peer(Stack("go programs", [HERE / "programs/programs"])) as go, Peer(js) as node:
        yield dict.fromkeys(FILES, go) | {"helia": node, "w3name": node}


@pytest.fixture
def key(curve, start):
    if curve is None:
        return generate("rsa")
    return bare.private_key(curve, start + os.urandom(32 - len(start)))


@pytest.fixture
def path(tmp_path, program):
    (tmp_path / FILES[program]).parent.mkdir(exist_ok=True)
    return tmp_path / FILES[program]


@pytest.fixture
def ask(packages, program, path, password):
    def ask(op, **fields):
        request = {"program": program, "path": str(path), "password": password} | fields
        return packages[program].call(op, **request)

    return ask


@pytest.fixture
def theirs(ask, path, key):
    """The program's own file for the key."""
    secret = key.to_raw() if key.public_key.curve == "Ed25519" else bare.private_bytes(key)
    ask("save", private_key=secret, peer_id=str(PeerId.from_public_key(key.public_key)))
    path.chmod(0o600)
    return path.read_bytes()


@pytest.mark.parametrize(FIELDS, PLAIN + ENCRYPTED)
def test_the_program_loads_ours(ask, path, program, key, password):
    store.save(path, key, password=password, format=program)
    assert ask("load")["public_key"] == bare.public_bytes(key.public_key).hex()


@pytest.mark.parametrize(FIELDS, PLAIN + ENCRYPTED)
def test_we_load_the_programs(theirs, tmp_path, path, program, key, password):
    assert load_key(theirs, password, program) == key
    assert store.load(path if program == "w3name" else tmp_path, password=password) == key


@pytest.mark.parametrize(FIELDS, PLAIN)
def test_we_write_the_same_bytes(theirs, program, key):
    assert dump_key(key, program) == theirs


@pytest.mark.parametrize(FIELDS, cases("bee", "P-256", PASSWORD)[:2])
def test_we_write_bees_json_but_for_its_random_parts(theirs, key):
    def hide_random(fields):
        random = ("ciphertext", "iv", "salt", "mac", "id")
        return {name: len(value) if name in random else value for name, value in fields.items()}

    ours = dump_key(key, "bee", PASSWORD)
    assert json.loads(ours, object_hook=hide_random) == json.loads(theirs, object_hook=hide_random)


@pytest.mark.parametrize(FIELDS, READ_ONLY)
def test_we_load_a_file_that_we_do_not_write(theirs, key):
    assert load_key(theirs, PASSWORD) == key
    with pytest.raises(WrongPassword):
        load_key(theirs, "another")


@pytest.mark.parametrize(
    FIELDS, [cases("bee", "P-256", PASSWORD)[0], cases("helia", "Ed25519", PASSWORD)[0]]
)
def test_ours_needs_its_password(ask, path, program, key):
    store.save(path, key, password=PASSWORD, format=program)
    with pytest.raises(Refused):
        ask("load", password=PASSWORD.upper())
