from p2pident._wire.protobuf import Message, bytes_field
from p2pident.records import Envelope, IpnsRecord, PeerRecord
from tests.fuzz.common import KEY, KEYS, TYPED, Target
from tests.support import GO_VECTORS, id_of


def records(data):
    """The bytes as an envelope, then as the payload of a sound one."""
    with TYPED:
        PeerRecord.open(data)
    record = PeerRecord.open(Envelope.seal(KEY, "libp2p-peer-record", b"\3\1", data))
    assert PeerRecord.open(record.seal(KEY)) == record
    assert all(str(address).isprintable() for address in record.addresses)


def record_seeds():
    envelopes = [bytes.fromhex(vector["envelope"]) for vector in GO_VECTORS.values()]
    addresses = [f"/dns4/localhost/tcp/1/ws/p2p/{id_of(KEY)}/p2p-circuit", "/unix/tmp/socket"]
    envelopes.append(PeerRecord(id_of(KEY), addresses).seal(KEY))
    return envelopes + [Envelope.open(data, "libp2p-peer-record").payload for data in envelopes]


def ipns(data):
    """The bytes as a record under an inlined and a hashed name, then as the signed data of one."""
    for key in (KEY, KEYS[-1]):
        with TYPED:
            IpnsRecord.open(data, id_of(key))
    signed = bytes_field(8, KEY.sign(b"ipns-signature:" + data)) + bytes_field(9, data)
    record = IpnsRecord.open(signed, id_of(KEY))
    assert record.value.startswith("/")
    assert record.expires.year > 2000 and record.ttl.days >= 0


def ipns_seeds():
    record = IpnsRecord("/ipfs/bafkqaaa", 7, expires_ns=9 * 10**18 + 1)
    sealed = [record.seal(key) for key in (KEY, KEYS[-1])]
    return [*sealed, Message(sealed[0]).last(9)]


TARGETS = {
    "ipns": Target(ipns, ipns_seeds),
    "records": Target(records, record_seeds),
}
