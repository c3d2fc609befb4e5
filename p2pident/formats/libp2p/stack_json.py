"""Kubo's config and js-libp2p's peer ID JSON: a base64 protobuf beside the ID that it claims."""

from p2pident.errors import InvalidId, PeerIdMismatch, PrivateKeyRequired
from p2pident.formats.base import Found, Key, damaged, public_half
from p2pident.formats.source import Source, base64_field
from p2pident.ids import PeerId
from p2pident.keys import PrivateKey, PublicKey
from p2pident.keys.library import check_pair


def _check_claim(claimed: object, key: Key, what: str) -> None:
    if claimed in (None, ""):
        return
    try:
        peer_id = PeerId.parse(str(claimed))
    except InvalidId:
        raise damaged(what, "its peer ID does not parse") from None
    if not peer_id.matches(public_half(key), allow_hashed=True):
        raise PeerIdMismatch(
            f"the {what}'s ID and key disagree: it names {peer_id}, but the key is that of "
            f"{PeerId.from_public_key(public_half(key))}; restore the key, or correct the ID"
        )


def read_kubo_config(source: Source) -> Found | None:
    identity, what = source.json.get("Identity"), "Kubo config"
    if not isinstance(identity, dict):
        return None
    if not identity.get("PrivKey"):
        raise PrivateKeyRequired(
            "the Kubo config has no Identity.PrivKey, which `ipfs config show` leaves out; "
            "pass the config file itself"
        )
    key = PrivateKey.from_protobuf(base64_field(identity, "PrivKey", what))
    _check_claim(identity.get("PeerID"), key, what)
    return Found("kubo-config", key)


def read_js_peer_id(source: Source) -> Found | None:
    fields, what = source.json, "js-libp2p peer ID file"
    key: Key | None = None
    if fields.get("pubKey"):
        key = PublicKey.from_protobuf(base64_field(fields, "pubKey", what))
    if fields.get("privKey"):
        private_key = PrivateKey.from_protobuf(base64_field(fields, "privKey", what))
        key = check_pair(private_key, public_half(key or private_key))
    if key is None:
        return None
    _check_claim(fields.get("id"), key, what)
    return Found("js-peer-id", key)
