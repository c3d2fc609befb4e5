"""Pubsub messages, swarm keys, multiaddrs and ENR entries against the Go programs that use them."""

import base64
import json

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from interop.peer import HERE, Peer, Refused, Stack
from p2pident import P2PIdentError
from p2pident._protocols import pnet
from p2pident._wire.protobuf import bytes_field, int_field
from p2pident.cli.multiaddrs import fault_in
from p2pident.formats.ethereum import enr
from p2pident.records import PubsubMessage
from tests.cli.test_public_values import FAULTY_ADDRESSES, SOUND_ADDRESSES
from tests.cli.test_record import KEY as ENR_KEY
from tests.cli.test_record import with_high_s
from tests.cli.test_swarm_key import CLEAN, KEY, REFUSED_BY_GO
from tests.conftest import QuickCli
from tests.records.test_pubsub import signed
from tests.support import id_of


@pytest.fixture(scope="module")
def go():
    with Peer(Stack("go programs", [HERE / "programs/programs"])) as peer:
        yield peer


def accepts(call, *arguments, **options):
    try:
        call(*arguments, **options)
    except (Refused, P2PIdentError):
        return False
    return True


def facts(message):
    return {
        "peer_id": str(message.peer_id),
        "topic": message.topic,
        "data": message.data.hex(),
        "sequence": message.sequence.to_bytes(8).hex(),
    }


@pytest.mark.parametrize("data", [b"", bytes(range(256))], ids=len)
def test_a_pubsub_message_both_ways(go, key, data):
    theirs = go.call("sign_pubsub", private_key=key.to_protobuf(), topic="caf\u00e9", data=data)
    sealed = bytes.fromhex(theirs.pop("message"))
    opened = PubsubMessage.open(sealed, expect=id_of(key))
    assert facts(opened) == theirs
    ours = opened.seal(key)
    assert go.call("verify_pubsub", topic="caf\u00e9", data=ours).items() >= theirs.items()
    assert ours == sealed or str(key.key_type) == "ecdsa", "only ECDSA signs at random"


@pytest.mark.parametrize(
    ("message", "is_valid"),
    [
        (signed(data=None), True),
        (signed(unknown=int_field(9, 1) + int_field(2, 1) + bytes_field(7, b"new")), True),
        (bytes_field(2, b"outranked") + signed(), True),
        (signed() + int_field(9, 1), False),
        (signed() + bytes_field(2, b"other"), False),
        (signed() + bytes_field(6, b""), False),
        (signed() + bytes_field(6, ENR_KEY.public_key.to_protobuf()), False),
        (signed()[:-66], False),
    ],
    ids=range(8),
)
def test_an_unusual_pubsub_message_gets_gos_verdict(go, message, is_valid):
    assert accepts(go.call, "verify_pubsub", topic="t", data=message) == is_valid
    assert accepts(PubsubMessage.open, message) == is_valid


def check_swarm_key(go, data):
    assert pnet.decode_swarm_key(data) == KEY
    if pnet.why_kubo_refuses(data) is None:
        assert go.call("read_swarm_key", data=data) == {"key": KEY.hex()}
    else:
        assert not accepts(go.call, "read_swarm_key", data=data)


@pytest.mark.parametrize("data", [pnet.encode_swarm_key(KEY), *REFUSED_BY_GO.values()], ids=len)
def test_we_know_which_swarm_keys_go_refuses(go, data):
    check_swarm_key(go, data)


@settings(derandomize=True, max_examples=500, deadline=None)
@given(
    st.sampled_from(
        [
            CLEAN,
            f"{pnet.HEADER}\n/base64/\n{base64.b64encode(KEY).decode()}\n",
            f"{pnet.HEADER}\n/base64/\n{base64.b64encode(KEY).decode()[:-1]}\n",
            f"{pnet.HEADER}\n/bin/\n{KEY.decode()}",
        ]
    ),
    st.sampled_from([0, 21, 22, 27, 30, 31, 50, 74, 75, 95, 96]),
    st.sampled_from(["", " ", "\t", "\r", "\n", "\r\r\n", "\u200b", "\\n", "\n# note\n", "="]),
)
def test_any_swarm_key_that_we_read_gets_gos_verdict(go, clean, at, stray):
    data = (clean[:at] + stray + clean[at:]).encode()
    if accepts(pnet.decode_swarm_key, data) and pnet.decode_swarm_key(data) == KEY:
        check_swarm_key(go, data)


@pytest.mark.parametrize("address", [*SOUND_ADDRESSES, *FAULTY_ADDRESSES])
def test_a_multiaddr_has_a_fault_just_where_go_refuses_it(go, address):
    assert (fault_in(address) is None) == accepts(go.call, "parse_address", text=address)


def test_enr_entries(go, tmp_path):
    entries = {"eth2": b"\1" * 16, "waku2": b"\1", "empty": b"", "eth": b"\xc2\xc1\x01"}
    record = enr.write(ENR_KEY, [], 1, entries)
    in_rlp = [go.call("read_entry", text=record, name=name)["rlp"] for name in entries]
    assert in_rlp == ["90" + "01" * 16, "01", "80", "c2c101"]
    shown = json.loads(QuickCli(tmp_path).ok("inspect", record, "--json"))["entries"]
    assert [bytes.fromhex(shown[name]) for name in entries] == list(entries.values())


def test_go_ethereum_refuses_a_high_s_too(go):
    record = enr.write(ENR_KEY, [], 1)
    assert [accepts(go.call, "read_node", text=x) for x in (record, with_high_s(record))] == [1, 0]
