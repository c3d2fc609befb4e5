"""A peer ID in each spelling, faults in the multiaddr around one, and an IPNS record's fields."""

import base64
import json

import pytest

from p2pident import PeerId, errors
from p2pident._wire.protobuf import Message, bytes_field, int_field
from p2pident.cli.multiaddrs import fault_in
from p2pident.keys import ed25519
from p2pident.records import IpnsRecord
from tests.cli.pasting import commands_in
from tests.formats.test_halves import SEED
from tests.processes import needs_posix
from tests.support import flip, id_of, key_of

ID = id_of(key_of("ed25519"))
NAME = ID.to_cid("base36")
SOUND_ADDRESSES = [
    "/ip4/127.0.0.1/udp/0/quic-v1/webtransport",
    "/ip6zone/eth0/ip6/fe80::1/tcp/65535/tls/sni/a.test/ws",
    "/dnsaddr/bootstrap.test",
    "/dns/p2p/tcp/1/wss",
    "/dns/a.test/tls/ws/http-path/a%2Fb",
    "/ip4/127.0.0.1/sctp/1",
    f"/ip4/127.0.0.1/tcp/1/p2p/{id_of(key_of('rsa'))}/p2p-circuit/webrtc",
]
FAULTY_ADDRESSES = {
    "/ip4/worker.test/tcp/1": "/ip4/worker.test is a host name, not an IP address; use /dns4",
    "/ip6/ipfs/tcp/1": "use /dns6",
    "/ip4/::1/tcp/1": "use /ip6",
    "/ip4/127.0.0.256/tcp/1": "/ip4/127.0.0.256 has no valid host",
    "/ip4/127.0.0.1:4001": "write /ip4/HOST/tcp/4001",
    "/ip4/127.0.0.1/4001": "write /tcp/4001",
    "/ip4/127.0.0.1/tpc/1": "/tpc is no known protocol; you probably mean /tcp",
    "/ip4/127.0.0.1/upd/1/quic-v1": "mean /udp",
    "/ipv4/127.0.0.1/tcp/1": "mean /ip4",
    "/ip4/127.0.0.1/udp/1/quicv1": "mean /quic-v1",
    "/ip4/127.0.0.1/tcp/70000": "/tcp/70000 has no valid port; use a number from 1 to 65535",
    "/ip4/127.0.0.1/tcp/<port>": "no valid port",
    "/ip4/127.0.0.1//tcp/1": "two slashes",
    "/ip4/127.0.0.1/sctp/x": "invalid from /sctp on",
}


@pytest.mark.parametrize("kind", ["ed25519", "secp256k1", "rsa"])
def test_each_spelling_of_an_id(quick_cli, key):
    peer_id = id_of(key)
    raw, name = bytes(peer_id), peer_id.to_cid("base36")
    for spelling in (
        quick_cli.ok("id", peer_id, "--as", "hex"),
        "0x" + raw.hex().upper(),
        base64.b64encode(raw).decode(),
        base64.urlsafe_b64encode(raw).decode().rstrip("="),
        f"ipns://{name}",
        f"ipns://{peer_id}/a/p2p/b.html?c=/ipns/d",
        f"/ipns/{name}/ipfs/a",
        f"https://gateway.test/ipns/{name}/#top",
        f"gateway.test:8080/ipns/{name}",
        f"https://{name}.ipns.gateway.test/ipns/other",
    ):
        assert quick_cli.ok("id", spelling) == str(peer_id), spelling
        assert quick_cli.ok("id", "--lines", "-", stdin=f"{spelling}\n".encode()) == str(peer_id)
        assert quick_cli.ok("id", peer_id, "--expect", spelling) == str(peer_id)
        document = json.dumps({"from": spelling, "data": "aGk="}).encode()
        assert "--field from" in quick_cli.fails("id", "-", stdin=document) or "/ipns/" in spelling
        assert quick_cli.ok("id", "-", "--field", "from", stdin=document) == str(peer_id)


@pytest.mark.parametrize(
    ("url", "cause"),
    [
        (f"https://gateway.test/ipfs/{id_of(key_of('rsa'))}", "names no peer"),
        ("ipns://docs.test/index.html", "a DNS name"),
        (f"ipns://{NAME[:-1]}", "61 characters"),
    ],
)
def test_a_url_that_names_no_peer(quick_cli, url, cause):
    assert cause in quick_cli.fails("id", url)


@needs_posix
def test_bytes_with_two_readings_get_a_command_for_each(quick_cli):
    raw = b"\x12\x20" + key_of("ed25519").public_key.to_raw()
    for spelling in (raw.hex(), base64.b64encode(raw).decode()):
        commands = commands_in(quick_cli.fails("id", spelling))
        assert [quick_cli.ok(*each) for each in commands] == [str(PeerId(raw)), str(ID)]


@pytest.mark.parametrize("kind", ["ed25519", "secp256k1", "rsa"])
def test_an_id_of_the_wrong_length(quick_cli, key):
    peer_id = id_of(key)
    for whole in (str(peer_id), peer_id.to_cid(), peer_id.to_cid("base36")):
        for wrong in (whole[:-2], whole[:20] + whole[21:], whole + "a"):
            lengths = f"has {len(wrong)} characters, and one that begins .* has {len(whole)};"
            with pytest.raises(errors.InvalidId, match=lengths):
                PeerId.parse(wrong)
    assert "has 44 characters" in quick_cli.fails("id", f"/dns/a/tcp/1/p2p/{str(peer_id)[:44]}")
    assert "has 76" in quick_cli.fails("id", bytes(ID).hex()[:-4])


@pytest.mark.parametrize(("address", "fault"), FAULTY_ADDRESSES.items())
def test_a_faulty_multiaddr_gives_its_id_and_a_warning(quick_cli, address, fault):
    for command in (["id"], ["inspect"], ["id", "--lines"]):
        done = quick_cli.run(*command, f"{address}/p2p/{ID}")
        assert (done.returncode, str(ID) in done.stdout.decode()) == (0, True)
        assert fault in done.stderr.decode()


@pytest.mark.parametrize("address", SOUND_ADDRESSES)
def test_a_sound_multiaddr_gets_no_warning(quick_cli, address):
    assert quick_cli.ok("id", f"{address}/p2p/{ID}/") == str(ID)


def test_a_secret_in_a_multiaddr_is_not_quoted():
    for address in (f"/ip4/{SEED.hex()}/tcp/1", f"/{SEED.hex()}", f"/dns/a/tcp/{SEED.hex()}"):
        assert SEED.hex()[:8] not in fault_in(address)


def test_the_check_of_an_inlined_key_is_kept(quick_cli):
    no_point = PeerId.from_public_key(ed25519.Public(bytes(32)))
    quick_cli.fails("id", bytes(no_point).hex())


def inspected(cli, record, *options):
    done = cli.run("inspect", "-", "--json", *options, stdin=record)
    return json.loads(done.stdout), done.stderr.decode()


def test_an_ipns_records_fields(quick_cli):
    record = IpnsRecord("/ipfs/bafkqaaa", 7, expires_ns=9 * 10**18 + 1, ttl_ns=5)
    fields = {"value": record.value, "sequence": 7, "ttl": 5}
    fields["expires"] = "2255-03-14T16:00:00.000000001Z"
    short, long = (record.seal(key_of(kind)) for kind in ("ed25519", "rsa"))
    for data, options, name in (
        (short, [], None),
        (short, ["--expect", f"ipns://{NAME}"], NAME),
        (long, [], id_of(key_of("rsa")).to_cid("base36")),
    ):
        shown, said = inspected(quick_cli, data, *options)
        assert shown.items() >= (fields | {"ipns": name, "signature_checked": bool(name)}).items()
        assert ("could not be checked" in said) == (name is None)
    assert "bad signature" in quick_cli.fails("inspect", "-", stdin=flip(long, len(long) - 120))
    other = id_of(key_of("secp256k1"))
    assert "bad signature" in quick_cli.fails("inspect", "-", "--expect", other, stdin=short)
    assert "IPNS record" in quick_cli.fails("id", "-", stdin=short)


def test_an_ipns_record_that_nodes_refuse_is_shown_with_the_reason(quick_cli):
    expired = IpnsRecord("/ipfs/bafkqaaa", 7, expires_ns=0).seal(key_of("rsa"))
    shown, said = inspected(quick_cli, expired)
    assert (shown["signature_checked"], "expired at 1970" in said) == (True, True)
    v1 = b"".join(bytes_field(n, Message(expired).last(n)) for n in (1, 2, 4, 7)) + int_field(5, 7)
    shown, said = inspected(quick_cli, v1)
    assert (shown["sequence"], shown["signature_checked"], "V1 alone" in said) == (7, False, True)


def test_the_values_of_public_reports(quick_cli, vectors):
    folder = vectors / "pasted"
    index = json.loads((folder / "index.json").read_text())
    signed = folder / "signature-base64"
    for case, arguments in (
        ("id-in-hex", ["id", folder / "id-in-hex/id.txt"]),
        ("enr-in-hex", ["id", folder / "enr-in-hex/enr.txt"]),
        (
            "hashed-id-in-base64",
            ["id", folder / "hashed-id-in-base64/message.json", "--field=from"],
        ),
        *(
            ("signature-base64", ["verify", signed / "public.txt", signed / "message", signature])
            for signature in signed.glob("sig.*")
        ),
    ):
        assert quick_cli.ok(*arguments) == index[case]["right"]["stdout"]
    right = index["ipns-record-fields"]["right"]
    record = (folder / "ipns-record-fields/site.ipns-record").read_bytes()
    shown, _ = inspected(quick_cli, record, "--expect", right["name"])
    ours = [shown[name] for name in ("value", "sequence", "expires", "ttl")]
    assert ours == [right[name] for name in ("Value", "Sequence", "Validity", "TTL")]
    shown, _ = inspected(quick_cli, (folder / "enr-waku-multiaddrs/enr.txt").read_bytes())
    assert shown["addresses"] == index["enr-waku-multiaddrs"]["right"]["addresses"]
    right, record = index["enr-eth2-entry"]["right"], folder / "enr-eth2-entry/enr.txt"
    shown, _ = inspected(quick_cli, record.read_bytes())
    entries = {name: right[name] for name in ("eth2", "attnets")}
    assert shown["entries"].items() >= entries.items()
    again = quick_cli.ok(
        *("record", "-", *shown["discovery"], "--type=secp256k1", "--sequence", shown["sequence"]),
        *(f"--entry={name}={value}" for name, value in entries.items()),
        stdin=record.with_name("node.hex").read_bytes(),
    )
    assert again == record.read_text().strip()
