"""Handshakes on real sockets."""

import runpy
import socket
import sys
from concurrent.futures import ThreadPoolExecutor

import pytest

from interop import matrix
from interop.peer import HERE, STACKS, generate
from interop.scenarios import id_of
from p2pident import PeerId, PrivateKey, net
from p2pident.adapters import SshAgentSigner
from p2pident.conformance import scenarios
from p2pident.errors import HandshakeError, PeerIdMismatch
from p2pident.handshake import Extensions, Multistream

# By path, since py-libp2p installs a package named examples.
TlsSession = runpy.run_path(HERE.parent / "examples/tls_node.py")["TlsSession"]


@pytest.mark.parametrize("row", matrix.ROWS, ids=lambda row: row.title)
@pytest.mark.parametrize("stack", STACKS)
async def test_matrix(peers, stack, row):
    reason = await matrix.run_cell(peers(stack), row)
    assert reason in (None, *STACKS[stack].cannot.values())


def start(peer, key, **options):
    return peer.call("start", private_key=key.to_protobuf(), **options)["address"]


@pytest.mark.parametrize("kind", ["ed25519", "p256", "rsa"])
@pytest.mark.parametrize("scenario", [scenarios.we_dial, scenarios.they_dial])
async def test_a_key_in_an_agent(go, agent, key, scenario):
    agent.add(key)
    signer = await SshAgentSigner.connect(id_of(key))
    assert signer.public_key == key.public_key
    await scenario(go, signer, PrivateKey.generate())


async def test_extensions_both_ways(go):
    offer = Extensions(stream_muxers=["/yamux/1.0.0"])
    address = start(go, PrivateKey.generate())
    ours = PrivateKey.generate()
    async with await net.dial(ours, address, extensions=offer, static_from_identity=True) as stream:
        assert "/yamux/1.0.0" in stream.remote.extensions.stream_muxers
        # Having read our offer, it starts with a yamux frame and not with multistream-select.
        assert (await stream.receive_some(1)) == b"\0"


async def test_a_host_without_noise_is_a_clear_error(go):
    with pytest.raises(HandshakeError, match="does not support /noise"):
        await net.dial(PrivateKey.generate(), start(go, PrivateKey.generate(), security=["tls"]))


def connect(address):
    return socket.create_connection(("127.0.0.1", int(address.split("/")[4])))


def agree_on_yamux(session, initiator):
    negotiation = Multistream(["/yamux/1.0.0"], initiator=initiator)
    session.send(negotiation.start())
    while not negotiation.done:
        session.send(negotiation.receive(session.receive()))


def test_the_tls_example_dials_go(go, kind, key):
    theirs = generate(kind)
    with connect(start(go, theirs, security=["tls"])) as sock:
        session = TlsSession(sock, key, initiator=True, expect=PeerId.parse(id_of(theirs)))
        agree_on_yamux(session, initiator=True)
        assert str(session.peer_id) == id_of(theirs)
        assert go.call("accepted")["peer_id"] == id_of(key)


def test_the_tls_example_refuses_another_peer(go):
    ours = PrivateKey.generate()
    address = start(go, PrivateKey.generate(), security=["tls"])
    with connect(address) as sock, pytest.raises(PeerIdMismatch):
        TlsSession(sock, ours, initiator=True, expect=PeerId.parse(id_of(ours)))


def test_go_dials_the_tls_example(go, kind, key):
    start(go, theirs := generate(kind), security=["tls"])
    with socket.create_server(("127.0.0.1", 0)) as listener, ThreadPoolExecutor() as pool:
        listener.settimeout(30)
        address = f"/ip4/127.0.0.1/tcp/{listener.getsockname()[1]}/p2p/{id_of(key)}"
        dialling = pool.submit(go.call, "dial", address=address)
        with listener.accept()[0] as sock:
            session = TlsSession(sock, key, initiator=False)
            agree_on_yamux(session, initiator=False)
            assert dialling.result()["peer_id"] == id_of(key)
    assert str(session.peer_id) == id_of(theirs)


def test_the_matrix_command_fails_on_a_peer_that_lies(capsys, monkeypatch, tmp_path):
    liar = tmp_path / "liar.py"
    liar.write_text('import sys\nfor _ in sys.stdin: print(\'{"peer_id": "x"}\', flush=True)')
    monkeypatch.setattr(sys, "argv", ["matrix", "--peer", f"{sys.executable} {liar}"])
    assert matrix.main()
    assert "| yes" not in capsys.readouterr().out


def test_the_documented_matrix_is_the_real_one():
    page = (HERE.parent / "docs/interop.md").read_text()
    for stack in STACKS.values():
        assert all(reason in page for reason in stack.cannot.values())
    assert all(f"| {row.title} |" in page for row in matrix.ROWS)
