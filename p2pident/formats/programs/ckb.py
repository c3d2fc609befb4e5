"""Nervos CKB, whose network uses libp2p's addresses but derives a peer ID in its own way."""

import hashlib

from p2pident.ids import PeerId
from p2pident.keys import PublicKey

NAME = "ckb"


def peer_id(key: PublicKey) -> PeerId:
    """The SHA-256 multihash of the compressed point, where libp2p would inline its protobuf."""
    return PeerId(b"\x12\x20" + hashlib.sha256(key.to_raw()).digest())
