import dataclasses
import json
import time
from datetime import UTC, datetime, timedelta, timezone

import cbor2
import pytest
from hypothesis import given
from hypothesis import strategies as st

from p2pident import InvalidSignature, KeyType, P2PIdentError, PeerId, PrivateKey, PublicKey, errors
from p2pident._wire.protobuf import Message, bytes_field, int_field
from p2pident.records import IpnsRecord
from tests.support import CountingSigner, flip, id_of, key_of

KEY = key_of("ed25519")
NAME = id_of(KEY)
VALUE = "/ipfs/bafkqaaa"
CID_V0 = "QmUNLLsPACCz1vLxQVkXqqLX5R1X345qqfHbsf67hvA3Nn"
YEAR_2100 = datetime(2100, 1, 1, tzinfo=UTC)
YEAR_2100_NS = 4_102_444_800 * 10**9
RECORD = IpnsRecord(VALUE, 7, expires_ns=YEAR_2100_NS + 1, ttl_ns=9)
FIELDS = {
    "TTL": 9,
    "Value": VALUE.encode(),
    "Sequence": 7,
    "Validity": b"2100-01-01T00:00:00.000000001Z",
    "ValidityType": 0,
}


def signed(data):
    return bytes_field(8, KEY.sign(b"ipns-signature:" + data)) + bytes_field(9, data)


def opened(**changes):
    return IpnsRecord.open(signed(cbor2.dumps(FIELDS | changes)), NAME)


class Replaying:
    """Gives the signatures of a record whose private key we lack, once they are seen to fit."""

    def __init__(self, name, message):
        self.public_key = name.public_key or PublicKey.from_protobuf(message.last(7))
        self._signatures = [message.last(2), message.last(8)]

    def sign(self, message):
        self.public_key.verify(message, self._signatures[0])
        return self._signatures.pop(0)


def test_the_vectors(vectors):
    cases = json.loads((vectors / "ipns/expected.json").read_text())
    assert {case["valid"] for case in cases} == {True, False}
    for case in cases:
        data, name = (vectors / "ipns" / case["path"]).read_bytes(), PeerId.parse(case["name"])
        if not case["valid"]:
            with pytest.raises((InvalidSignature, errors.MalformedMessage)):
                IpnsRecord.open(data, name)
            continue
        record, entry = IpnsRecord.open(data, name), case["kubo_inspect"]["Entry"]
        expected = case["value"], entry["Sequence"], entry["TTL"]
        assert (record.value, record.sequence, record.ttl_ns) == expected
        assert record.expires == datetime.fromisoformat(entry["Validity"])
        if case["path"].startswith("kubo") and Message(data).last(2):
            assert record.seal(Replaying(name, Message(data))) == data


def test_round_trip_on_any_signer(key):
    data = RECORD.seal(CountingSigner(key))
    name = id_of(key)
    for spelling in (name, str(name), name.to_cid(), f"/ipns/{name.to_cid('base36')}"):
        assert IpnsRecord.open(data, spelling) == RECORD
    assert Message(data).last(9) == cbor2.dumps(FIELDS)
    assert Message(data).last(7) == (None if name.public_key else key.public_key.to_protobuf())
    key.public_key.verify(FIELDS["Value"] + FIELDS["Validity"] + b"EOL", Message(data).last(2))
    with pytest.raises(errors.KeyTypeNotAllowed):
        IpnsRecord.open(data, name, allowed_types=set(KeyType) - {key.key_type})


def test_kubos_defaults():
    before, record, after = time.time_ns(), IpnsRecord(VALUE), time.time_ns()
    assert before <= record.expires_ns - 48 * 3600 * 10**9 <= after
    assert (record.sequence, record.ttl) == (0, timedelta(minutes=5))


def test_times_in_pythons_types():
    expires = datetime(2100, 1, 1, 1, 0, 0, 999_999, timezone(timedelta(hours=1)))
    record = IpnsRecord(VALUE, expires=expires, ttl=timedelta(days=9999, microseconds=1))
    assert (record.expires, record.expires_ns) == (expires, YEAR_2100_NS + 999_999_000)
    assert record.ttl_ns == 9999 * 86_400 * 10**9 + 1000


numbers = st.integers(0, 2**63 - 1)


@given(numbers, st.integers(0, 253_402_300_800 * 10**9 - 1), numbers)
def test_every_nanosecond_survives(sequence, expires_ns, ttl_ns):
    record = IpnsRecord(VALUE, sequence, expires_ns=expires_ns, ttl_ns=ttl_ns)
    assert IpnsRecord.open(record.seal(KEY), NAME, now=record.expires) == record
    assert dataclasses.replace(record, sequence=0).expires_ns == expires_ns


def test_expiry():
    IpnsRecord.open(RECORD.seal(KEY), NAME, now=YEAR_2100)
    with pytest.raises(errors.RecordExpired, match=r"2100-01-01T00:00:00\.000000001Z"):
        IpnsRecord.open(RECORD.seal(KEY), NAME, now=YEAR_2100 + timedelta(microseconds=1))
    with pytest.raises(errors.RecordExpired):
        opened(Validity=b"0001-01-01T00:00:00Z")


def test_no_other_key_speaks_for_a_name():
    rsa, stranger = key_of("rsa"), PrivateKey.generate()
    with pytest.raises(InvalidSignature, match="another name's key"):
        IpnsRecord.open(RECORD.seal(stranger), NAME)
    for data, name in [
        (RECORD.seal(rsa), NAME),
        (RECORD.seal(rsa), id_of(key_of("p256"))),
        (RECORD.seal(KEY), id_of(rsa)),
        (RECORD.seal(stranger) + bytes_field(7, stranger.public_key.to_protobuf()), NAME),
    ]:
        with pytest.raises(errors.PeerIdMismatch, match="another name's key"):
            IpnsRecord.open(data, name)


def test_no_altered_byte_changes_what_is_read():
    data, passed = RECORD.seal(KEY), 0
    for index in range(len(data)):
        try:
            assert IpnsRecord.open(flip(data, index), NAME) == RECORD
        except P2PIdentError:
            continue
        passed += 1
    assert 64 <= passed <= 66  # the V1 signature, which never counts, and tags of unused fields


@pytest.mark.parametrize(
    ("copy", "name"),
    [
        (bytes_field(1, b"/ipns/a"), "Value"),
        (bytes_field(1, b""), "Value"),
        (int_field(3, 1), "ValidityType"),
        (bytes_field(4, b"2100-01-01T00:00:00Z"), "Validity"),
        (int_field(5, 8), "Sequence"),
        (int_field(6, 8), "TTL"),
    ],
)
def test_fields_that_disagree(copy, name):
    with pytest.raises(errors.MalformedMessage, match=f"disagree on the {name};"):
        IpnsRecord.open(RECORD.seal(KEY) + copy, NAME)


def test_the_validity_type_has_32_bits_as_in_go():
    assert IpnsRecord.open(RECORD.seal(KEY) + int_field(3, 2**32), NAME) == RECORD


def test_v1_alone_is_refused():
    data = RECORD.seal(KEY).removesuffix(signed(cbor2.dumps(FIELDS)))
    with pytest.raises(errors.MalformedMessage, match="V2"):
        IpnsRecord.open(data, NAME)


def test_the_size_limit():
    data = RECORD.seal(KEY)
    data += bytes_field(15, bytes(10_240 - len(data) - 3))
    assert IpnsRecord.open(data, NAME) == RECORD
    with pytest.raises(errors.LimitExceeded, match="10 KiB"):
        IpnsRecord.open(data + b"\0", NAME)
    with pytest.raises(errors.LimitExceeded, match="10 KiB"):
        IpnsRecord("/ipns/" + "a" * 5100).seal(KEY)


@pytest.mark.parametrize(
    ("value", "path"),
    [
        (b"", VALUE),
        (b"\x01\x55\0\0", VALUE),
        (bytes(PeerId.parse(CID_V0)), f"/ipfs/{CID_V0}"),
        (CID_V0.encode(), f"/ipfs/{CID_V0}"),
        (b"/other/a//b", "/other/a//b"),
    ],
)
def test_values_that_other_programs_sign(value, path):
    assert opened(Value=value).value == path


def test_more_fields_and_other_zones_are_read():
    more = {"_link": cbor2.CBORTag(42, b"\0\x01\x55\0\0"), "_list": [{"a": None}]}
    assert opened(**more, Validity=b"2099-12-31T18:30:00.0000000019-05:30") == RECORD


@pytest.mark.parametrize(
    "changes",
    [
        {"Value": VALUE},
        {"Value": b"--option"},
        {"ValidityType": 1},
        {"ValidityType": False},
        {"Sequence": 2**64},
        {"Sequence": -(2**63) - 1},
        {"TTL": -1},
        {"TTL": None},
        {"Validity": b"2100-01-01T00:00:00"},
        {"Validity": b"2100-02-30T00:00:00Z"},
        {"Validity": b"2100-01-01T24:00:00Z"},
        {"Validity": b"9999-12-31T23:59:59-01:00"},
        {"_link": cbor2.CBORTag(42, b"\0\3\x55\0\0")},
        {"_list": [{1: 1}]},
        {"_simple": cbor2.CBORSimpleValue(16)},
        {"_regex": cbor2.CBORTag(35, "a*")},
        {"_shared": cbor2.CBORTag(28, [])},
    ],
    ids=str,
)
def test_signed_fields_that_are_unsound(changes):
    with pytest.raises(errors.MalformedMessage):
        opened(**changes)


@pytest.mark.parametrize(
    "data",
    [
        cbor2.dumps(FIELDS) + b"\0",
        b"\xa6\x63TTL\1" + cbor2.dumps(FIELDS)[1:],
        b"\xbf" + cbor2.dumps(FIELDS)[1:] + b"\xff",
        b"\xa1\x61a" + b"\x81" * 9000 + b"\0",
        b"\xa1\x61a\x9b" + b"\x7f" * 8,
        b"\xa1\x61a\x5b" + b"\x7f" * 8,
        b"\x80",
        b"\xb8\5" + cbor2.dumps(FIELDS)[1:],
        cbor2.dumps(FIELDS | {1: 1}),
    ],
)
def test_data_that_is_no_dag_cbor_map(data):
    with pytest.raises(errors.MalformedMessage, match="DAG-CBOR"):
        IpnsRecord.open(signed(data), NAME)


scalars = st.none() | st.integers() | st.floats() | st.binary() | st.text()
tagged = st.builds(cbor2.CBORTag, st.integers(0, 300), scalars | st.lists(scalars))
times = st.from_regex(
    rb"\d{4}-[01]\d-[0-3]\dT\d\d:\d\d:\d\d(\.\d*)?(Z|[+-]\d\d:\d\d)", fullmatch=True
)


@given(st.dictionaries(st.sampled_from([*FIELDS, "_more"]), scalars | tagged | times, max_size=2))
def test_any_signed_field_is_read_or_refused(changes):
    try:
        record = opened(**changes)
    except P2PIdentError as error:
        assert "; " in str(error)
    else:
        assert record.expires > datetime.now(UTC) and record.ttl >= timedelta(0)
        assert record.value.startswith("/")


def test_a_bare_cid_becomes_a_path():
    assert IpnsRecord(f"{CID_V0}//a/").value == f"/ipfs/{CID_V0}/a/"


@pytest.mark.parametrize(
    "arguments",
    [
        *({"value": v} for v in ("", "/", "/ipns/", "/ipfs/bafkqaa", "/a/b", "/ipns/a\n", b"/")),
        {"value": f"/ipfs/{CID_V0[:-1]}"},
        *({"sequence": n} for n in (-1, 2**63, 1.0, True)),
        {"expires": datetime(2100, 1, 1)},
        {"expires": YEAR_2100_NS},
        {"expires": YEAR_2100, "expires_ns": 1},
        {"expires_ns": 10**21},
        {"ttl": 300},
        {"ttl": timedelta(seconds=-1)},
        {"ttl": timedelta(0), "ttl_ns": 0},
    ],
    ids=ascii,
)
def test_what_cannot_be_signed(arguments):
    with pytest.raises(errors.InvalidArgument):
        IpnsRecord(**{"value": VALUE} | arguments)


@pytest.mark.parametrize("char", "\u202f\xa0\u200c\u200d\u3000\xad\ue000\U0001fae9", ids=ascii)
def test_a_value_may_hold_what_a_file_name_may(char):
    record = IpnsRecord(value := f"/ipns/example.org/10.15{char}AM.png")
    assert IpnsRecord.open(record.seal(KEY), NAME).value == value


@pytest.mark.parametrize("char", "\0\n\x1b\x7f\x9b\ud800", ids=ascii)
def test_a_value_holds_no_control_character(char):
    with pytest.raises(errors.InvalidArgument):
        IpnsRecord(f"/ipns/example.org/a{char}b")


@pytest.mark.parametrize("number", ["nan", "inf", "-inf"])
def test_dag_cbor_has_finite_numbers_only(number):
    assert IpnsRecord.open(signed(cbor2.dumps(FIELDS | {"_extra": 1.5})), NAME)
    with pytest.raises(errors.MalformedMessage):
        IpnsRecord.open(signed(cbor2.dumps(FIELDS | {"_extra": [float(number)]})), NAME)
