"""Peer records sound and forged, for the live cases and the vectors alike."""

from collections.abc import Callable

from p2pident._wire import protobuf
from p2pident.conformance.proofs import damaged, generate, id_of
from p2pident.keys import PrivateKey
from p2pident.records import Envelope, PeerRecord

ADDRESSES = ["/ip4/127.0.0.1/tcp/4001", "/dns4/localhost/tcp/4002"]
_PAYLOAD_TYPE, _PAYLOAD = 2, 3
_LEGACY_TYPE = b"/libp2p/routing-state-record"


def record_of(key: PrivateKey) -> PeerRecord:
    # A small seq, which no JSON reader rounds.
    return PeerRecord(id_of(key), ADDRESSES, seq=7)


def is_legacy(envelope: bytes) -> bool:
    return _LEGACY_TYPE in envelope


def _sound(key: PrivateKey, legacy: bool) -> bytes:
    return record_of(key).seal(key, legacy=legacy)


def _resealed(sound: bytes, signer: PrivateKey, domain: str | None = None) -> bytes:
    fields = protobuf.Message(sound)
    domain = domain or ("libp2p-routing-state" if is_legacy(sound) else "libp2p-peer-record")
    return Envelope.seal(signer, domain, fields.embedded(_PAYLOAD_TYPE), fields.embedded(_PAYLOAD))


# Each is made from a key, under go-libp2p's domain or the legacy one.
FORGED_RECORDS: dict[str, tuple[str, Callable[[PrivateKey, bool], bytes]]] = {
    "damaged-signature": (
        "a record with one bit of its signature changed",
        lambda key, legacy: damaged(_sound(key, legacy)),
    ),
    "altered-address": (
        "a record with an address changed after signing",
        lambda key, legacy: _sound(key, legacy).replace(b"localhost", b"localhose"),
    ),
    "another-signer": (
        "a record signed by another peer than its own",
        lambda key, legacy: _resealed(_sound(key, legacy), generate()),
    ),
    "another-domain": (
        "a record signed under another domain",
        lambda key, legacy: _resealed(_sound(key, legacy), key, "another-domain"),
    ),
}
