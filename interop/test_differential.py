"""On damaged input, we accept and refuse as go-libp2p does, but for the listed differences."""

import json
from collections import Counter
from random import Random

import pytest
from cryptography.hazmat.primitives.asymmetric import ec
from cryptography.hazmat.primitives.serialization import Encoding, PublicFormat

from interop.differences import DIFFERENCES, explain
from interop.mutation import mutate, mutate_key, mutate_text
from interop.peer import HERE, Refused
from p2pident import P2PIdentError, PeerId, PrivateKey, PublicKey
from p2pident._wire import der, multibase
from p2pident.keys.base import wrap

CASES = 3000  # of each of four kinds
VECTORS = json.loads((HERE / "vectors/go-libp2p.json").read_text())


def describe(key):
    return {"public_key": key.to_protobuf().hex(), "peer_id": str(PeerId.from_public_key(key))}


def read_public_key(public_key):
    return describe(PublicKey.from_protobuf(public_key))


def read_private_key(private_key):
    key = PrivateKey.from_protobuf(private_key)
    return describe(key.public_key) | {"private_key": key.to_protobuf().hex()}


def parse_id(text):
    peer_id = PeerId.parse(text)
    return {"peer_id": str(peer_id), "cid": peer_id.to_cid()}


def verify(public_key, message, signature):
    PublicKey.from_protobuf(public_key).verify(message, signature)
    return {}


def compare(go, operation, request):
    """Whether both accept, both refuse, or by which listed difference they disagree."""
    try:
        theirs = go.call(operation.__name__, **request)
    except Refused as refusal:
        theirs = refusal
    try:
        ours = operation(**request)
    except P2PIdentError as refusal:
        ours = refusal
    if isinstance(ours, dict) and isinstance(theirs, dict):
        assert ours.items() <= theirs.items(), request
        return "accepted"
    if isinstance(ours, Exception) and isinstance(theirs, Exception):
        return "refused"
    title = explain(request, ours)
    assert title, f"we: {ours}; go-libp2p: {theirs}; on {request}"
    return title


def damaged_key(name):
    return lambda random: {name: mutate_key(random, bytes.fromhex(random.choice(VECTORS)[name]))}


def damaged_id(random):
    peer_id = PeerId.parse(random.choice(VECTORS)["peer_id"])
    base = random.choice(["base16", "base32", "base36", "base58btc", "base64", "base64url"])
    return random.choice(
        [
            mutate_text(random, str(peer_id)),
            mutate_text(random, peer_id.to_cid(base)),
            multibase.encode_base58(mutate(random, bytes(peer_id))),
            multibase.encode(mutate(random, b"\x01\x72" + bytes(peer_id)), base),
        ]
    )


ORDERS = {
    "secp256k1": 0xFFFFFFFFFFFFFFFFFFFFFFFFFFFFFFFEBAAEDCE6AF48A03BBFD25E8CD0364141,
    "p256": 0xFFFFFFFF00000000FFFFFFFFFFFFFFFFBCE6FAADA7179E84F3B9CAC2FC632551,
}


def twin(random, kind, signature):
    """The same signature by other numbers: S negated, or past the order of the group."""
    if kind == "ed25519":
        order = 2**252 + 27742317777372353535851937790883648493
        s = int.from_bytes(signature[32:], "little") + order * random.randrange(2)
        return signature[:32] + s.to_bytes(32, "little")
    if kind not in ORDERS:
        return bytes(random.randrange(2)) + signature
    fields, order = der.sequence(signature), ORDERS[kind]
    r, s = fields.integer(), fields.integer()
    s = random.choice([order - s, order + s, 0, order])
    return der.encode(der.SEQUENCE, der.encode_integer(r), der.encode_integer(s))


def damaged_signature(random):
    vector = random.choice(VECTORS)
    request = {name: bytes.fromhex(vector[name]) for name in ("public_key", "message", "signature")}
    name, value = random.choice(
        [
            ("public_key", mutate_key(random, request["public_key"])),
            ("message", mutate(random, request["message"])),
            ("signature", mutate(random, request["signature"])),
            ("signature", mutate(random, request["signature"])),
            ("signature", twin(random, vector["kind"], request["signature"])),
        ]
    )
    return request | {name: value}


@pytest.mark.parametrize(
    ("operation", "damaged"),
    [
        (read_public_key, damaged_key("public_key")),
        (read_private_key, damaged_key("private_key")),
        (parse_id, lambda random: {"text": damaged_id(random)}),
        (verify, damaged_signature),
    ],
    ids=["public keys", "private keys", "peer IDs", "signatures"],
)
def test_mutations(go, operation, damaged):
    random = Random(operation.__name__)
    verdicts = Counter(compare(go, operation, damaged(random)) for _ in range(CASES))
    assert min(verdicts["accepted"], verdicts["refused"]) > CASES // 50, verdicts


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
    (parse_id, {"text": f" {CID} "}),
]


@pytest.mark.parametrize(("title", "example"), list(zip(DIFFERENCES, EXAMPLES, strict=True)))
def test_each_difference_is_real_and_documented(go, title, example):
    assert compare(go, *example) == title
    assert f"| {title} |" in (HERE.parent / "docs/interop.md").read_text()
