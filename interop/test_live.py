"""Handshakes on real sockets."""

import sys

import pytest

from interop import matrix
from interop.peer import HERE, STACKS
from interop.scenarios import id_of
from p2pident import PrivateKey, net
from p2pident.adapters import SshAgentSigner
from p2pident.conformance import scenarios
from p2pident.errors import HandshakeError
from p2pident.handshake import Extensions


@pytest.mark.parametrize("row", matrix.KEY_ROWS, ids=lambda row: row.title)
@pytest.mark.parametrize("stack", STACKS)
async def test_matrix(peers, stack, row):
    reason = await row.run(peers(stack))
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


def test_the_matrix_command_fails_on_a_peer_that_lies(capsys, monkeypatch, tmp_path):
    liar = tmp_path / "liar.py"
    liar.write_text('import sys\nfor _ in sys.stdin: print(\'{"peer_id": "x"}\', flush=True)')
    monkeypatch.setattr(sys, "argv", ["matrix", "--quick", "--peer", f"{sys.executable} {liar}"])
    assert matrix.main()
    assert "| yes" not in capsys.readouterr().out


def test_the_documented_matrix_is_the_real_one():
    page = (HERE.parent / "docs/interop.md").read_text()
    for stack in STACKS.values():
        assert all(reason in page for reason in stack.cannot.values())
    for row in [*matrix.CONNECTION_ROWS, *matrix.IDLE_ROWS]:
        assert f"| {row.title.removeprefix(f'{row.direction}, ')} |" in page
