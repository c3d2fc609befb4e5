"""Damaged keys, IDs and signatures, as requests to a peer."""

import json
from collections.abc import Callable
from random import Random

from interop.mutation import Request, mutate, mutate_key, mutate_text
from interop.peer import HERE
from p2pident import PeerId
from p2pident._wire import der, multibase

VECTORS = json.loads((HERE / "vectors/go-libp2p.json").read_text())


def damaged_key(name: str) -> Callable[[Random], Request]:
    return lambda random: {name: mutate_key(random, bytes.fromhex(random.choice(VECTORS)[name]))}


def damaged_id(random: Random) -> Request:
    peer_id = PeerId.parse(random.choice(VECTORS)["peer_id"])
    base = random.choice(["base16", "base32", "base36", "base58btc", "base64", "base64url"])
    text = random.choice(
        [
            mutate_text(random, str(peer_id)),
            mutate_text(random, peer_id.to_cid(base)),
            multibase.encode_base58(mutate(random, bytes(peer_id))),
            multibase.encode(mutate(random, b"\x01\x72" + bytes(peer_id)), base),
        ]
    )
    return {"text": text}


ORDERS = {
    "secp256k1": 0xFFFFFFFFFFFFFFFFFFFFFFFFFFFFFFFEBAAEDCE6AF48A03BBFD25E8CD0364141,
    "p256": 0xFFFFFFFF00000000FFFFFFFFFFFFFFFFBCE6FAADA7179E84F3B9CAC2FC632551,
}


def twin(random: Random, kind: str, signature: bytes) -> bytes:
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


def damaged_signature(random: Random) -> Request:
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
