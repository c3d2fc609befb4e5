"""ENRs and enode URLs against go-ethereum, both ways, and the node ID against CometBFT."""

import json
import os

import pytest

from interop.peer import HERE, Peer, Refused, Stack
from p2pident import PeerId, store
from p2pident._wire import multibase
from p2pident.keys import bare
from tests.conftest import QuickCli
from tests.support import flip

V4, V6 = "/ip4/127.0.0.1", "/ip6/::1"
BOTH_HOSTS = {"ip": "127.0.0.1", "ip6": "::1"}
# Each case is the multiaddrs, and the hosts and ports that go-ethereum must have for them.
ENRS = [
    ([f"{V4}/udp/30303"], {"ip": "127.0.0.1"}, {"udp": 30303}),
    ([f"{V6}/tcp/9000", f"{V6}/udp/9001"], {"ip6": "::1"}, {"tcp6": 9000, "udp6": 9001}),
    (
        # RLP spells a number below 128, one below 256 and a larger one in three ways.
        [
            *(f"{V4}/tcp/127", f"{V4}/udp/1/quic-v1", f"{V4}/udp/128"),
            *(f"{V6}/tcp/255", f"{V6}/udp/65535/quic-v1", f"{V6}/udp/256"),
        ],
        BOTH_HOSTS,
        {"tcp": 127, "quic": 1, "udp": 128, "tcp6": 255, "quic6": 65535, "udp6": 256},
    ),
]
ENODES = [
    ([f"{V4}/tcp/30303", f"{V4}/udp/30303"], {"ip": "127.0.0.1"}, {"tcp": 30303, "udp": 30303}),
    ([f"{V4}/udp/30301"], {"ip": "127.0.0.1"}, {"udp": 30301}),
    ([f"{V6}/tcp/80", f"{V6}/udp/81"], {"ip6": "::1"}, {"tcp": 80, "udp": 81}),
]
FIELDS = ("addresses", "hosts", "ports")


@pytest.fixture(scope="module")
def go():
    with Peer(Stack("go programs", [HERE / "programs/programs"])) as peer:
        yield peer


@pytest.fixture
def cli(tmp_path):
    return QuickCli(tmp_path)


@pytest.fixture(params=[b"", b"\0\0", b"\xfe"], ids=bytes.hex)
def secret(request):
    return request.param + os.urandom(32 - len(request.param))


@pytest.fixture
def peer_id(secret, tmp_path):
    """Saves the key as `key`."""
    key = bare.private_key("secp256k1", secret)
    store.save(tmp_path / "key", key, password=None, format="libp2p")
    return PeerId.from_public_key(key.public_key)


def check_inspected(cli, text, peer_id, addresses, sequence):
    shown = json.loads(cli.ok("inspect", text, "--json"))
    assert (shown["peer_id"], shown["sequence"]) == (str(peer_id), sequence)
    dialable = [each.removesuffix(f"/p2p/{peer_id}") for each in shown["addresses"]]
    assert sorted(dialable + shown["discovery"]) == sorted(addresses)


def names(cli):
    return {
        "id": cli.ok("id", "key", "--as", "discv5"),
        "key": cli.ok("id", "key", "--as", "enode-key"),
    }


@pytest.mark.parametrize("sequence", [0, 127, 128, 2**64 - 1])
@pytest.mark.parametrize(FIELDS, ENRS)
def test_an_enr(go, cli, secret, peer_id, addresses, hosts, ports, sequence):
    node = {"hosts": hosts, "ports": ports, "sequence": sequence}
    ours = cli.ok("record", "key", *addresses, "--as", "enr", "--sequence", sequence)
    assert go.call("read_node", text=ours) == node | names(cli)
    theirs = go.call("write_node", private_key=secret, **node)["enr"]
    check_inspected(cli, theirs, peer_id, addresses, sequence)
    assert ours == theirs, "both sign with the nonce of RFC 6979"


@pytest.mark.parametrize(FIELDS, ENODES)
def test_an_enode(go, cli, secret, peer_id, addresses, hosts, ports):
    node = {"hosts": hosts, "ports": ports, "sequence": 0}
    ours = cli.ok("record", "key", *addresses, "--as", "enode")
    assert go.call("read_node", text=ours) == node | names(cli)
    theirs = go.call("write_node", private_key=secret, **node)["enode"]
    check_inspected(cli, theirs, peer_id, addresses, None)
    assert ours == theirs


def test_an_enode_with_a_dns_name(go, cli, peer_id):
    node = go.call(
        "read_node", text=cli.ok("record", "key", "/dns/localhost/tcp/1", "--as", "enode")
    )
    assert (node["hosts"], node["ports"]) == ({"dns": "localhost"}, {"tcp": 1, "udp": 1})


def test_an_ipv6_host_with_no_ports_of_its_own_has_the_ipv4_ones(go, cli, secret, peer_id):
    ports = {"tcp": 1, "udp": 2, "quic": 3}
    theirs = go.call("write_node", private_key=secret, hosts=BOTH_HOSTS, ports=ports)["enr"]
    addresses = [f"{host}/{port}" for host in (V4, V6) for port in ("tcp/1", "udp/2")]
    check_inspected(cli, theirs, peer_id, [*addresses, f"{V4}/udp/3/quic-v1"], 0)


def test_both_refuse_an_altered_enr(go, cli, peer_id):
    record = multibase.decode_base64(cli.ok("record", "key", f"{V4}/tcp/9000")[4:])
    altered = "enr:" + multibase.encode_base64url(flip(record, len(record) - 1))
    assert "does not verify" in cli.fails("inspect", altered)
    with pytest.raises(Refused):
        go.call("read_node", text=altered)


def test_cometbfts_node_id(go, cli, secret, tmp_path):
    path, key = tmp_path / "node_key.json", bare.private_key("Ed25519", secret)
    go.call("save", program="cometbft", path=str(path), private_key=key.to_raw())
    assert cli.ok("id", path, "--as", "cometbft") == go.call("cometbft_id", path=str(path))["id"]
