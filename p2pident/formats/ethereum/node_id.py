"""How Ethereum names a key: by its bare point, and by that point's Keccak-256 hash."""

from p2pident.keys import PublicKey, library


def keccak256(data: bytes) -> bytes:
    """Not SHA3-256, which pads differently."""
    from Crypto.Hash import keccak

    return keccak.new(data=data, digest_bits=256).digest()


def coordinates(key: PublicKey) -> bytes:
    """X and Y of a 256-bit curve point, with no prefix byte."""
    numbers = library.public_to(key).public_numbers()  # type: ignore[union-attr]
    return numbers.x.to_bytes(32) + numbers.y.to_bytes(32)  # type: ignore[union-attr]


def node_id(key: PublicKey) -> bytes:
    """The ID of discv4 and discv5. An account's address is its last 20 bytes."""
    return keccak256(coordinates(key))
