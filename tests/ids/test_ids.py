import hashlib
import pickle
import subprocess
import sys

import base58
import pytest
from hypothesis import given
from hypothesis import strategies as st

from p2pident import KeyType, NodeId, PeerId, PublicKey
from p2pident._wire import multibase
from p2pident.errors import InvalidArgument, InvalidId, UnsupportedKey
from p2pident.ids import from_did_key, to_did_key
from tests.support import KINDS, id_of, key_of

PEER = id_of(key_of("ed25519"))
digests = st.binary(min_size=32, max_size=32)


class KeyOfSize(PublicKey):
    """No real key type has a protobuf near the boundary."""

    _type, curve, _is_signature = KeyType.ED25519, None, None

    def __init__(self, protobuf_size):
        self._raw = bytes(protobuf_size - 4)


def test_the_inlining_boundary():
    short, long = KeyOfSize(42), KeyOfSize(43)
    assert bytes(id_of(short)) == b"\x00\x2a" + short.to_protobuf()
    assert bytes(id_of(long)) == b"\x12\x20" + hashlib.sha256(long.to_protobuf()).digest()
    with pytest.raises(InvalidId):
        PeerId.from_bytes(b"\x00\x2b" + long.to_protobuf())


def test_every_spelling_is_the_same_id(kind, key):
    peer_id = id_of(key)
    assert peer_id.to_cid().startswith("bafz")
    for text in (
        str(peer_id),
        peer_id.to_cid(),
        peer_id.to_cid("base36"),
        peer_id.to_cid().upper(),
    ):
        assert PeerId.parse(text) == peer_id
    assert PeerId.from_bytes(bytes(peer_id)) == pickle.loads(pickle.dumps(peer_id)) == peer_id
    assert peer_id.public_key == (key.public_key if kind in ("ed25519", "secp256k1") else None)


@pytest.mark.parametrize(
    "form",
    [
        "/p2p/{}",
        "p2p_{}",
        "/ipfs/{}",
        "/ipns/{}/",
        ' "{}"\r\n',
        "\ufeff{}\u200b",
        "'/p2p/{}'",
        "\u201c{}\u201d",
    ],
)
def test_pasted_ids(form):
    assert PeerId.parse(form.format(PEER)) == PeerId.parse(form.format(PEER.to_cid())) == PEER


@pytest.mark.parametrize(
    "text", ["", "hello", "Qm", str(PEER)[:-1], f"{PEER}1", f"{PEER} {PEER}", "1" * 512, "\ud800"]
)
def test_text_that_is_no_id(text):
    with pytest.raises(InvalidId):
        PeerId.parse(text)


def test_a_content_cid_is_named():
    with pytest.raises(InvalidId, match=r"names content \(dag-pb\)"):
        PeerId.parse(multibase.encode(b"\x01\x70\x12\x20" + bytes(32), "base32"))


def test_the_length_limit():
    assert PeerId.parse(str(PEER).ljust(512)) == PEER
    with pytest.raises(InvalidId, match="limit of 512"):
        PeerId.parse(str(PEER).ljust(513))


def test_matching(key):
    hashed = PeerId.from_public_key(key.public_key, hashed=True)
    assert id_of(key).matches(key.public_key)
    assert hashed.matches(key.public_key, allow_hashed=True)
    assert hashed.matches(key.public_key) == (id_of(key).public_key is None)
    assert not hashed.matches(KeyOfSize(36), allow_hashed=True)


def test_a_private_key_never_becomes_an_id():
    for derive in (PeerId.from_public_key, NodeId.from_public_key, to_did_key):
        with pytest.raises(InvalidArgument):
            derive(key_of("secp256k1"))


def test_ids_sort_by_their_bytes():
    ids = [id_of(key_of(kind)) for kind in KINDS]
    assert [bytes(each) for each in sorted(ids)] == sorted(map(bytes, ids))


@given(digests)
def test_peer_id_text_is_base58(digest):
    for multihash in (b"\x12\x20" + digest, b"\x00\x20" + digest):
        text = base58.b58encode(multihash).decode()
        assert (str(PeerId.from_bytes(multihash)), bytes(PeerId.parse(text))) == (text, multihash)


def test_node_id():
    public_key = key_of("ed25519").public_key
    node_id = NodeId.from_public_key(public_key)
    assert bytes(node_id) == hashlib.sha256(public_key.to_raw()).digest()
    assert node_id.short() == f"{str(node_id)[:8]}...{str(node_id)[-3:]}"
    with pytest.raises(InvalidId, match="is a peer ID"):
        NodeId.parse(str(PEER))


@given(digests, digests)
def test_node_id_text_and_distance(first, second):
    one, other = NodeId.from_bytes(first), NodeId.from_bytes(second)
    assert NodeId.parse(str(one)) == one
    xor = bytes(a ^ b for a, b in zip(first, second, strict=True))
    assert one.distance(other) == other.distance(one) == int.from_bytes(xor)


def test_did_key(kind, key):
    starts = {"ed25519": "z6Mk", "secp256k1": "zQ3s", "p256": "zDn", "p384": "z82", "p521": "z2J9"}
    text = to_did_key(key.public_key)
    assert text.startswith("did:key:" + starts.get(kind, "z4MX"))
    assert from_did_key(text) == from_did_key(f"{text}#{text[8:]}") == key.public_key


def test_a_did_key_of_another_kind():
    with pytest.raises(UnsupportedKey):
        from_did_key("did:key:" + multibase.encode(b"\xec\x01" + bytes(32), "base58btc"))
    with pytest.raises(InvalidId):
        from_did_key("did:web:localhost")


def test_importing_peer_id_loads_no_heavy_library():
    code = "import sys; from p2pident import PeerId; print(*sys.modules)"
    loaded = set(subprocess.check_output([sys.executable, "-c", code], text=True).split())
    assert "p2pident.ids" in loaded
    assert not loaded & {
        "trio",
        "cryptography",
        "nacl",
        "multiaddr",
        "argon2",
        "click",
        "pydantic_core",
    }
