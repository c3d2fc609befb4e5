import socket
import subprocess
import threading

import pytest
import trio

from p2pident import Signer, errors
from p2pident._wire import ssh
from p2pident.adapters import SshAgentSigner
from p2pident.handshake import create_certificate, verify_certificate
from p2pident.net import dial, serve
from p2pident.records import PeerRecord
from tests.processes import needs_posix
from tests.support import id_of, key_of

pytestmark = needs_posix
usable = pytest.mark.parametrize("kind", ["ed25519", "p256", "rsa"])


@usable
def test_signatures_certificates_and_records(agent, key):
    agent.add(key)
    signer = SshAgentSigner()
    assert isinstance(signer, Signer)
    for number in range(20):  # ECDSA's numbers vary in length
        key.public_key.verify(bytes(number), signer.sign(bytes(number)))
    assert verify_certificate(create_certificate(signer).der).peer_id == id_of(key)
    assert PeerRecord.open(PeerRecord(signer.peer_id).seal(signer)).peer_id == id_of(key)


@usable
async def test_dial_and_serve(agent, key, nursery):
    agent.add(key)
    signer = await SshAgentSigner.connect(id_of(key))

    async def greet(stream):
        await stream.send_all(bytes(stream.remote_peer_id))

    async with await dial(signer, (await nursery.start(serve, signer, greet))[0]) as stream:
        assert await stream.receive_some() == bytes(stream.remote_peer_id) == bytes(id_of(key))
    with pytest.raises(errors.InvalidArgument, match="block Trio's loop"):
        signer.sign(b"")


@pytest.mark.parametrize("kind", ["p384", "p521"])
def test_a_key_that_libp2p_could_not_verify(agent, key):
    agent.add(key)
    with pytest.raises(errors.UnsupportedKey, match="SHA-256"):
        SshAgentSigner(id_of(key))


def test_choosing_a_key(agent):
    with pytest.raises(errors.NotFound, match="ssh-add"):
        SshAgentSigner()
    for kind in ("ed25519", "p256"):
        agent.add(key_of(kind))
    with pytest.raises(errors.AmbiguousKey):
        SshAgentSigner()
    with pytest.raises(errors.NotFound):
        SshAgentSigner(id_of(key_of("rsa")))
    signer = SshAgentSigner(id_of(key_of("p256")))
    agent.ssh_add("-D")
    with pytest.raises(errors.AgentError, match="refused to sign"):
        signer.sign(b"")


def test_no_agent(socket_folder):
    with pytest.raises(errors.AgentError, match="SSH_AUTH_SOCK"):
        SshAgentSigner()
    with pytest.raises(errors.AgentError, match="cannot reach"):
        SshAgentSigner(socket_path=socket_folder / "gone")


@pytest.fixture
def mock_agent(socket_folder):
    with socket.socket(socket.AF_UNIX) as listener:
        listener.bind(str(socket_folder / "mock"))
        listener.listen()
        listener.settimeout(30)
        yield listener


async def test_an_agent_that_hangs(mock_agent):
    path = mock_agent.getsockname()
    with pytest.raises(errors.AgentError, match="did not answer"):
        await SshAgentSigner.connect(socket_path=path, timeout=0.05)
    with trio.move_on_after(0.05) as scope:  # which only a free loop can do
        await SshAgentSigner.connect(socket_path=path, timeout=60)
    assert scope.cancelled_caught


def test_an_agent_that_signs_wrongly(mock_agent):
    blob = ssh.string(b"ssh-ed25519") + ssh.string(key_of("ed25519").public_key.to_raw())
    listing = b"\x0c\0\0\0\1" + ssh.string(blob) + ssh.string(b"")
    signature = b"\x0e" + ssh.string(ssh.string(b"ssh-ed25519") + ssh.string(bytes(64)))

    def answer():
        for message in (listing, signature, b"\x0e"):
            with mock_agent.accept()[0] as connection:
                connection.recv(4096)
                connection.sendall(ssh.string(message))

    (thread := threading.Thread(target=answer)).start()
    signer = SshAgentSigner(socket_path=mock_agent.getsockname())
    for message in ("cannot verify", "does not parse"):
        with pytest.raises(errors.AgentError, match=message):
            signer.sign(b"")
    thread.join()


def test_the_command_line(agent, cli, tmp_path):
    agent.add(key := key_of("rsa"))
    (tmp_path / "message").write_text("hello")
    signature = cli.ok("sign", f"agent:{id_of(key)}", "message")
    assert signature == key.sign(b"hello").hex()
    assert cli.ok("verify", f"agent:{id_of(key)}", "message", signature) == "valid"
    assert "no key for" in cli.fails("sign", f"agent:{id_of(key_of('p256'))}", "message")


def test_the_listen_and_dial_commands(agent, cli):
    ours, theirs = key_of("ed25519"), key_of("p256")
    agent.add(ours)
    agent.add(theirs)
    command = [*cli.command, "listen", f"agent:{id_of(theirs)}", "--count", "1"]
    with subprocess.Popen(command, stdout=subprocess.PIPE, text=True) as listener:
        try:
            address = listener.stdout.readline().strip()
            assert cli.ok("dial", f"agent:{id_of(ours)}", address) == str(id_of(theirs))
            assert listener.communicate(timeout=30)[0] == f"{id_of(ours)}\n"
        finally:
            listener.kill()
