"""The forms in which `id` prints a peer."""

from collections.abc import Callable

from p2pident.cli.inputs import Subject
from p2pident.ids import NodeId, PeerId, to_did_key
from p2pident.keys import PublicKey


def _hashed(peer_id: PeerId) -> str:
    key = peer_id.public_key
    return str(peer_id if key is None else PeerId.from_public_key(key, hashed=True))


_OF_ID: dict[str, Callable[[PeerId], str]] = {
    "base58": str,
    "cid": PeerId.to_cid,
    "ipns": lambda peer_id: peer_id.to_cid("base36"),
    "hex": lambda peer_id: bytes(peer_id).hex(),
    "hashed": _hashed,
}
_OF_KEY: dict[str, Callable[[PublicKey], str]] = {
    "did-key": to_did_key,
    "node-id": lambda key: str(NodeId.from_public_key(key)),
    "go-dep2p": lambda key: str(NodeId.from_public_key(key, derivation="go-dep2p")),
}
FORMS = (*_OF_ID, *_OF_KEY)


def of_subject(form: str, subject: Subject) -> str:
    return _OF_ID[form](subject.peer_id()) if form in _OF_ID else of_key(form, subject.public_key())


def of_key(form: str, key: PublicKey) -> str:
    return _OF_ID[form](PeerId.from_public_key(key)) if form in _OF_ID else _OF_KEY[form](key)
