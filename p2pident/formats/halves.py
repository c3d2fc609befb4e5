"""Whether 32 bytes are an Ed25519 seed or a public key, where a format gives both one shape.

One seed in sixteen is a valid point too. Read as public, the secret is printed inside the ID;
a public key read as a seed is an identity that anyone can forge.
"""

from p2pident.errors import PeerIdMismatch
from p2pident.formats import names
from p2pident.formats.base import Found, Key
from p2pident.formats.source import Source
from p2pident.keys import PublicKey, ed25519


def public_or_seed(raw: bytes, source: Source) -> tuple[Key, str] | None:
    """The key and what decided, where the bytes, an ID or the value's own name do."""
    if len(raw) != 32 or not ed25519.is_point(raw):
        return ed25519.from_seed(raw), "its bytes, which are no public key"
    public = ed25519.Public(raw)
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


def named_half(source: Source) -> str | None:
    """The half that the nearest name gives: the value's own, its section's or its file's."""
    return names.half(source.name) or names.half(source.section) or names.half_of_file(source.file)


def is_named_secret(source: Source) -> bool:
    return named_half(source) in ("private", "both")


def is_meant_as_public(source: Source) -> bool:
    """Whether a name says public, or nothing says private of an argument or a line of a list."""
    half = named_half(source)
    return half == "public" or (half is None and (source.file is None or source.is_line))


def as_public(format: str, key: PublicKey, source: Source, *, is_sure: bool = False) -> Found:
    """Bytes that an option calls public, and that could be a secret all the same.

    Our own refusals suggest such options, so the option alone does not spare the warning.
    `is_sure` spares it unless a name says that the bytes are private.
    """
    is_sure = (is_sure and not is_named_secret(source)) or is_meant_as_public(source)
    warning = None
    if not (is_sure or source.vouches_for(key)):
        check_nothing_was_expected(source)
        doubt = "its name says private" if is_named_secret(source) else "a secret looks the same"
        warning = (
            f"this is read as a public key, but {doubt}; if it is a secret, any output holds the "
            "secret, so share none; if it is public, give its file a name that ends in .pub"
        )
    decided_by = "--from" if source.format else None
    return Found(format, key, decided_by=decided_by, warning=warning)


def check_nothing_was_expected(source: Source) -> None:
    """For a value that may be either half. The usual error would name its ID, and so its secret."""
    if source.expect is not None:
        raise PeerIdMismatch(
            f"expected peer {source.expect}, but the key is not that peer's",
            "check the ID, and the key's format",
        )
