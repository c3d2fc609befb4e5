"""The names that one key has in libp2p and in other networks: the values of `id --as`."""

import hashlib
from collections.abc import Callable
from typing import TYPE_CHECKING, NamedTuple

from p2pident._deferred import Functions
from p2pident.cli import output
from p2pident.cli.inputs import Subject
from p2pident.cli.passwords import PasswordSource
from p2pident.errors import UnsupportedKey
from p2pident.formats.base import Found
from p2pident.formats.programs import table as programs
from p2pident.ids import NodeId, PeerId, to_did_key
from p2pident.keys import PublicKey

if TYPE_CHECKING:
    from p2pident.formats.ethereum import node_id as ethereum
    from p2pident.formats.programs import ckb
else:
    ethereum, ckb = Functions("formats.ethereum.node_id"), Functions("formats.programs.ckb")


class _KeyForm(NamedTuple):
    # Its name in the output of `inspect`.
    field: str
    derive: Callable[[PublicKey], object]
    # The only curve that has this name.
    curve: str | None = None

    def applies_to(self, key: PublicKey) -> bool:
        return self.curve in (None, key.curve)


def _hashed(peer_id: PeerId) -> str:
    key = peer_id.public_key
    return str(peer_id if key is None else PeerId.from_public_key(key, hashed=True))


def _cometbft(key: PublicKey) -> str:
    return hashlib.sha256(key.to_raw()).digest()[:20].hex()


_OF_ID: dict[str, Callable[[PeerId], str]] = {
    "base58": str,
    "cid": PeerId.to_cid,
    "ipns": lambda peer_id: peer_id.to_cid("base36"),
    "hex": lambda peer_id: bytes(peer_id).hex(),
    "hashed": _hashed,
}
_OF_KEY = {
    "did-key": _KeyForm("did_key", to_did_key),
    "node-id": _KeyForm("node_id", NodeId.from_public_key),
    "go-dep2p": _KeyForm(
        "go_dep2p", lambda key: NodeId.from_public_key(key, derivation="go-dep2p")
    ),
    "discv5": _KeyForm("discv5", lambda key: ethereum.node_id(key).hex(), "secp256k1"),
    "enode-key": _KeyForm("enode_key", lambda key: ethereum.coordinates(key).hex(), "secp256k1"),
    "ckb": _KeyForm("ckb", ckb.peer_id, "secp256k1"),
    "cometbft": _KeyForm("cometbft", _cometbft, "Ed25519"),
}
FORMS = (*_OF_ID, *_OF_KEY)
# A secp256k1 key in one of these formats is nearly always an Ethereum node's.
_ETHEREUMS_FORMATS = ("enr", "enode", "ethereum-keystore", "raw", "hex", "raw-public")


def of_subject(form: str, subject: Subject) -> str:
    if form not in _OF_ID:
        return of_key(form, subject.public_key())
    if warning := subject.found.network_id_warning:
        output.warn(warning)
    return _OF_ID[form](subject.peer_id())


def of_key(form: str, key: PublicKey) -> str:
    if form in _OF_ID:
        return _OF_ID[form](PeerId.from_public_key(key))
    if not _OF_KEY[form].applies_to(key):
        raise UnsupportedKey(
            f"--as {form} is for {_OF_KEY[form].curve} keys, and this one is {key.curve or 'RSA'}",
            "`p2pident inspect` shows every name that this key has",
        )
    return str(_OF_KEY[form].derive(key))


def all_of(peer_id: PeerId | None, key: PublicKey | None) -> dict[str, str | None]:
    """Every name, by its field in `inspect`; None where it does not apply or is not known."""
    names = {
        "peer_id" if form == "base58" else form: derive(peer_id) if peer_id else None
        for form, derive in _OF_ID.items()
    }
    for form in _OF_KEY.values():
        names[form.field] = str(form.derive(key)) if key and form.applies_to(key) else None
    return names


def node_id_form(found: Found, key: PublicKey) -> str | None:
    """The form that is called the node ID in the network that this key's file belongs to."""
    if program := programs.BY_NAME.get(found.program or ""):
        return program.node_id_form
    if key.curve == "Ed25519" and found.field == programs.BY_NAME["cometbft"].field:
        return "cometbft"
    return "discv5" if key.curve == "secp256k1" and found.format in _ETHEREUMS_FORMATS else None


def check_stated_key(subject: Subject, password: PasswordSource) -> None:
    """Nothing protects the ID that a Chainlink export states, so use a password that is at hand."""
    if subject.found.format == "chainlink" and password.given:
        subject.key()
