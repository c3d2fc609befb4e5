"""The names that a public key goes by."""

from p2pident.ids.did_key import from_did_key, to_did_key
from p2pident.ids.node_id import NodeId
from p2pident.ids.peer_id import PeerId

__all__ = ["NodeId", "PeerId", "from_did_key", "to_did_key"]
