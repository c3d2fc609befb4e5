"""Test vectors for other stacks' own tests, on new throwaway keys. Bytes are hex."""

from collections.abc import Iterator
from typing import Any

from cryptography.hazmat.primitives.serialization import Encoding

from p2pident._protocols.noise.xx import KeyPair
from p2pident._wire import multibase
from p2pident.conformance import proofs
from p2pident.conformance.proofs import damaged, generate, id_of
from p2pident.conformance.script import Script
from p2pident.conformance.specs import noise, tls
from p2pident.conformance.specs.routing_records import ADDRESSES, FORGERIES, record_of
from p2pident.handshake import create_certificate
from p2pident.ids import PeerId
from p2pident.keys import KeyType, PrivateKey
from p2pident.keys.base import wrap

Keys = dict[str, PrivateKey]
Vectors = Iterator[dict[str, Any]]
_MESSAGE = b"a message to sign"
_DAG_PB = 0x70


def _vector(name: str, valid: bool, **fields: object) -> dict[str, Any]:
    spelled = {field: v.hex() if isinstance(v, bytes) else v for field, v in fields.items()}
    return {"name": name, "valid": valid, **spelled}


def _keys(keys: Keys) -> Vectors:
    for kind, key in keys.items():
        public, private = key.public_key.to_protobuf(), key.to_protobuf()
        yield _vector(kind, True, public_key=public, private_key=private, peer_id=id_of(key))
    raw = keys["ed25519"].public_key.to_raw()
    for name, encoded in {
        "unknown-key-type": wrap(proofs.UNKNOWN_KEY_TYPE, raw),
        "short-ed25519": wrap(KeyType.ED25519.value, raw[:-1]),
        "ed25519-as-rsa": wrap(KeyType.RSA.value, raw),
        "p256-off-the-curve": damaged(keys["p256"].public_key.to_protobuf()),
        "truncated-protobuf": keys["ed25519"].public_key.to_protobuf()[:-1],
    }.items():
        yield _vector(name, False, public_key=encoded)


def _ids(keys: Keys) -> Vectors:
    for kind in ("ed25519", "secp256k1", "rsa"):
        peer_id = PeerId.from_public_key(keys[kind].public_key)
        forms = {"base58": str(peer_id)} | {x: peer_id.to_cid(x) for x in ("base32", "base36")}
        for form, text in forms.items():
            yield _vector(f"{kind}-{form}", True, text=text, peer_id=str(peer_id))
    for name, text in {
        "empty": "",
        "truncated": str(peer_id)[:-2],
        "not-base58": f"{str(peer_id)[:-1]}0",
        "cid-of-content": multibase.encode(bytes((1, _DAG_PB)) + bytes(peer_id), "base32"),
    }.items():
        yield _vector(name, False, text=text)


def _signatures(keys: Keys) -> Vectors:
    for kind, key in keys.items():
        valid, public = key.sign(_MESSAGE), key.public_key.to_protobuf()
        for name, signature in {
            "sound": valid,
            "empty": b"",
            "damaged": damaged(valid),
            "truncated": valid[:-1],
            "over-another-message": key.sign(_MESSAGE + b"!"),
            "by-another-key": generate(kind).sign(_MESSAGE),
        }.items():
            fields = {"public_key": public, "message": _MESSAGE, "signature": signature}
            yield _vector(f"{kind}-{name}", signature is valid, **fields)


def _payloads(keys: Keys) -> Vectors:
    static, key = KeyPair(), keys["ed25519"]
    # With its secret, for a stack that checks a payload only inside a handshake.
    pair = {"static_key": static.public, "static_private_key": static.secret}
    for kind, signer in keys.items():
        payload = proofs.valid_payload(signer, static.public)
        yield _vector(kind, True, **pair, payload=payload, peer_id=id_of(signer))
    for name, (script, valid) in noise.payload.scripts.items():
        if script.key_kind == "ed25519":
            payload = script.payload(key, static.public)
            named = {"peer_id": id_of(key)} if valid else {}
            yield _vector(name, valid, **pair, payload=payload, **named)


def _certificates(keys: Keys) -> Vectors:
    for kind, key in keys.items():
        yield _vector(kind, True, certificate=create_certificate(key).der, peer_id=id_of(key))
    key = keys["ed25519"]

    def der(script: Script) -> bytes:
        return script.certificates(key).chain[0].public_bytes(Encoding.DER)

    tolerated = der(tls.unknown_extension)
    yield _vector("unknown-extension", True, certificate=tolerated, peer_id=id_of(key))
    for name, script in {
        "no-libp2p-extension": tls.no_libp2p_extension,
        "damaged-signature": tls.damaged_signature,
        "proof-for-another-key": tls.signature_over_another_certificate_key,
        "damaged-self-signature": tls.damaged_self_signature,
        "unknown-critical-extension": tls.unknown_critical_extension,
        "expired": tls.expired,
        "not-yet-valid": tls.not_yet_valid,
    }.items():
        yield _vector(name, False, certificate=der(script))


def _records(keys: Keys) -> Vectors:
    for kind, key in keys.items():
        record = record_of(key)
        content = {"peer_id": id_of(key), "seq": record.seq, "addresses": ADDRESSES}
        yield _vector(kind, True, envelope=record.seal(key), **content)
    key = keys["ed25519"]
    for name, forge in FORGERIES.items():
        yield _vector(name, False, envelope=forge(record_of(key).seal(key), key))


def vectors() -> dict[str, list[dict[str, Any]]]:
    keys = {kind: generate(kind) for kind in proofs.KINDS}
    groups = {
        "keys": _keys,
        "ids": _ids,
        "signatures": _signatures,
        "noise_payloads": _payloads,
        "certificates": _certificates,
        "records": _records,
    }
    return {name: list(group(keys)) for name, group in groups.items()}
