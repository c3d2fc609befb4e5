"""MultiversX's PEM files: the key as hex text, under a label that ends in its public name."""

from p2pident._wire import multibase
from p2pident.formats.base import Found, OtherKey, damaged, only_identity
from p2pident.formats.source import Block, Source
from p2pident.ids import PeerId
from p2pident.keys import bare

NAME = "multiversx"
_LABEL = "PRIVATE KEY for "
# A validator's label ends in hex, and a wallet's in an address.
_P2P_LABEL, _WALLET_LABEL = f"{_LABEL}16U", f"{_LABEL}erd1"


def _read_block(block: Block) -> Found:
    try:
        peer_id = PeerId.parse(block.label.removeprefix(_LABEL))
        scalar = multibase.decode_hex(block.decode().decode())
    except ValueError:
        raise damaged("MultiversX key", "its label is no peer ID, or its body not hex") from None
    key = bare.private_key("secp256k1", scalar)
    if not peer_id.matches(key.public_key):
        raise damaged("MultiversX key", "it is not the key of the peer that its label names")
    return Found(NAME, key, evidence="its PEM label states its peer ID")


def read(source: Source) -> Found | None:
    if not (blocks := [block for block in source.blocks if block.label.startswith(_LABEL)]):
        return None
    if keys := [_read_block(block) for block in blocks if block.label.startswith(_P2P_LABEL)]:
        return only_identity(keys)
    owner = "wallet" if blocks[0].label.startswith(_WALLET_LABEL) else "validator"
    raise OtherKey(
        f"this is a MultiversX {owner}'s key, not the node's identity", "pass config/p2pKey.pem"
    )
