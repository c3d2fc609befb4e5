from p2pident.records import Envelope, PeerRecord
from tests.fuzz.common import KEY, TYPED, Target
from tests.support import GO_VECTORS, id_of


def records(data):
    """The bytes as an envelope, then as the payload of a sound one."""
    with TYPED:
        PeerRecord.open(data)
    record = PeerRecord.open(Envelope.seal(KEY, "libp2p-peer-record", b"\3\1", data))
    assert PeerRecord.open(record.seal(KEY)) == record


def record_seeds():
    envelopes = [bytes.fromhex(vector["envelope"]) for vector in GO_VECTORS.values()]
    addresses = [f"/dns4/localhost/tcp/1/ws/p2p/{id_of(KEY)}/p2p-circuit", "/unix/tmp/socket"]
    envelopes.append(PeerRecord(id_of(KEY), addresses).seal(KEY))
    return envelopes + [Envelope.open(data, "libp2p-peer-record").payload for data in envelopes]


TARGETS = {
    "records": Target(records, record_seeds),
}
