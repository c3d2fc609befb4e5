"""On damaged input, we accept and refuse as go-libp2p does, but for the listed differences."""

from collections import Counter

import cbor2
import pytest
from cryptography.hazmat.primitives.asymmetric import ec
from cryptography.hazmat.primitives.serialization import Encoding, PublicFormat
from nacl.bindings import crypto_scalarmult_base

from interop.damaged_certificates import POLICY, certificate, signed_again
from interop.damaged_keys import VECTORS
from interop.damaged_proofs import KEYS, PEER, envelope_fields, ipns_fields
from interop.differences import DIFFERENCES
from interop.differential import (
    KINDS,
    UNEXPLAINED,
    compare,
    open_envelope,
    open_ipns,
    open_record,
    parse_address,
    parse_id,
    read_private_key,
    read_public_key,
    run,
    verify,
    verify_certificate,
    verify_payload,
)
from interop.peer import HERE
from p2pident import PeerId
from p2pident._wire import der, multibase
from p2pident._wire.protobuf import bytes_field, int_field
from p2pident.handshake import sign_payload
from p2pident.keys.base import wrap

CASES = 2000  # of each kind
KEY = KEYS["ed25519"]


@pytest.mark.parametrize("kind", KINDS)
def test_mutations(kind):
    verdicts = Counter(run(kind, CASES))
    assert [verdict for verdict in verdicts if verdict.startswith(UNEXPLAINED)] == []
    assert min(verdicts["accepted"], verdicts["refused"]) > CASES // 50, verdicts


def test_a_wrong_reading_has_no_excuse():
    def misread(envelope):
        return open_record(envelope) | {"seq": 1}

    misread.__name__ = "open_record"
    (verdict,) = compare(misread, [record(b"\x36\1\n")])
    assert verdict.startswith(UNEXPLAINED)


def payload(more):
    static = bytes(range(32))
    signed = sign_payload(KEY, crypto_scalarmult_base(static))
    return {"payload": signed + more, "static_private_key": static}


def envelope(domain="d", more=b""):
    return {"envelope": b"".join(envelope_fields(KEY, domain, b"/", b"")) + more, "domain": domain}


def record(address, kind=b"\3\1"):
    payload = bytes_field(1, bytes(PEER)) + bytes_field(3, bytes_field(1, address))
    return {"envelope": b"".join(envelope_fields(KEY, "libp2p-peer-record", kind, payload))}


def ipns_record(**changes):
    fields = {"Value": b"/ipns/a", "Validity": b"2200-01-01T00:00:00Z", "ValidityType": 0}
    data = cbor2.dumps(fields | {"Sequence": 0, "TTL": 0} | changes, canonical=True)
    return {"record": b"".join(ipns_fields(KEY, data)), "name": str(PEER)}


def altered_certificate(old, new):
    body = certificate(KEY).tbs_certificate_bytes
    return {"certificate": signed_again(certificate(KEY), body.replace(old, new, 1))}


def sha1_certificate():
    rsa = bytes.fromhex("2a864886f70d0101")
    return {"certificate": der_of(kind="rsa").replace(rsa + b"\x0b", rsa + b"\x05")}


def der_of(**options):
    return certificate(KEY, **options).public_bytes(Encoding.DER)


def vector(kind, name):
    return bytes.fromhex(next(each[name] for each in VECTORS if each["kind"] == kind))


def p256_with_trailing_bytes():
    return {name: vector("p256", name) for name in ("public_key", "message")} | {
        "signature": vector("p256", "signature") + b"\0"
    }


def p224():
    key = ec.generate_private_key(ec.SECP224R1()).public_key()
    return wrap(3, key.public_bytes(Encoding.DER, PublicFormat.SubjectPublicKeyInfo))


NEUTRAL_POINT = b"\1" + bytes(31)
CID = PeerId.parse(VECTORS[0]["peer_id"]).to_cid()
EXAMPLES = [
    (read_private_key, {"private_key": vector("ed25519", "private_key")[:-32] + bytes(32)}),
    (read_private_key, {"private_key": wrap(3, vector("p256", "private_key")[4:] + b"\0")}),
    (read_private_key, {"private_key": wrap(2, b"\xff" * 32)}),
    (read_public_key, {"public_key": p224()}),
    (
        verify,
        {
            "public_key": wrap(1, NEUTRAL_POINT),
            "message": b"any",
            "signature": NEUTRAL_POINT + bytes(32),
        },
    ),
    (verify, p256_with_trailing_bytes()),
    (parse_id, {"text": multibase.encode(b"\x01\x72\x11\x14" + bytes(20), "base32")}),
    (parse_id, {"text": "0" + "".join(f"{byte:08b}" for byte in multibase.decode(CID))}),
    (parse_id, {"text": CID + "a"}),
    (open_envelope, envelope(more=b"\x7b" + int_field(2**29, 0) + b"\x7c")),
    (verify_payload, payload(bytes_field(4, bytes_field(2, b"/\xe2\x82")))),
    (verify_certificate, altered_certificate(b"peer", b"else")),
    (verify_certificate, sha1_certificate()),
    (
        verify_certificate,
        {"certificate": der.encode(der.SEQUENCE, der.Reader(der_of()).read(der.SEQUENCE), b"\5\0")},
    ),
    (verify_certificate, {"certificate": der_of(extra=POLICY, critical=1)}),
    (open_envelope, envelope(domain="")),
    (open_record, record(b"\6\0\1", kind=b"/other")),
    (open_envelope, envelope(more=int_field(15, 0) * 4096)),
    (open_record, record(b"\x36\1\n")),
    (open_ipns, ipns_record(TTL=cbor2.CBORTag(1, 0))),
    (open_ipns, ipns_record(Value=b"/ipns/\xff")),
    (open_ipns, ipns_record(Validity=b"2200-01-01T0:00:00,5Z")),
    (parse_id, {"text": f" {CID} "}),
    (verify_certificate, altered_certificate(b"\2\1\x4d", b"\2\1\xff")),
    (parse_address, {"text": "ip4/127.0.0.1//tcp/1"}),
    (open_record, record(b"\x90\x03\3a/b")),
    (open_ipns, ipns_record(Value=b"/ipns/a//b")),
    (open_ipns, ipns_record(Sequence=2**63)),
]


@pytest.mark.parametrize(
    ("title", "example"), list(zip(DIFFERENCES, EXAMPLES, strict=True)), ids=list(DIFFERENCES)
)
def test_each_difference_is_real_and_documented(title, example):
    operation, request = example
    assert compare(operation, [request]) == [title]
    assert f"| {title} |" in (HERE.parent / "docs/interop.md").read_text()
