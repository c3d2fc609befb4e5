"""What a document says of its own key: a peer ID or a public key in a field beside it."""

import re
from collections.abc import Callable
from dataclasses import replace

from p2pident._sealing import KdfLimits, Password
from p2pident.errors import InvalidId, PeerIdMismatch
from p2pident.formats import names
from p2pident.formats.base import Found, damaged
from p2pident.formats.documents.fields import Field
from p2pident.formats.source import Source
from p2pident.ids import PeerId
from p2pident.keys import PrivateKey, PublicKey
from p2pident.keys.library import check_pair

_STARTS_AS_ID = re.compile(rb"\s*(12D3|16Ui|Qm|ba[fg]|k51|k2k|kzw)\w{8}")


def peer_id_in(field: Field) -> PeerId | None:
    try:
        return PeerId.parse(field.value.decode()) if _STARTS_AS_ID.match(field.value) else None
    except (InvalidId, UnicodeDecodeError):
        return None


def _beside(key_field: Field, fields: list[Field]) -> list[Field]:
    """The fields that speak of the same peer. BOOTSTRAP_PEER_ID is another than NODE_KEY's."""
    siblings = [x for x in fields if x.parent == key_field.parent and x is not key_field]
    owners = [names.owner(key_field.name)]
    # A plain PEER_ID is of IPFS_PRIVATE_KEY too, unless there is another key that it may be of.
    if not any(names.half(x.name) == "private" and "key" in names.words(x.name) for x in siblings):
        owners.append(set())
    return [each for each in siblings if each.value and names.owner(each.name) in owners]


def own_ids(key_field: Field, fields: list[Field]) -> tuple[PeerId, ...]:
    named = (each for each in _beside(key_field, fields) if "id" in names.words(each.name))
    return tuple(filter(None, map(peer_id_in, named)))


def _check_id(field: Field, key: PublicKey, is_private: bool) -> PeerId | None:
    """The stated ID, if it is the key's in the older, hashed form."""
    if (stated := peer_id_in(field)) is None:
        # A UUID, or CometBFT's node ID, may be called an ID too.
        if _STARTS_AS_ID.match(field.value) or field.name in ("PeerID", "peerId"):
            raise damaged("document", f"its peer ID, in {field!r}, does not parse")
        return None
    own = PeerId.from_public_key(key)
    if not stated.matches(key, allow_hashed=True):
        # What was read as a public key may be a seed, which its ID would show.
        whose = f"that of {own}" if is_private else "another peer's"
        raise PeerIdMismatch(
            f"the document's ID and key disagree: {field!r} names {stated}, but the key is "
            f"{whose}; restore the key, or correct the ID"
        )
    return stated if stated != own else None


def checked(
    found: Found, key_field: Field, fields: list[Field], read: Callable[[Source], Found | None]
) -> Found:
    beside = _beside(key_field, fields)

    def check(key: PrivateKey | PublicKey) -> PeerId | None:
        hashed_id, is_private = None, isinstance(key, PrivateKey)
        public_key = key.public_key if isinstance(key, PrivateKey) else key
        for field in beside:
            if names.half(field.name) == "public" and isinstance(key, PrivateKey):
                vouched = (PeerId.from_public_key(public_key),)
                source = Source(
                    field.value, None, key.key_type, name=field.name, stated_ids=vouched
                )
                if (stated := read(source)) and stated.public_key:
                    check_pair(key, stated.public_key)
            elif "id" in names.words(field.name):
                hashed_id = _check_id(field, public_key, is_private) or hashed_id
        return hashed_id

    def unlock(password: Password, limits: KdfLimits) -> PrivateKey:
        assert found.unlock is not None
        check(key := found.unlock(password, limits))
        return key

    return replace(
        found,
        hashed_id=None if found.key is None else check(found.key),
        unlock=None if found.unlock is None else unlock,
    )
