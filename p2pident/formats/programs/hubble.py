"""Hubble's identity file, which is what js-libp2p's `exportToProtobuf` makes of a peer ID."""

import re

from p2pident._wire import protobuf
from p2pident.formats.base import Found, Key, damaged, public_half
from p2pident.formats.source import Source
from p2pident.ids import PeerId
from p2pident.keys import PrivateKey, PublicKey

NAME = "hubble"
_WHAT = "Hubble identity"
_ID, _PUBLIC_KEY, _PRIVATE_KEY = 1, 2, 3
_MAX_FIELDS = 8
# The first field is the ID's multihash: an inlined Ed25519 or secp256k1 key, or a SHA-256 hash.
_START = re.compile(rb"\x0a(\x26\x00\x24\x08\x01|\x27\x00\x25\x08\x02|\x22\x12\x20.{32}\x12)", re.S)


def read(source: Source) -> Found | None:
    if (data := next(filter(_START.match, source.blobs.values()), None)) is None:
        return None
    try:
        message = protobuf.Message(data, _MAX_FIELDS)
        peer_id = PeerId(message.last(_ID) or b"")
    except ValueError:
        raise damaged(_WHAT, "it is cut short, or its protobuf does not parse") from None
    private, public = message.last(_PRIVATE_KEY), message.last(_PUBLIC_KEY)
    if public is None:
        raise damaged(_WHAT, "it has no public key")
    stated = PublicKey.from_protobuf(public)
    key: Key = stated if private is None else PrivateKey.from_protobuf(private)
    if public_half(key) != stated or not peer_id.matches(stated, allow_hashed=True):
        raise damaged(_WHAT, "its keys and its peer ID disagree")
    hashed_id = None if peer_id.matches(stated) else peer_id
    return Found(NAME, key, hashed_id=hashed_id, evidence="the file states its peer ID")
