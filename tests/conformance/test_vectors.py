"""Our own library gives each vector its verdict. interop/ has go-libp2p do the same."""

import json

from p2pident import P2PIdentError, PeerId, PublicKey
from p2pident.handshake import verify_certificate, verify_payload
from p2pident.records import PeerRecord
from tests.support import id_of


def _key(vector):
    return PublicKey.from_protobuf(bytes.fromhex(vector["public_key"]))


READERS = {
    "keys": lambda v: id_of(_key(v)),
    "ids": lambda v: PeerId.parse(v["text"]),
    "signatures": lambda v: _key(v).verify(*map(bytes.fromhex, (v["message"], v["signature"]))),
    "noise_payloads": lambda v: (
        verify_payload(*map(bytes.fromhex, (v["payload"], v["static_key"]))).peer_id
    ),
    "certificates": lambda v: verify_certificate(bytes.fromhex(v["certificate"])).peer_id,
    "records": lambda v: PeerRecord.open(bytes.fromhex(v["envelope"])).peer_id,
}


def test_each_vector_has_its_verdict(cli):
    groups = json.loads(cli.ok("conform", "--vectors"))
    assert list(groups) == list(READERS)
    for group, read in READERS.items():
        assert {vector["valid"] for vector in groups[group]} == {True, False}
        for vector in groups[group]:
            try:
                peer_id = read(vector)
            except P2PIdentError:
                assert not vector["valid"], (group, vector)
            else:
                assert vector["valid"], (group, vector)
                assert str(peer_id) == str(vector.get("peer_id"))
