"""Whole connections with each stock stack: identify, ping and streams, on every transport."""

import hashlib
import os
import subprocess
import sys
from concurrent.futures import ThreadPoolExecutor

import pytest
from aioquic import tls
from OpenSSL import SSL

from interop import loops, matrix
from interop.connections import (
    ECHO,
    LISTEN_ADDRESSES,
    MPLEX,
    NOISE,
    QUIC,
    SETUPS,
    SWARM_KEY,
    TLS,
    Setup,
    they_dial,
    we_dial,
)
from interop.peer import HERE, LITEP2P, STACKS, Refused, generate
from p2pident import P2PIdentError, net
from p2pident.conformance.proofs import id_of
from p2pident.errors import PeerIdMismatch

STACKS_AND_LOOPS = [*((stack, "trio") for stack in STACKS), ("go", "asyncio"), ("go", "uvloop")]


@pytest.mark.parametrize("row", matrix.CONNECTION_ROWS, ids=lambda row: row.title)
@pytest.mark.parametrize(("stack", "loop"), STACKS_AND_LOOPS)
def test_matrix(peers, stack, loop, row):
    assert loops.run(loop, row.run, peers(stack)) in (None, *STACKS[stack].cannot.values())


@pytest.mark.parametrize("setup", [NOISE, QUIC], ids=str)
@pytest.mark.parametrize("stack", STACKS)
async def test_one_ping_after_another(peers, stack, setup):
    async with net.connect(generate(), setup.start(peers(stack))) as connection:
        assert all([await connection.ping(timeout=10) > 0 for _ in range(20)])


@pytest.mark.parametrize("direction", [we_dial, they_dial])
@pytest.mark.parametrize("loop", ["asyncio", "uvloop"])
def test_mplex_on_the_other_loops(peers, loop, direction):
    loops.run(loop, direction, peers("rust"), MPLEX)


def test_litep2p():
    rows = [*matrix.KEY_ROWS, *matrix.CONNECTION_ROWS]
    cells = matrix.cells(LITEP2P, rows)
    assert [note for verdict, note in cells if verdict == "FAILED"] == []
    assert cells.count(("yes", None)) == 8


@pytest.mark.parametrize("direction", [we_dial, they_dial])
@pytest.mark.parametrize("setup", [TLS, QUIC], ids=str)
async def test_the_key_exchange_with_go_is_post_quantum(go, monkeypatch, setup, direction):
    groups = set()

    def watch(owner, name, group_of):
        def call(*arguments):
            result = real(*arguments)
            groups.add(group_of(result, *arguments))
            return result

        real = getattr(owner, name)
        monkeypatch.setattr(owner, name, call)

    watch(SSL.Connection, "do_handshake", lambda _, connection: connection.get_group_name())
    watch(tls, "pull_server_hello", lambda hello, _: tls.Group(hello.key_share[0]).name)
    watch(tls, "push_server_hello", lambda *call: tls.Group(call[-1].key_share[0]).name)
    await direction(go, setup)
    assert groups == {"X25519MLKEM768"}


def test_idle_connections_stay_open():
    """Each cell has a peer of its own, so that all wait at once. Go has no mplex."""
    stacks = [STACKS["rust" if row.setup == MPLEX else "go"] for row in matrix.IDLE_ROWS]
    with ThreadPoolExecutor(len(stacks)) as pool:
        cells = list(pool.map(matrix.cells, stacks, ([row] for row in matrix.IDLE_ROWS)))
    assert cells == [[("yes", None)]] * len(stacks)


@pytest.mark.parametrize("setup", [TLS, QUIC], ids=str)
async def test_we_dial_each_kind_of_key_in_a_certificate(go, setup, kind, key):
    address = setup.start(go, theirs := generate(kind))
    async with net.connect(key, address) as connection:
        assert (await connection.identify()).record.peer_id == id_of(theirs)
        assert go.call("accepted")["peer_id"] == str(id_of(key))


@pytest.mark.parametrize("setup", [TLS, QUIC], ids=str)
async def test_go_dials_each_kind_of_key_in_a_certificate(go, setup, kind, key):
    setup.start(go, theirs := generate(kind))
    proved = []

    async def echo(stream):
        proved.append(stream.remote_peer_id)
        await loops.echo(stream)

    async with net.listen(key, {ECHO: echo}, LISTEN_ADDRESSES[setup.transport]) as listener:
        # The address ends in our ID, so Go goes on only if we prove it.
        await go.ask("echo", address=str(listener.addresses[0]), streams=1, size=1)
    assert proved == [id_of(theirs)]


@pytest.mark.parametrize("setup", SETUPS, ids=str)
async def test_we_refuse_a_wrong_id(go, setup):
    address = f"{setup.start(go).rpartition('/')[0]}/{id_of(generate())}"
    with pytest.raises(PeerIdMismatch):
        async with net.connect(generate(), address, **setup.options(server=False)):
            pass


async def test_another_swarm_key_is_refused_at_both_ends(go):
    address = Setup("tcp", "noise", private=True).start(go)
    other = SWARM_KEY.replace(SWARM_KEY.split()[-1], os.urandom(32).hex()).encode()
    with pytest.raises(P2PIdentError, match="swarm key"):
        async with net.connect(generate(), address, swarm_key=other):
            pass
    async with net.listen(generate(), {}, "/ip4/127.0.0.1/tcp/0", swarm_key=other) as listener:
        with pytest.raises(Refused):
            await go.ask("connect", address=str(listener.addresses[0]))


@pytest.mark.parametrize("size", [0, 3_000_001])
@pytest.mark.parametrize("setup", [NOISE, QUIC], ids=str)
@pytest.mark.parametrize("stack", ["go", "js"])
def test_the_example_sends_a_file(peers, stack, setup, size, tmp_path):
    (tmp_path / "file").write_bytes(data := os.urandom(size))
    address = setup.start(peers(stack), theirs := generate())
    command = [sys.executable, HERE.parent / "examples/send_file.py", tmp_path / "file", address]
    printed = subprocess.check_output(command, text=True, timeout=60)
    assert printed == f"{id_of(theirs)} received {hashlib.sha256(data).hexdigest()}\n"
