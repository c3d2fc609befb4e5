"""Whether 32 bytes are an Ed25519 seed or a public key, where a format gives both one shape.

One seed in sixteen is a valid point too. Read as public, the secret is printed inside the ID;
a public key read as a seed is an identity that anyone can forge.
"""

from p2pident.errors import PeerIdMismatch
from p2pident.formats import names
from p2pident.formats.base import Key
from p2pident.formats.source import Source
from p2pident.keys import ed25519


def settle(raw: bytes, source: Source) -> tuple[Key, str] | None:
    """The key and what decided, where the bytes, an ID or the value's own name do."""
    if len(raw) != 32 or not (public := ed25519.Public(raw)).is_sound():
        return ed25519.from_seed(raw), "its bytes, which are no public key"
    if source.expect is not None or source.stated_ids:
        seed = ed25519.from_seed(raw)
        if proof := source.vouches_for(seed.public_key):
            return seed, proof
        if proof := source.vouches_for(public):
            return public, proof
    match names.half(source.name):
        case "private":
            return ed25519.from_seed(raw), "its name"
        case "public":
            return public, "its name"
    return None


def check_nothing_was_expected(source: Source) -> None:
    """For a value that is not settled. The usual error would name its ID, and so its secret."""
    if source.expect is not None:
        raise PeerIdMismatch(
            f"expected peer {source.expect}, but the key is not that peer's, whether it is read "
            "as private or as public",
            "check the ID",
        )
