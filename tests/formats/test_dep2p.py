"""A go-dep2p node's identity, its marshalled keys and its signatures."""

import json

import pytest
from hypothesis import given
from hypothesis import strategies as st

from p2pident import errors
from p2pident.formats import describe_key, dump_key, load_key
from p2pident.formats.dep2p import signature
from p2pident.formats.source import armor
from p2pident.ids import NodeId
from p2pident.ids.node_id import go_dep2p_frame
from p2pident.keys import bare
from tests.support import id_of, key_of

KINDS = ["ed25519", "secp256k1", "p256", "rsa"]


@pytest.fixture
def node(vectors):
    return json.loads((vectors / "dep2p/node.json").read_text())


def test_the_identity_of_a_real_node(vectors, node):
    identity = node["identity"]
    pem = (vectors / "dep2p" / identity["file"]).read_bytes()
    key = load_key(pem)
    assert str(id_of(key)) == identity["peer_id"]
    assert dump_key(load_key((vectors / "dep2p/ed25519-plain.key").read_bytes()), "go-dep2p") == pem
    assert [load_key(each["pem"]) for each in identity["also_loaded_as_the_same_id"]] == [key, key]


def test_its_marshalled_keys_and_signatures(node):
    for sample in node["keys"]:
        key = load_key(bytes.fromhex(sample["marshal_private_key"]))
        public_key = load_key(sample["marshal_public_key"])
        assert key.public_key == public_key
        assert str(id_of(key)) == sample["peer_id"]
        node_id = NodeId.from_public_key(public_key, derivation="go-dep2p")
        assert str(node_id) == sample["go_dep2p_id"]
        for signed in sample["signatures"]:
            theirs = bytes.fromhex(signed["signature"])
            ours = bytes.fromhex(signed.get("same_as_der", signed["signature"]))
            assert signature.to_libp2p(public_key, theirs) == ours
            assert signature.from_libp2p(public_key, ours) == theirs
            public_key.verify(bytes.fromhex(sample["message"]), ours)


@pytest.mark.parametrize("size", [32, 64, 96])
def test_each_body_that_a_node_loads(size):
    key = key_of("ed25519")
    body = key.to_raw() + key.public_key.to_raw()
    pem = armor("ED25519 PRIVATE KEY", body[:size])
    assert load_key(pem) == load_key(pem, format="dep2p") == key
    assert describe_key(pem).format == "go-dep2p"
    assert (dump_key(key, "go-dep2p") == pem) == (size == 64)


@pytest.mark.parametrize("size", [64, 96])
def test_a_body_whose_halves_differ_is_refused(size):
    with pytest.raises(errors.InvalidKey):
        load_key(armor("ED25519 PRIVATE KEY", key_of("ed25519").to_raw()[: size - 32] + bytes(32)))


def test_a_node_needs_ed25519():
    with pytest.raises(errors.UnsupportedKey, match="Ed25519"):
        dump_key(key_of("p256"), "go-dep2p")


@pytest.mark.parametrize("format", [None, "go-dep2p", "dep2p"])
@pytest.mark.parametrize("kind", KINDS)
def test_the_frame_of_either_half(kind, key, format):
    secret = key.to_raw() if kind == "ed25519" else bare.private_bytes(key)
    assert load_key(go_dep2p_frame(key.key_type, secret), format=format) == key
    public = go_dep2p_frame(key.key_type, bare.public_bytes(key.public_key))
    assert load_key(public, format=format) == key.public_key


@given(st.sampled_from(["secp256k1", "p256"]), st.binary(min_size=64, max_size=64))
def test_any_r_and_s_keep_their_places(kind, compact):
    public_key = key_of(kind).public_key
    converted = signature.to_libp2p(public_key, compact)
    assert signature.from_libp2p(public_key, converted) == compact
    with pytest.raises(errors.InvalidSignature):
        public_key.verify(b"message", converted)
