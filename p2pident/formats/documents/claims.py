"""What a document says of its own key: a peer ID or a public key in a field beside it."""

import contextlib
from collections.abc import Callable
from dataclasses import replace

from p2pident._sealing import KdfLimits, Password
from p2pident.errors import P2PIdentError, PeerIdMismatch
from p2pident.formats import names
from p2pident.formats.base import Found, Key, damaged, public_half
from p2pident.formats.documents.fields import STARTS_AS_ID, Field
from p2pident.formats.source import Source
from p2pident.ids import PeerId
from p2pident.keys import PrivateKey
from p2pident.keys.bare import check_pair

_MAX_CHECKED = 64


def _is_id(field: Field) -> bool:
    # A UUID, or CometBFT's node ID, may be called an ID too.
    looks_like_one = STARTS_AS_ID.match(field.value) and "id" in names.words(field.name)
    return bool(field.value and (looks_like_one or field.name in ("PeerID", "peerId")))


def _is_private_key(field: Field) -> bool:
    words = names.words(field.name) if len(field.value) >= 32 else []
    return "key" in words and not {"private", "priv"}.isdisjoint(words)


def _check_id(field: Field, key: Key) -> PeerId | None:
    """The stated ID, if it is the key's in the older, hashed form."""
    if (stated := field.peer_id) is None:
        raise damaged("document", f"its peer ID, in {field!r}, does not parse")
    own = PeerId.from_public_key(public_half(key))
    if not stated.matches(public_half(key), allow_hashed=True):
        # What was read as a public key may be a seed, which its ID would show.
        whose = f"that of {own}" if isinstance(key, PrivateKey) else "another peer's"
        raise PeerIdMismatch(
            f"the document's ID and key disagree: {field!r} names {stated}, but the key is {whose}",
            "restore the key, or correct the ID",
        )
    return stated if stated != own else None


def _check_public_key(
    field: Field, key: PrivateKey, read: Callable[[Source], Found | None]
) -> None:
    own = frozenset({PeerId.from_public_key(key.public_key)})
    try:
        stated = read(Source(field.value, None, key.key_type, name=field.name, stated_ids=own))
        if stated is not None and stated.public_key is not None:
            check_pair(key, stated.public_key)
    except P2PIdentError as error:
        raise field.named_in(error) from None


class Claims:
    """`read` reads one value in any format."""

    def __init__(self, fields: list[Field], read: Callable[[Source], Found | None]) -> None:
        self._read = read
        self._ids = [each.peer_id for each in fields if each.peer_id is not None]
        self._claims = [
            (each, names.owner(each.name))
            for each in fields
            if _is_id(each) or names.half(each.name) == "public"
        ]
        self._private_keys = [
            each for each in filter(_is_private_key, fields) if not names.other_job(each.name)
        ]

    def all_ids(self) -> frozenset[PeerId]:
        """Whoever's they are: one that fits a reading of the key proves that reading."""
        found = set(self._ids)
        for field, _ in self._claims[:_MAX_CHECKED]:
            with contextlib.suppress(P2PIdentError):
                is_protobuf = field.value.startswith((b"CAESI", b"08011220"))
                stated = self._read(Source(field.value, "libp2p")) if is_protobuf else None
                if stated is not None and stated.public_key is not None:
                    found.add(PeerId.from_public_key(stated.public_key))
        return frozenset(found)

    def beside(self, key: Field) -> list[Field]:
        """Those that speak of the same peer. BOOTSTRAP_PEER_ID is another than NODE_KEY's."""
        owners, parent = [names.owner(key.name)], key.parent
        # A plain PEER_ID is of IPFS_PRIVATE_KEY too, unless it may be of another key.
        if not any(each is not key and each.parent == parent for each in self._private_keys):
            owners.append(set())
        beside = (x for x, owner in self._claims if owner in owners and x.parent == parent)
        return [each for each in beside if each is not key][:_MAX_CHECKED]

    def ids_beside(self, key: Field) -> list[PeerId]:
        return [each.peer_id for each in self.beside(key) if each.peer_id is not None]

    def checked(self, found: Found, field: Field) -> Found:
        """A locked key is checked once it is unlocked."""
        beside = self.beside(field)

        def check(key: Key) -> PeerId | None:
            hashed_id = None
            for each in beside:
                if _is_id(each):
                    hashed_id = _check_id(each, key) or hashed_id
                elif isinstance(key, PrivateKey):
                    _check_public_key(each, key, self._read)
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
