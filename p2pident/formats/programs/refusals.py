"""Programs whose identity we recognise but do not load. Each function raises or returns None."""

import hashlib
import os

from cryptography.hazmat.primitives.asymmetric.ed448 import Ed448PrivateKey

from p2pident.formats.base import OtherKey, UnreadableIdentity
from p2pident.formats.programs.defradb import jwe_header
from p2pident.formats.source import Source
from p2pident.ids import PeerId

_ED448_SIZE = 57
# The start of a public key's protobuf in Quilibrium's fork of go-libp2p: type 4, 57 bytes.
_ED448_PROTOBUF = b"\x08\x04\x12\x39"


def _quilibrium(source: Source) -> None:
    pair = source.blobs.get("hex", b"")
    if len(pair) != 2 * _ED448_SIZE:
        return
    public = Ed448PrivateKey.from_private_bytes(pair[:_ED448_SIZE]).public_key().public_bytes_raw()
    if public == pair[_ED448_SIZE:]:
        peer_id = PeerId(b"\x12\x20" + hashlib.sha256(_ED448_PROTOBUF + public).digest())
        raise UnreadableIdentity(
            f"this is an Ed448 key, which only Quilibrium's fork of libp2p has, of peer {peer_id}",
            "use it with Quilibrium's own `node` program",
        )


def _cosmos_keyring(source: Source) -> None:
    """A ZetaChain client's identity is the account that its config names as AuthzHotkey."""
    header = jwe_header(source)
    if header.get("alg") != "PBES2-HS256+A128KW" or "created" not in header:
        return
    name = os.path.basename(source.file or "")
    hotkey_has_another_name = (
        name.endswith(".info")
        and source.has_neighbour("../config/zetaclient_config.json")
        and not source.has_neighbour("hotkey.info")
    )
    if name == "hotkey.info" or hotkey_has_another_name:
        raise UnreadableIdentity(
            "a ZetaChain client's identity is the account named by AuthzHotkey, in this "
            "encrypted keyring, which p2pident does not open",
            "run `zetacored keys export NAME --unarmored-hex --unsafe`, and pass what it "
            "prints with `key_type=KeyType.SECP256K1`",
        )
    raise OtherKey(
        "this is an account in an encrypted Cosmos SDK keyring, not a node's identity",
        "pass the node's data folder",
    )


def _xmr_btc_swap(source: Source) -> None:
    if source.block("SEED") is not None:
        raise UnreadableIdentity(
            "this looks like xmr-btc-swap's seed, from which it derives both its identity and the "
            "keys to its funds, so p2pident does not read it",
            "take the peer ID from the log of `asb start`",
        )


def _rainbow(source: Source) -> None:
    name = source.name or os.path.basename(source.file or "")
    if name in ("seed", "RAINBOW_SEED") and len(source.blobs.get("base58", b"")) == 32:
        raise UnreadableIdentity(
            "this looks like Rainbow's secret seed, which is no key: Rainbow derives another "
            "identity from it for each --seed-index",
            "take the peer ID from the log of `rainbow`, and keep this file secret",
        )


def read(source: Source) -> None:
    for refuse in (_quilibrium, _cosmos_keyring, _xmr_btc_swap, _rainbow):
        refuse(source)
