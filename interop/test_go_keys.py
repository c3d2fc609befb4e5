"""Keys, IDs and signatures, in both directions with go-libp2p, on fresh keys."""

import os

import pytest

from interop.peer import Refused
from p2pident import InvalidSignature, PeerId, PrivateKey, PublicKey

DETERMINISTIC = ("ed25519", "secp256k1", "rsa")


def description(key):
    peer_id = PeerId.from_public_key(key.public_key)
    return {
        "private_key": key.to_protobuf().hex(),
        "public_key": key.public_key.to_protobuf().hex(),
        "peer_id": str(peer_id),
        "cid": peer_id.to_cid(),
    }


@pytest.mark.parametrize("_", range(5))
def test_we_read_gos_keys(go, kind, _):
    theirs = go.call("generate", kind=kind)
    key = PrivateKey.from_protobuf(bytes.fromhex(theirs["private_key"]))
    assert description(key) == theirs
    assert PublicKey.from_protobuf(bytes.fromhex(theirs["public_key"])) == key.public_key
    assert PeerId.parse(theirs["cid"]) == PeerId.parse(theirs["peer_id"])


@pytest.mark.parametrize("_", range(5))
def test_go_reads_our_keys(go, key, _):
    assert go.call("read_private_key", private_key=key.to_protobuf()) == description(key)
    peer_id = PeerId.from_public_key(key.public_key)
    assert go.call("parse_id", text=peer_id.to_cid("base36"))["peer_id"] == str(peer_id)


@pytest.mark.parametrize("size", [0, 1, 64, 100_000])
def test_signatures(go, kind, key, size):
    message, public_key = os.urandom(size), key.public_key.to_protobuf()
    ours = key.sign(message)
    reply = go.call("sign", private_key=key.to_protobuf(), message=message)
    theirs = bytes.fromhex(reply["signature"])
    key.public_key.verify(message, theirs)
    go.call("verify", public_key=public_key, message=message, signature=ours)
    assert (ours == theirs) == (kind in DETERMINISTIC)
    with pytest.raises(InvalidSignature):
        key.public_key.verify(message + b"!", theirs)
    with pytest.raises(Refused):
        go.call("verify", public_key=public_key, message=message + b"!", signature=ours)
