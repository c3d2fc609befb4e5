"""DeP2P's node ID: 32 bytes, for routing by XOR distance."""

import hashlib
from typing import Literal, Self

from p2pident._wire import multibase
from p2pident.errors import InvalidArgument, InvalidId
from p2pident.ids.base import BaseId, pasted
from p2pident.keys import KeyType, PublicKey
from p2pident.keys.secret import as_bytes

GO_DEP2P_TYPES = {KeyType.RSA: 1, KeyType.ED25519: 2, KeyType.SECP256K1: 3, KeyType.ECDSA: 4}


def go_dep2p_frame(key_type: KeyType, raw: bytes) -> bytes:
    """A public key as go-dep2p marshals it."""
    return bytes([GO_DEP2P_TYPES[key_type]]) + len(raw).to_bytes(4) + raw


class NodeId(BaseId):
    """A node's name in DeP2P. It is immutable and ordered, and `str()` gives base58.

    Args:
        digest: The ID's 32 bytes. For text, use `parse`.
    """

    __slots__ = ()

    def __init__(self, digest: bytes) -> None:
        digest = as_bytes(digest, "NodeId.parse(text) or NodeId.from_public_key(key)")
        if len(digest) != 32:
            raise InvalidId(
                f"a node ID is 32 bytes, not {len(digest)}",
                "text that starts with 12D3KooW or Qm is a peer ID, for PeerId.parse",
            )
        self._bytes, self._text = digest, None

    @classmethod
    def from_public_key(
        cls, public_key: PublicKey, *, derivation: Literal["spec", "go-dep2p"] = "spec"
    ) -> Self:
        """Compute a key's node ID.

        Args:
            public_key: The key.
            derivation: "spec" hashes the raw key. "go-dep2p" hashes its type and length too.

        Returns:
            The ID.
        """
        from p2pident.keys import bare

        if not isinstance(public_key, PublicKey):
            raise InvalidArgument("a node ID comes from a PublicKey", "pass key.public_key")
        raw = bare.public_bytes(public_key)
        if derivation == "go-dep2p":
            raw = go_dep2p_frame(public_key.key_type, raw)
        elif derivation != "spec":
            raise InvalidArgument("unknown derivation", 'use "spec" or "go-dep2p"')
        return cls(hashlib.sha256(raw).digest())

    @classmethod
    def parse(cls, text: str) -> Self:
        """Read a node ID from text.

        Args:
            text: Base58.

        Returns:
            The ID.

        Raises:
            InvalidId: The text is no node ID.
        """
        text = pasted(text)
        try:
            digest = multibase.decode_base58(text)
        except ValueError as error:
            raise InvalidId(f"not a node ID: {error}", "copy the whole ID") from None
        return cls(digest)

    def short(self) -> str:
        """For logs: the first 8 characters and the last 3."""
        text = str(self)
        return f"{text[:8]}...{text[-3:]}"

    def distance(self, other: "NodeId") -> int:
        """Measure the distance by which nodes are routed to.

        Args:
            other: Another node's ID.

        Returns:
            The XOR of the two IDs, as a big-endian number.
        """
        if not isinstance(other, NodeId):
            raise InvalidArgument("distance is between two NodeIds", "pass the peer's node_id")
        return int.from_bytes(self._bytes) ^ int.from_bytes(other._bytes)
