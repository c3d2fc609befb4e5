"""The identity layer for peer-to-peer nodes: keys, libp2p peer IDs and handshakes."""

from typing import TYPE_CHECKING

from p2pident import _deferred
from p2pident._version import __version__ as __version__
from p2pident.errors import InvalidSignature, P2PIdentError
from p2pident.ids import NodeId, PeerId
from p2pident.keys import KeyType, PrivateKey, PublicKey, Signer

__all__ = [
    "Identity",
    "InvalidSignature",
    "KeyType",
    "NodeId",
    "P2PIdentError",
    "PeerId",
    "PrivateKey",
    "PublicKey",
    "Signer",
]

if TYPE_CHECKING:
    from p2pident.identity import Identity
else:
    # Identity brings the key formats with it, which a program that only wants IDs can skip.
    __getattr__ = _deferred.exports(__name__, {"Identity": "identity"})
