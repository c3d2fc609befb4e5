"""Payloads, envelopes and records that are damaged first and signed after, as requests to a peer.

Damage after signing would seldom get past the signature, to the parsers behind it.
"""

import functools
from random import Random

import cbor2
from nacl.bindings import crypto_scalarmult_base

from interop.damaged_keys import VECTORS
from interop.mutation import Request, mutate, mutate_fields, mutate_key, mutate_text
from p2pident import PeerId, PrivateKey
from p2pident._wire import multibase, varint
from p2pident._wire.protobuf import bytes_field, int_field
from p2pident.records import PeerRecord

KEYS = {v["kind"]: PrivateKey.from_protobuf(bytes.fromhex(v["private_key"])) for v in VECTORS}
PEER = PeerId.from_public_key(KEYS["ed25519"].public_key)
_HASH = multibase.encode(b"\x12\x20" + bytes(range(224, 256)), "base64url")
# Between them, every protocol that go-multiaddr knows.
ADDRESSES = [
    "/ip4/127.0.0.1/tcp/4001",
    "/ip6/::1/udp/4001/quic-v1",
    "/ip6zone/eth0/ip6/fe80::1/ipcidr/64",
    "/dns4/node_1.example.org/tcp/4001/noise",
    "/ip4/127.0.0.1/tcp/443/tls/sni/*.example.org/ws",
    "/dns6/bücher.example/tcp/443/https/http-path/a%2Fb+c",
    "/dns/localhost/tcp/80/http/wss/plaintextv2",
    f"/dnsaddr/example.org/p2p/{VECTORS[-1]['peer_id']}/p2p-circuit/webrtc/p2p/{PEER}",
    f"/ip4/127.0.0.1/udp/1/quic/webtransport/certhash/{_HASH}/webrtc-direct",
    "/sctp/1/dccp/2/udt/utp/p2p-webrtc-direct/memory/7",
    f"/onion/{'a' * 16}:1/onion3/{'b' * 56}:256",
    f"/garlic32/{'c' * 51}a/garlic64/{'-~Ab' * 129}",
    "/unix/tmp/a socket",
]
_PACKED = [address.to_bytes() for address in PeerRecord(PEER, ADDRESSES).addresses]


def any_key(random: Random) -> PrivateKey:
    # The slow kinds get fewer turns: their signatures have mutations of their own.
    return KEYS[random.choice([*KEYS, *["ed25519", "secp256k1", "p256"] * 8])]


def seldom(random: Random) -> bool:
    return random.random() < 0.2


def perhaps(random: Random, data: bytes) -> bytes:
    return mutate(random, data) if seldom(random) else data


def _message(random: Random, fields: list[bytes]) -> bytes:
    return mutate_fields(random, fields) if random.random() < 0.4 else b"".join(fields)


def public_key(random: Random, key: PrivateKey) -> bytes:
    encoded = key.public_key.to_protobuf()
    return mutate_key(random, encoded) if seldom(random) else encoded


def damaged_payload(random: Random) -> Request:
    key, static = any_key(random), random.randbytes(32)
    signature = key.sign(b"noise-libp2p-static-key:" + crypto_scalarmult_base(static))
    extensions = [bytes_field(1, b"hash"), bytes_field(2, perhaps(random, b"/yamux/1.0.0"))]
    fields = [bytes_field(1, public_key(random, key)), bytes_field(2, signature)]
    fields += [bytes_field(4, _message(random, extensions)) for _ in range(random.randrange(3))]
    return {"payload": _message(random, fields), "static_private_key": static}


def envelope_fields(key: PrivateKey, domain: str, kind: bytes, payload: bytes) -> list[bytes]:
    signature = key.sign(b"".join(map(varint.prefixed, (domain.encode(), kind, payload))))
    fields = {1: key.public_key.to_protobuf(), 2: kind, 3: payload, 5: signature}
    return [bytes_field(*field) for field in fields.items()]


def damaged_envelope(random: Random) -> Request:
    key, domain = any_key(random), random.choice(["a domain", "é" * 70] * 10 + [""])
    payload = random.randbytes(random.choice([0, 5, 128]))
    fields = envelope_fields(key, domain, perhaps(random, b"/note"), payload)
    encoded = public_key(random, key)
    cut = random.choice([2, random.randint(0, len(encoded))]) if seldom(random) else 0
    fields[:1] = [bytes_field(1, part) for part in (encoded[:cut], encoded[cut:]) if part]
    return {"envelope": mutate_fields(random, fields), "domain": domain}


def damaged_record(random: Random) -> Request:
    key = any_key(random)
    owner = bytes(PeerId.from_public_key(key.public_key, hashed=random.random() < 0.02))
    fields = [bytes_field(1, perhaps(random, owner)), int_field(2, random.getrandbits(64))]
    for address in random.sample(_PACKED, random.randint(1, 2)):
        address = random.choice([mutate(random, address)] * 4 + [address + random.choice(_PACKED)])
        entry = [bytes_field(1, address)]
        fields.append(bytes_field(3, mutate_fields(random, entry) if seldom(random) else entry[0]))
    kind = mutate(random, b"\3\1") if random.random() < 0.02 else b"\3\1"
    payload = _message(random, fields)
    return {"envelope": b"".join(envelope_fields(key, "libp2p-peer-record", kind, payload))}


def damaged_address(random: Random) -> Request:
    spellings = [f"/ipfs/{PEER}", f"/p2p/{PEER.to_cid()}", f"/ipfs/{PEER.to_cid('base36')}"]
    return {"text": mutate_text(random, random.choice(ADDRESSES + spellings))}


_VALUES = [b"/ipfs/bafkqaaa", b"/ipns/example.org/a/", b"\x01\x55\0\0", b"\x12\x20" * 17, b""]
_TIMES = [b"2126-11-27T18:23:53.791108317Z", b"2200-02-28T00:00:00+05:30", b"2020-01-01T00:00:00Z"]
_ODDITIES = [0, 1, -1, 2**63, 2**64, True, None, 0.0, "text", b"", [{"a": 1}], [{1: 1}]]
_ODDITIES += [cbor2.CBORTag(tag, b"\0\x01\x55\0\0") for tag in (2, 24, 42)]


def ipns_fields(key: PrivateKey, data: bytes) -> list[bytes]:
    return [bytes_field(8, key.sign(b"ipns-signature:" + data)), bytes_field(9, data)]


def damaged_ipns_record(random: Random) -> Request:
    key, damaged = any_key(random), functools.partial(perhaps, random)
    value, validity = damaged(random.choice(_VALUES)), damaged(random.choice(_TIMES))
    sequence, ttl = random.getrandbits(random.choice([1, 63])), random.getrandbits(40)
    signed = {"Value": value, "Validity": validity, "ValidityType": 0, "Sequence": sequence}
    signed["TTL"] = ttl
    if seldom(random):
        signed[random.choice([*signed, "_more"])] = random.choice(_ODDITIES)
    fields = ipns_fields(key, damaged(cbor2.dumps(signed, canonical=not seldom(random))))
    name = PeerId.from_public_key(key.public_key)
    if name.public_key is None or seldom(random):
        fields.append(bytes_field(7, public_key(random, key)))
    if random.randrange(2):
        fields += [bytes_field(1, value), bytes_field(2, b"V1"), int_field(3, 0)]
        fields += [bytes_field(4, validity), int_field(5, sequence), int_field(6, ttl)]
    return {"record": _message(random, fields), "name": str(name)}
