"""Gives damaged input to go-libp2p and to us. Each verdict must agree, or be a listed difference.

python -m interop.differential [--inputs N] [--seed TEXT] [--only KIND]
"""

import argparse
import json
import subprocess
import sys
import warnings
from collections import Counter
from collections.abc import Callable, Iterator
from datetime import datetime
from random import Random

from nacl.bindings import crypto_scalarmult_base

from interop import damaged_keys, damaged_proofs
from interop.damaged_certificates import damaged_certificate
from interop.differences import explain
from interop.mutation import Request
from interop.peer import STACKS, Refused
from p2pident import P2PIdentError, PeerId, PrivateKey, PublicKey, handshake
from p2pident.records import Envelope, IpnsRecord, PeerRecord

UNEXPLAINED = "UNEXPLAINED"
_BATCH = 2000

# Each of these is named after the Go peer's operation, and answers as that does.
Operation = Callable[..., Request]


def describe(key: PublicKey) -> Request:
    return {"public_key": key.to_protobuf().hex(), "peer_id": str(PeerId.from_public_key(key))}


def read_public_key(public_key: bytes) -> Request:
    return describe(PublicKey.from_protobuf(public_key))


def read_private_key(private_key: bytes) -> Request:
    key = PrivateKey.from_protobuf(private_key)
    return describe(key.public_key) | {"private_key": key.to_protobuf().hex()}


def parse_id(text: str) -> Request:
    peer_id = PeerId.parse(text)
    return {"peer_id": str(peer_id), "cid": peer_id.to_cid()}


def verify(public_key: bytes, message: bytes, signature: bytes) -> Request:
    PublicKey.from_protobuf(public_key).verify(message, signature)
    return {}


def verify_payload(payload: bytes, static_private_key: bytes) -> Request:
    peer = handshake.verify_payload(payload, crypto_scalarmult_base(static_private_key))
    return describe(peer.public_key) | {
        "stream_muxers": list(peer.extensions.stream_muxers),
        "webtransport_certhashes": [each.hex() for each in peer.extensions.webtransport_certhashes],
    }


def verify_certificate(certificate: bytes) -> Request:
    return describe(handshake.verify_certificate(certificate).public_key)


def open_envelope(envelope: bytes, domain: str) -> Request:
    opened = Envelope.open(envelope, domain)
    content = {"payload_type": opened.payload_type.hex(), "message": opened.payload.hex()}
    return describe(opened.public_key) | content


def open_record(envelope: bytes) -> Request:
    record = PeerRecord.open(envelope)
    return {
        "peer_id": str(record.peer_id),
        "seq": record.seq,
        "addresses": [str(address) for address in record.addresses],
        "packed": [address.to_bytes().hex() for address in record.addresses],
    }


def parse_address(text: str) -> Request:
    return {"packed": PeerRecord(damaged_proofs.PEER, [text]).addresses[0].to_bytes().hex()}


def open_ipns(record: bytes, name: str) -> Request:
    opened = IpnsRecord.open(record, name)
    clock = datetime.isoformat(opened.expires, timespec="seconds").removesuffix("+00:00")
    return {
        "value": opened.value,
        "sequence": str(opened.sequence),
        "expires": f"{clock}.{opened.expires_ns % 10**9:09}".rstrip("0").rstrip(".") + "Z",
        "ttl": str(opened.ttl_ns),
    }


KINDS: dict[str, tuple[Operation, Callable[[Random], Request]]] = {
    "public-keys": (read_public_key, damaged_keys.damaged_key("public_key")),
    "private-keys": (read_private_key, damaged_keys.damaged_key("private_key")),
    "peer-ids": (parse_id, damaged_keys.damaged_id),
    "signatures": (verify, damaged_keys.damaged_signature),
    "noise-payloads": (verify_payload, damaged_proofs.damaged_payload),
    "certificates": (verify_certificate, damaged_certificate),
    "envelopes": (open_envelope, damaged_proofs.damaged_envelope),
    "peer-records": (open_record, damaged_proofs.damaged_record),
    "addresses": (parse_address, damaged_proofs.damaged_address),
    "ipns-records": (open_ipns, damaged_proofs.damaged_ipns_record),
}


def _verdict(operation: Operation, request: Request, reply: Request) -> str:
    theirs = Refused(reply["error"]) if "error" in reply else reply
    try:
        ours = operation(**request)
    except P2PIdentError as refusal:
        ours = refusal
    if isinstance(ours, dict) and isinstance(theirs, dict) and ours.items() <= theirs.items():
        return "accepted"
    if isinstance(ours, Exception) and isinstance(theirs, Exception):
        return "refused"
    return explain(request, ours, theirs) or (
        f"{UNEXPLAINED} we: {ours!r}; Go: {theirs!r}; on {json.dumps(request, default=bytes.hex)}"
    )


def compare(operation: Operation, requests: list[Request]) -> list[str]:
    """For each: whether both accept, both refuse, or by which listed difference they disagree."""
    lines = (json.dumps({"op": operation.__name__} | each, default=bytes.hex) for each in requests)
    replies = subprocess.check_output(STACKS["go"].command, input="\n".join(lines).encode())
    with warnings.catch_warnings(action="ignore"):  # cryptography's, about odd certificates
        return [
            _verdict(operation, request, json.loads(reply))
            for request, reply in zip(requests, replies.splitlines(), strict=True)
        ]


def run(kind: str, count: int, seed: str = "") -> Iterator[str]:
    (operation, damaged), random = KINDS[kind], Random(kind + seed)
    for done in range(0, count, _BATCH):
        yield from compare(operation, [damaged(random) for _ in range(min(_BATCH, count - done))])


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("--inputs", type=int, default=1_000_000, help="shared among the kinds")
    parser.add_argument("--seed", default="")
    parser.add_argument("--only", action="append", choices=KINDS)
    arguments = parser.parse_args()
    kinds, failed = arguments.only or KINDS, False
    for kind in kinds:
        verdicts = Counter(run(kind, arguments.inputs // len(kinds), arguments.seed))
        rows = (f"{count:9,}  {verdict}" for verdict, count in verdicts.most_common())
        print(kind, *rows, sep="\n", flush=True)
        failed |= any(verdict.startswith(UNEXPLAINED) for verdict in verdicts)
    sys.exit(failed)


if __name__ == "__main__":
    main()
