"""IPNS records, in both directions, against Go's boxo and the npm package `ipns`."""

import dataclasses
import subprocess
import sys

import pytest

from interop.peer import HERE, KINDS, STACKS, Peer, Refused, Stack, generate
from interop.scenarios import id_of
from p2pident.records import IpnsRecord

NPM = Stack("npm ipns", [STACKS["js"].command[0], HERE / "js/ipns.js"])
RECORD = IpnsRecord(
    "/ipfs/bafkqaaa/é", 2**63 - 1, expires_ns=4_102_444_800_123_456_789, ttl_ns=2**60 + 1
)
NOT_IN_NPM = STACKS["js"].cannot
CASES = [("go", kind) for kind in KINDS] + [("npm", k) for k in KINDS if k not in NOT_IN_NPM]
FIELDS = {
    "value": RECORD.value,
    "sequence": str(RECORD.sequence),
    "expires": "2100-01-01T00:00:00.123456789Z",
    "ttl": str(RECORD.ttl_ns),
}


@pytest.fixture(scope="module")
def npm():
    with Peer(NPM) as peer:
        yield peer


@pytest.fixture
def other(request, stack):
    return request.getfixturevalue(stack)


def their_record(other, key, **changes):
    reply = other.call("seal_ipns", private_key=key.to_protobuf(), **FIELDS | changes)
    return bytes.fromhex(reply["record"])


@pytest.mark.parametrize(("stack", "kind"), CASES)
def test_they_open_our_record(other, key):
    sealed, name = RECORD.seal(key), id_of(key)
    assert other.call("open_ipns", record=sealed, name=name) == FIELDS
    expired = dataclasses.replace(RECORD, expires_ns=1).seal(key)
    for record in (sealed.replace(b"/ipfs", b"/ipns"), expired):
        with pytest.raises(Refused, match=r"(?i)signature|expired"):
            other.call("open_ipns", record=record, name=name)


@pytest.mark.parametrize("v2_only", [False, True])
@pytest.mark.parametrize(("stack", "kind"), CASES)
def test_we_open_their_record(other, key, v2_only):
    theirs = their_record(other, key, v2_only=v2_only)
    assert IpnsRecord.open(theirs, id_of(key)) == RECORD
    if not v2_only and key.public_key.curve in ("Ed25519", None):  # signed alike everywhere
        assert RECORD.seal(key) == theirs


@pytest.mark.parametrize("kind", NOT_IN_NPM)
def test_npm_cannot_exchange_ecdsa_records_with_boxo_either(go, npm, key):
    for writer, reader in ((go, npm), (npm, go)):
        record = their_record(writer, key)
        with pytest.raises(Refused):
            reader.call("open_ipns", record=record, name=id_of(key))


@pytest.mark.parametrize(
    ("value", "expires", "expires_ns"),
    [
        ("/ipns/example.org//a/./b/../", "2100-01-01T00:00:00Z", 0),
        ("//ipld/bafkqaaa", "2100-01-01T00:00:00.01Z", 10**7),
        ("/ipfs/QmUNLLsPACCz1vLxQVkXqqLX5R1X345qqfHbsf67hvA3Nn", "2100-01-01T00:00:10Z", 10**10),
    ],
)
def test_paths_and_times_are_spelled_as_boxo_spells_them(go, value, expires, expires_ns):
    key = generate("ed25519")
    ours = IpnsRecord(value, expires_ns=4_102_444_800 * 10**9 + expires_ns, ttl_ns=0)
    theirs = their_record(go, key, value=value, expires=expires, sequence="0", ttl="0")
    assert ours.seal(key) == theirs


@pytest.mark.parametrize("stack", ["go", "npm"])
def test_the_highest_sequence_as_each_writes_it(other):
    key = generate("ed25519")
    theirs = their_record(other, key, sequence=str(2**64 - 1))
    assert IpnsRecord.open(theirs, id_of(key)).sequence == 2**64 - 1


@pytest.mark.parametrize("kind", ["ed25519", "p256", "rsa"])
def test_the_command_on_a_key_in_an_agent(go, agent, key, tmp_path):
    agent.add(key)
    path = tmp_path / "record"
    command = [sys.executable, "-m", "p2pident", "ipns", "sign", "agent:", "bafkqaaa", "-o", path]
    name = subprocess.check_output(command, text=True, timeout=120).strip()
    reply = go.call("open_ipns", record=path.read_bytes(), name=name)
    assert (reply["value"], reply["ttl"]) == ("/ipfs/bafkqaaa", str(300 * 10**9))
