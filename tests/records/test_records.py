import cProfile

import pytest
from multiaddr import Multiaddr

from p2pident import InvalidSignature, KeyType, P2PIdentError, errors
from p2pident._wire import varint
from p2pident._wire.protobuf import bytes_field
from p2pident.records import Envelope, PeerRecord
from tests.records import costly
from tests.support import flip, id_of, key_of

KEY = key_of("ed25519")
ADDRESS = "/ip4/127.0.0.1/tcp/4001"


def test_envelope(key):
    data = Envelope.seal(key, "domain", b"/type", b"payload")
    assert Envelope.open(data, "domain") == Envelope(
        id_of(key), key.public_key, b"/type", b"payload"
    )
    with pytest.raises(InvalidSignature):
        Envelope.open(data, "another")
    with pytest.raises(errors.PeerIdMismatch):
        Envelope.open(data, "domain", expect="Qm" + "a" * 44)
    with pytest.raises(errors.KeyTypeNotAllowed):
        Envelope.open(data, "domain", allowed_types=set(KeyType) - {key.key_type})


def test_no_altered_byte_passes():
    data = PeerRecord(id_of(KEY), [ADDRESS]).seal(KEY)
    for index in range(len(data)):
        with pytest.raises(P2PIdentError):
            PeerRecord.open(flip(data, index))


def test_the_size_limit():
    with pytest.raises(errors.LimitExceeded, match="1,048,576"):
        Envelope.seal(KEY, "domain", b"/type", bytes(2**20))
    data = Envelope.seal(KEY, "domain", b"/type", bytes(2**20), max_size=2**21)
    with pytest.raises(errors.LimitExceeded, match="max_size"):
        Envelope.open(data, "domain")
    assert len(Envelope.open(data, "domain", max_size=2**21).payload) == 2**20


@pytest.mark.parametrize(
    ("legacy", "domain"), [(False, "libp2p-peer-record"), (True, "libp2p-routing-state")]
)
def test_peer_record(key, legacy, domain):
    data = PeerRecord(id_of(key), [ADDRESS], seq=7).seal(key, legacy=legacy)
    record = PeerRecord.open(data)
    assert (record.peer_id, record.seq, record.addresses) == (id_of(key), 7, (Multiaddr(ADDRESS),))
    assert Envelope.open(data, domain).peer_id == id_of(key)


def test_the_signer_must_be_the_records_peer():
    victim = id_of(key_of("rsa"))
    with pytest.raises(errors.PeerIdMismatch):
        PeerRecord(victim, [ADDRESS]).seal(KEY)
    forged = Envelope.seal(KEY, "libp2p-peer-record", b"\3\1", bytes_field(1, bytes(victim)))
    with pytest.raises(errors.PeerIdMismatch):
        PeerRecord.open(forged)


def test_another_payload_type_is_no_record():
    data = Envelope.seal(KEY, "libp2p-peer-record", b"/other", bytes_field(1, bytes(id_of(KEY))))
    with pytest.raises(errors.MalformedMessage):
        PeerRecord.open(data)


def test_an_unknown_protocol_spoils_nothing():
    unknown = Multiaddr(ADDRESS).to_bytes() + varint.encode(0x3F_FFFF) + b"?"
    record = PeerRecord.open(PeerRecord(id_of(KEY), [unknown, b"\4\1", ADDRESS]).seal(KEY))
    assert record.addresses == (Multiaddr(ADDRESS),)
    assert record.unknown_addresses == (unknown, b"\4\1")


def test_sequence_numbers_rise():
    numbers = [PeerRecord(id_of(KEY)).seq for _ in range(100)]
    assert numbers == sorted(set(numbers))


def test_bad_addresses():
    with pytest.raises(errors.InvalidAddress):
        PeerRecord(id_of(KEY), ["localhost:4001"])
    with pytest.raises(errors.InvalidArgument):
        PeerRecord(id_of(KEY), ADDRESS)
    with pytest.raises(errors.LimitExceeded, match="1,024"):
        PeerRecord(id_of(KEY), [ADDRESS] * 1025)


def test_the_limit_on_fields():
    data = PeerRecord(id_of(KEY), [ADDRESS] * 1024).seal(KEY) + costly.TINY * 2044
    assert len(PeerRecord.open(data).addresses) == 1024
    for too_many in (data + costly.TINY, costly.sealed() + bytes_field(1, costly.TINY * 2048)):
        with pytest.raises((errors.MalformedMessage, errors.LimitExceeded), match="limit of 2,048"):
            Envelope.open(too_many, costly.DOMAIN)


def calls_made(function, *arguments):
    """A measure of work that a loaded machine does not change."""
    with cProfile.Profile() as profile:
        function(*arguments)
    return sum(entry.callcount for entry in profile.getstats())


@pytest.mark.parametrize("title", costly.COSTLY)
def test_no_record_within_the_limits_is_much_work(title):
    data = costly.COSTLY[title]()
    assert len(data) <= 2**20
    PeerRecord(id_of(KEY), [ADDRESS])  # imports are not the record's work
    assert calls_made(costly.open_record, data) < 500_000


def test_the_costliest_record_is_read_whole():
    assert len(PeerRecord.open(costly.at_every_limit()).addresses) == 1024
