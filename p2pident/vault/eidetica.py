"""What the Eidetica crate can read."""

from collections.abc import Iterable

from p2pident._sealing import Argon2Cost
from p2pident._wire import multibase, varint
from p2pident.errors import InvalidArgument, UnsupportedKey
from p2pident.keys import KeyType
from p2pident.vault.entry import KeyEntry

# The crate cannot be told another, though its documents name ours.
EIDETICA_COST = Argon2Cost(memory_kib=19 * 1024, passes=2, lanes=1)
_MAX_DIGEST_SIZE = 64


def _is_cid(text: str) -> bool:
    try:
        if len(text) == 46 and text.startswith("Qm"):
            return multibase.decode_base58(text).startswith(b"\x12\x20")
        cid = multibase.decode(text)
        version, offset = varint.decode(cid)
        for _ in ("codec", "hash function"):
            offset = varint.decode(cid, offset)[1]
        digest, end = varint.read_prefixed(cid, offset)
    except ValueError:
        return False
    return version == 1 and len(digest) <= _MAX_DIGEST_SIZE and end == len(cid)


def check_readable(entries: Iterable[KeyEntry]) -> None:
    remedy = "or export without `eidetica=True`"
    for entry in entries:
        if (key_type := entry.public_key.key_type) is not KeyType.ED25519:
            raise UnsupportedKey(
                f"Eidetica reads only Ed25519 keys, and {entry.name!r} is {key_type}",
                f"move that key to another vault, {remedy}",
            )
        for database in entry.sigkeys:
            if database and not _is_cid(database):
                raise InvalidArgument(
                    f"Eidetica reads only database IDs that are CIDs, and {entry.name!r} is "
                    f"mapped in {database!r}",
                    f"drop that mapping, {remedy}",
                )
