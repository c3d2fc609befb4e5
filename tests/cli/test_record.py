"""A key's names in other networks: `id --as`, `record`, and `inspect` of a node record."""

import hashlib
import json
import subprocess

import base58
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from multiaddr import Multiaddr

from p2pident import store
from p2pident._wire import multibase, rlp
from p2pident.cli import id_forms
from p2pident.errors import SecurityWarning
from p2pident.formats import dump_key
from p2pident.formats.convert import find
from p2pident.formats.ethereum import endpoint, enode, enr
from p2pident.keys import bare
from tests.formats.test_public_names import ENR, ENR_SECRET
from tests.support import PASSWORD, id_of, key_of, write_secret

# The key of EIP-778's example, and the node ID that the EIP gives for it.
KEY = bare.private_key("secp256k1", bytes.fromhex(ENR_SECRET))
NODE_ID = "a448f24c6d18e575453db13171562b71999873db5b286df957af199ec94617f7"
ID = str(id_of(KEY))
CKB_ID = base58.b58encode(b"\x12\x20" + hashlib.sha256(KEY.public_key.to_raw()).digest()).decode()
TCP, UDP, QUIC = (f"/ip4/127.0.0.1/{x}" for x in ("tcp/9000", "udp/9001", "udp/9002/quic-v1"))


@pytest.fixture(autouse=True)
def key_files(tmp_path):
    files = {
        "key": dump_key(KEY, "libp2p"),
        "ed25519": dump_key(key_of("ed25519"), "libp2p"),
        "geth/nodekey": dump_key(KEY, "geth"),
        "comet/config/node_key.json": dump_key(key_of("ed25519"), "cometbft"),
        "ckb/data/network/secret_key": KEY.to_raw(),
    }
    for name, data in files.items():
        (tmp_path / name).parent.mkdir(parents=True, exist_ok=True)
        write_secret(tmp_path / name, data)


def inspected(cli, argument):
    return json.loads(cli.ok("inspect", argument, "--json"))


def test_the_example_of_eip_778_is_written_byte_for_byte(quick_cli):
    assert quick_cli.ok("record", "key", "/ip4/127.0.0.1/udp/30303", "--as", "enr") == ENR
    assert quick_cli.ok("id", ENR, "--as", "discv5") == NODE_ID


def test_inspect_gives_a_records_sequence_and_addresses(quick_cli):
    record = quick_cli.ok("record", "key", f"{TCP}/p2p/{ID}", UDP, QUIC, "--sequence", 0)
    shown, dialable = inspected(quick_cli, record), [f"{each}/p2p/{ID}" for each in (TCP, QUIC)]
    assert (shown["sequence"], shown["addresses"], shown["discovery"]) == (0, dialable, [UDP])
    rows = [line.split() for line in quick_cli.ok("inspect", record).splitlines()]
    assert ["sequence", "0"] in rows
    assert [value for name, value in rows if name == "addresses"] == dialable


def test_dial_takes_the_address_that_inspect_prints(cli, quick_cli, tmp_path):
    command = [*cli.command, "listen", tmp_path / "key", "/ip4/127.0.0.1/tcp/0"]
    with subprocess.Popen(command, stdout=subprocess.PIPE, text=True) as listener:
        try:
            listening = listener.stdout.readline().strip()
            for form in ("enr", "enode"):
                record = quick_cli.ok("record", "key", listening, "--as", form)
                (address,) = inspected(quick_cli, record)["addresses"]
                assert quick_cli.ok("dial", "ed25519", address) == ID
        finally:
            listener.kill()


@pytest.mark.parametrize(
    ("addresses", "location", "dialable"),
    [
        ([TCP], "127.0.0.1:9000", TCP),
        ([UDP, TCP], "127.0.0.1:9000?discport=9001", TCP),
        ([TCP, "/ip4/127.0.0.1/udp/9000"], "127.0.0.1:9000", TCP),
        ([UDP], "127.0.0.1:0?discport=9001", None),
        (["/ip6/0:0::1/tcp/1"], "[::1]:1", "/ip6/::1/tcp/1"),
        (["/dns4/localhost/tcp/1"], "localhost:1", "/dns/localhost/tcp/1"),
    ],
)
def test_an_enode_url(quick_cli, addresses, location, dialable):
    url = quick_cli.ok("record", ID, *addresses, "--as", "enode")
    assert url == f"enode://{quick_cli.ok('id', 'key', '--as', 'enode-key')}@{location}"
    assert inspected(quick_cli, url)["addresses"] == ([f"{dialable}/p2p/{ID}"] if dialable else [])


@pytest.mark.parametrize("location", ["", "@<your-ip>:1", "@[::1", "@127.0.0.1:99999", "@a%b:1"])
def test_an_enode_with_no_usable_address_still_names_its_peer(quick_cli, location):
    shown = inspected(
        quick_cli, f"enode://{id_forms.of_key('enode-key', KEY.public_key)}{location}"
    )
    assert (shown["peer_id"], shown["addresses"]) == (ID, [])


ports = st.integers(1, 65535)
port_maps = st.fixed_dictionaries({"tcp": ports, "udp": ports}, optional={"quic": ports})


@settings(max_examples=30)
@given(
    st.integers(1, 2**255),
    st.integers(0, enr.MAX_SEQUENCE),
    st.ip_addresses(v=4),
    st.ip_addresses(v=6).filter(lambda ip: not ip.ipv4_mapped),
    port_maps,
    port_maps,
)
def test_any_record_reads_back(scalar, sequence, ip4, ip6, ports4, ports6):
    key = bare.private_key("secp256k1", scalar.to_bytes(32))
    hosts = [
        [endpoint.Endpoint(f"ip{ip.version}", str(ip), *each) for each in its_ports.items()]
        for ip, its_ports in ((ip4, ports4), (ip6, ports6))
    ]
    endpoints = [*hosts[0], *hosts[1]]
    assert [endpoint.from_multiaddr(str(each)) for each in endpoints] == endpoints
    record = enr.write(key, endpoints, sequence)
    found = find(record, None, None)
    assert (found.key, found.sequence) == (key.public_key, sequence)
    assert sorted(found.addresses) == sorted(map(str, endpoints))
    signature = rlp.string(rlp.items(multibase.decode_base64(record[4:]))[0])
    assert signature[32] < 0x80, "s is the lower of its two values"
    for host in hosts:
        wanted = [each for each in host if each.transport != "quic"]
        found = find(enode.write(key.public_key, wanted), None, None)
        assert (found.key, set(found.addresses)) == (key.public_key, set(map(str, wanted)))


@pytest.mark.parametrize(
    ("arguments", "cause"),
    [
        (["ed25519", TCP], "needs a secp256k1 key"),
        ([ID, TCP], "cannot sign"),
        (["key", "127.0.0.1:9000"], "/ip4/HOST/tcp/PORT"),
        (["key", f"{TCP}/ws"], "kind of address"),
        (["key", f"{TCP}/quic-v1"], "kind of address"),
        (["key", "/ip4/::1/tcp/1"], "after /ip4"),
        (["key", "/ip4/127.0.0.256/tcp/1"], "after /ip4"),
        (["key", "/ip6/fe80::1%lo/tcp/1"], "after /ip6"),
        (["key", "/ip4/127.0.0.1/tcp/0"], "port 0"),
        (["key", "/ip4/127.0.0.1/tcp/65536"], "port 65536"),
        (["key", "/dns/localhost/tcp/1"], "DNS name"),
        (["key", TCP, "/ip4/127.0.0.2/udp/1"], "`ip`"),
        (["key", TCP, "/ip4/127.0.0.1/tcp/1"], "`tcp`"),
        (["key", f"{TCP}/p2p/{id_of(key_of('ed25519'))}"], "another peer"),
        (["key", f"{TCP}/p2p/{ID}/p2p-circuit"], "relay"),
        (["key", QUIC, "--as", "enode"], "QUIC"),
        (["key", TCP, "/ip6/::1/udp/1", "--as", "enode"], "one host"),
        (["key", TCP, "/ip4/127.0.0.1/tcp/1", "--as", "enode"], "one TCP port"),
    ],
)
def test_what_a_record_cannot_say_is_refused(quick_cli, arguments, cause):
    assert cause in quick_cli.fails("record", *arguments)


def test_wrong_usage_of_record(quick_cli):
    for wrong in ([], [TCP, "--sequence", 2**64], [TCP, "--as", "enode", "--sequence", 1]):
        quick_cli.fails("record", "key", *wrong, status=2)


def test_a_record_that_says_more_or_less_than_was_meant_has_a_warning(quick_cli):
    for addresses, warning in (
        (["/ip4/0.0.0.0/tcp/1"], b"no peer can reach"),
        ([TCP, "/ip6/::1/udp/1"], b"also announces /ip6/::1/tcp/9000"),
    ):
        done = quick_cli.run("record", "key", *addresses)
        assert done.stdout.startswith(b"enr:")
        assert warning in done.stderr


def test_an_encrypted_key_signs_a_record(quick_cli, tmp_path):
    write_secret(tmp_path / "locked", dump_key(KEY, "js-keychain", PASSWORD))
    assert quick_cli.ok("record", "locked", TCP, password=PASSWORD) == quick_cli.ok(
        "record", "key", TCP
    )


@pytest.mark.parametrize(
    ("file", "own"), [("key", {"discv5", "enode-key", "ckb"}), ("ed25519", {"cometbft"})]
)
def test_inspect_shows_each_name_that_id_gives(quick_cli, file, own):
    shown = quick_cli.ok("inspect", file).split()
    others = {"discv5", "enode-key", "ckb", "cometbft"} - own
    for form in id_forms.FORMS:
        if form in others:
            assert "keys, and this one is" in quick_cli.fails("id", file, "--as", form)
            assert form.replace("-", "_") not in shown
        else:
            assert quick_cli.ok("id", file, "--as", form) in shown


def test_the_names_of_the_sample_nodes(quick_cli, vectors):
    forms = {"enode_key": "enode-key", "discv5_node_id": "discv5", "cometbft_node_id": "cometbft"}
    index = json.loads((vectors / "more-nodes/index.json").read_text(encoding="utf-8"))
    cases = [(entry, field) for entry in index for field in forms if field in entry]
    assert {field for _, field in cases} == set(forms)
    for entry, field in cases:
        options = ["--as", forms[field], *["--type", "secp256k1"] * (entry["want"] == "ambiguous")]
        path = vectors / "more-nodes" / entry["path"]
        done = quick_cli.run("id", path, *options, password=entry["password"] or "")
        assert done.stdout.decode().strip() == entry[field], path


def test_node_id_stays_dep2ps_and_notes_what_may_have_been_meant(quick_cli):
    for file, same_key, meant in (
        ("geth/nodekey", "key", "discv5"),
        (ENR, "key", "discv5"),
        ("comet", "ed25519", "cometbft"),
    ):
        done = quick_cli.run("id", file, "--as", "node-id")
        assert done.stdout.decode().strip() == quick_cli.ok("id", same_key, "--as", "node-id")
        assert f"--as {meant}" in done.stderr.decode()


@pytest.mark.parametrize("path", ["ckb", "ckb/data/network/secret_key"])
def test_ckbs_key_gives_ckbs_id_and_never_libp2ps_in_silence(quick_cli, path):
    assert quick_cli.ok("id", path, "--as", "ckb") == CKB_ID
    done = quick_cli.run("id", path)
    assert (done.stdout.decode().strip(), b"--as base58" in done.stderr) == (CKB_ID, True)
    for arguments in (["id", path, "--as", "base58"], ["inspect", path], ["init", path]):
        done = quick_cli.run(*arguments)
        assert ID in done.stdout.decode()
        assert CKB_ID in done.stderr.decode()


def test_ckbs_key_in_a_list_and_in_the_library(quick_cli, tmp_path):
    done = quick_cli.run("id", "-", "--lines", "--from", "ckb", stdin=ENR_SECRET.encode())
    assert CKB_ID in done.stderr.decode()
    with pytest.warns(SecurityWarning, match=CKB_ID):
        assert store.load(tmp_path / "ckb") == KEY
    assert store.load(tmp_path / "ckb", expect=ID) == KEY


@pytest.mark.parametrize("path", ["ckb", "ckb/data/network/secret_key"])
def test_ckbs_key_is_expected_by_the_id_in_its_log(quick_cli, path):
    assert quick_cli.ok("id", path, "--as", "ckb", "--expect", CKB_ID) == CKB_ID
    assert "expected peer" in quick_cli.fails("id", path, "--expect", id_of(key_of("rsa")))
    assert "expected peer" in quick_cli.fails("id", "key", "--expect", CKB_ID)


@pytest.mark.parametrize("kind", ["ed25519", "secp256k1", "p256"])
def test_the_bare_public_key_in_hex(quick_cli, key):
    convert = "convert", "-", "--public", "--to"
    in_hex, in_base58 = (
        quick_cli.ok(*convert, to, stdin=key.to_protobuf()) for to in ("hex", "base58")
    )
    assert bytes.fromhex(in_hex) == base58.b58decode(in_base58) == bare.public_bytes(key.public_key)


def with_high_s(record):
    """The same record under the other of its two signatures."""
    order = 0xFFFFFFFFFFFFFFFFFFFFFFFFFFFFFFFEBAAEDCE6AF48A03BBFD25E8CD0364141
    data = bytearray(multibase.decode_base64(record[4:]))
    data[36:68] = (order - int.from_bytes(data[36:68])).to_bytes(32)
    return "enr:" + multibase.encode_base64url(data)


def test_an_enr_with_a_high_s_is_refused(quick_cli):
    assert "high S" in quick_cli.fails("id", with_high_s(ENR))


def test_an_enr_in_hex_or_without_its_prefix(quick_cli):
    in_hex = multibase.decode_base64(ENR[4:]).hex()
    for spelling in (in_hex, f"0x{in_hex.upper()}", ENR[4:]):
        assert quick_cli.ok("id", "-", stdin=spelling.encode()) == ID
    assert "cut short" in quick_cli.fails("id", in_hex[:-2])


def test_entries_are_written_and_shown(quick_cli):
    relay = f"{TCP}/p2p/{id_of(key_of('ed25519'))}"
    listed = ["/dns4/a.test/tcp/1/wss", TCP, f"{relay}/p2p-circuit"]
    packed = [b"\xff", *(Multiaddr(each).to_bytes() for each in (*listed, relay))]
    waku = b"".join(len(each).to_bytes(2) + each for each in packed) + b"\0"
    options = "--entry", "eth2=0xCF1c", "--entry", f"multiaddrs={waku.hex()}"
    record = quick_cli.ok("record", "key", TCP, *options)
    shown = inspected(quick_cli, record)
    assert shown["entries"] == {
        "eth2": "cf1c",
        "id": b"v4".hex(),
        "ip": "7f000001",
        "multiaddrs": waku.hex(),
        "secp256k1": KEY.public_key.to_raw().hex(),
        "tcp": "2328",
    }
    assert shown["addresses"] == [f"{each}/p2p/{ID}" for each in (TCP, listed[0], listed[2])]
    assert "eth2=cf1c" in quick_cli.ok("inspect", record)


@pytest.mark.parametrize(
    ("options", "status", "cause"),
    [
        (["--entry=tcp=01"], 1, "another `tcp` entry"),
        (["--entry=secp256k1=01"], 1, "another `secp256k1` entry"),
        (["--entry=eth=01"], 1, "RLP list"),
        (["--entry=a=" + "00" * 200], 1, "limit of 300"),
        (["--entry=a=0"], 2, "NAME=HEX"),
        (["--entry=a"], 2, "NAME=HEX"),
        (["--entry=a=00", "--entry=a=01"], 2, "once"),
        (["--entry=a=00", "--as=enode"], 2, "no place"),
    ],
)
def test_an_entry_that_cannot_be_written(quick_cli, options, status, cause):
    assert cause in quick_cli.fails("record", "key", TCP, *options, status=status)
