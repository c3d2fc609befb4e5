"""Noise payloads, certificates, envelopes and peer records, in both directions."""

import os

import pytest
from nacl.bindings import crypto_scalarmult_base

from interop import damaged_proofs
from interop.peer import KINDS, STACKS, Refused
from interop.scenarios import id_of
from p2pident import InvalidSignature
from p2pident.handshake import Extensions, create_certificate, sign_payload, verify_certificate
from p2pident.records import Envelope, PeerRecord

ADDRESSES = ["/ip4/127.0.0.1/tcp/4001", "/ip6/::1/udp/4001/quic-v1", "/dns4/localhost/tcp/443/wss"]
RECORD_CASES = [
    (stack, legacy, kind)
    for stack, legacy in (("go", False), ("js", False), ("rust", False), ("rust", True))
    for kind in KINDS
    if kind not in STACKS[stack].cannot
]


def test_go_verifies_our_noise_payload(go, key):
    static = os.urandom(32)
    extensions = Extensions(stream_muxers=["/yamux/1.0.0"], webtransport_certhashes=[b"hash"])
    payload = sign_payload(key, crypto_scalarmult_base(static), extensions)
    reply = go.call("verify_payload", payload=payload, static_private_key=static)
    assert (reply["peer_id"], reply["stream_muxers"]) == (id_of(key), ["/yamux/1.0.0"])
    assert reply["webtransport_certhashes"] == [b"hash".hex()]
    with pytest.raises(Refused, match=r"signature|verif"):
        go.call("verify_payload", payload=payload, static_private_key=os.urandom(32))


def test_we_verify_gos_certificate(go, key):
    der = bytes.fromhex(go.call("create_certificate", private_key=key.to_protobuf())["certificate"])
    assert verify_certificate(der, expect=id_of(key)).public_key == key.public_key


def test_go_verifies_our_certificate(go, key):
    reply = go.call("verify_certificate", certificate=create_certificate(key).der)
    assert reply["peer_id"] == id_of(key)


def test_envelopes(go, key):
    ours = Envelope.seal(key, "a domain", b"/note", b"from us")
    reply = go.call("open_envelope", envelope=ours, domain="a domain")
    assert (reply["peer_id"], reply["message"]) == (id_of(key), b"from us".hex())
    with pytest.raises(Refused):
        go.call("open_envelope", envelope=ours, domain="another")
    reply = go.call("seal_envelope", private_key=key.to_protobuf(), domain="d", message=b"from go")
    theirs = bytes.fromhex(reply["envelope"])
    assert Envelope.open(theirs, "d", expect=id_of(key)).payload == b"from go"
    with pytest.raises(InvalidSignature):
        Envelope.open(theirs, "another")


@pytest.mark.parametrize(("stack", "legacy", "kind"), RECORD_CASES)
def test_we_open_their_record(peers, stack, legacy, key):
    request = {"private_key": key.to_protobuf(), "addresses": ADDRESSES, "legacy": legacy}
    reply = peers(stack).call("seal_record", **request)
    record = PeerRecord.open(bytes.fromhex(reply["envelope"]))
    assert record == PeerRecord(id_of(key), ADDRESSES, int(reply["seq"]))
    if key.public_key.curve in ("Ed25519", None):  # whose signatures are the same everywhere
        assert record.seal(key, legacy=legacy).hex() == reply["envelope"]


@pytest.mark.parametrize(("stack", "legacy", "kind"), RECORD_CASES)
def test_they_open_our_record(peers, stack, legacy, key):
    record = PeerRecord(id_of(key), ADDRESSES)
    sealed = record.seal(key, legacy=legacy)
    reply = peers(stack).call("open_record", envelope=sealed, legacy=legacy)
    assert (reply["peer_id"], int(reply["seq"])) == (id_of(key), record.seq)
    assert reply["addresses"] == ADDRESSES
    with pytest.raises(Refused):
        peers(stack).call(
            "open_record", envelope=sealed.replace(b"localhost", b"localhose"), legacy=legacy
        )


def test_every_protocol_is_packed_and_printed_as_go_does(go):
    key, peer = damaged_proofs.KEYS["ed25519"], damaged_proofs.PEER
    addresses = [*damaged_proofs.ADDRESSES, f"/ipfs/{peer}", f"/p2p/{peer.to_cid()}"]
    reply = go.call("seal_record", private_key=key.to_protobuf(), addresses=addresses)
    assert PeerRecord(peer, addresses, reply["seq"]).seal(key).hex() == reply["envelope"]
    theirs = bytes.fromhex(reply["envelope"])
    printed = [str(address) for address in PeerRecord.open(theirs).addresses]
    assert printed == go.call("open_record", envelope=theirs)["addresses"]
    assert len(printed) == len(addresses)
