"""The `listen` and `dial` commands, with each stock stack."""

import contextlib
import subprocess
import sys

import pytest
from libp2p import new_host
from libp2p.peer.peerinfo import info_from_p2p_addr
from multiaddr import Multiaddr

from interop.peer import STACKS, Refused, generate
from p2pident import PeerId, store
from p2pident.conformance.proofs import id_of

CLI = [sys.executable, "-m", "p2pident"]
OURS, THEIRS = generate("ed25519"), generate("secp256k1")


@pytest.fixture
def key_file(tmp_path):
    store.save(tmp_path / "node.key", OURS, password=None)
    return tmp_path / "node.key"


@pytest.fixture(params=STACKS)
def peer(request, peers):
    return peers(request.param)


def start(peer, key=THEIRS):
    return peer.call("start", private_key=key.to_protobuf())["address"]


def dial(*arguments):
    return subprocess.check_output([*CLI, "dial", *arguments], text=True, timeout=60)


@contextlib.contextmanager
def listening(key_file, visitor, *options):
    """The address of a `listen` that must see `visitor`, and then end by itself."""
    command = [*CLI, "listen", key_file, "--count", "1", *options]
    with subprocess.Popen(command, stdout=subprocess.PIPE, text=True) as listener:
        try:
            yield listener.stdout.readline().strip()
            assert (listener.communicate(timeout=60)[0], listener.returncode) == (f"{visitor}\n", 0)
        finally:
            listener.kill()


def test_dial(peer, key_file):
    assert dial(key_file, start(peer)) == f"{id_of(THEIRS)}\n"
    assert peer.call("accepted")["peer_id"] == str(id_of(OURS))


def test_dial_with_no_key_asks_who_is_there(peer):
    assert dial(start(peer).split("/p2p/")[0]) == f"{id_of(THEIRS)}\n"
    assert PeerId.parse(peer.call("accepted")["peer_id"]).public_key


def test_a_stock_node_connects_to_listen(peer, key_file):
    start(peer)
    with listening(key_file, id_of(THEIRS)) as address:
        reached = peer.call("connect" if peer.stack.name == "go" else "dial", address=address)
    assert reached["peer_id"] == str(id_of(OURS))


async def test_py_libp2ps_own_connect_call(key_file):
    host = new_host()
    with listening(key_file, host.get_id()) as address:
        async with host.run([Multiaddr("/ip4/127.0.0.1/tcp/0")]):
            await host.connect(info_from_p2p_addr(Multiaddr(address)))
            assert list(map(str, host.get_connected_peers())) == [str(id_of(OURS))]


def test_listen_refuses_other_key_types(go, key_file):
    with listening(key_file, id_of(THEIRS), "--allow-type", "secp256k1") as address:
        start(go, generate("ed25519"))
        with contextlib.suppress(Refused):  # Noise has no message for a refusal
            go.call("connect", address=address)
        start(go)
        go.call("connect", address=address)
