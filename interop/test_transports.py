"""Transports as they are deployed: bad paths, NAT, restarts, proxies and chains of certificates."""

import contextlib
from datetime import UTC, datetime, timedelta

import anyio
import pytest
from cryptography import x509
from cryptography.hazmat.primitives import hashes
from cryptography.hazmat.primitives.asymmetric import ec

from interop import loops
from interop.connections import ECHO, LISTEN_ADDRESSES, QUIC, Setup, ask, echo_on_streams
from interop.nginx import nginx
from interop.peer import STACKS, Peer, generate, web_pem
from p2pident import errors
from p2pident._connection.transports import quic_listener
from p2pident.conformance.adapter import Refused
from p2pident.handshake import TlsCertificate
from tests.connection.nodes import SWARM_KEY
from tests.http.servers import listen
from tests.transports.udp_relay import UdpRelay

on_every_loop = pytest.mark.parametrize("loop", loops.LOOPS)
KEY = generate()

PROXY = """
server {
    listen %(host)s ssl;
    ssl_certificate web.pem;
    ssl_certificate_key web.pem;
    location / {
        proxy_pass http://127.0.0.1:%(port)s;
        proxy_http_version 1.1;
        proxy_set_header Upgrade $http_upgrade;
        proxy_set_header Connection upgrade;
    }
}
"""


def run(loop, function):
    async def in_time():
        with anyio.fail_after(50):
            await function()

    loops.run(loop, in_time)


def listening(transport, **options):
    return loops.listen(KEY, {ECHO: loops.echo}, LISTEN_ADDRESSES[transport], **options)


@on_every_loop
def test_we_dial_over_a_bad_path_and_change_port(go, loop):
    async def main():
        async with loops.connect(KEY, relay.address) as connection:
            await echo_on_streams(connection, 3, 100_000)
            relay.rebind()
            await echo_on_streams(connection, 1, 100_000)

    with UdpRelay(QUIC.start(go), faults=0.03) as relay:
        run(loop, main)


@on_every_loop
def test_go_answers_a_retry_over_a_bad_path_and_changes_port(go, loop, monkeypatch):
    async def main():
        with contextlib.ExitStack() as owner:  # the node waits for Go's last acknowledgement
            async with listening("quic-v1", admit=lambda peer: not dialers.append(peer)) as node:
                relay = owner.enter_context(UdpRelay(str(node.addresses[0]), faults=0.03))
                await ask(go, "echo", address=relay.address, streams=3, size=100_000)
                relay.rebind()
                await ask(go, "echo", address=relay.address, streams=1, size=100_000)
        assert relay.retries and len(dialers) == 1

    monkeypatch.setattr(quic_listener.QuicListener, "_needs_retry", lambda *_: True)
    dialers = []
    QUIC.start(go)
    run(loop, main)


def test_a_go_node_that_has_restarted_resets_our_connection(go):
    async def main():
        async with loops.connect(KEY, relay.address) as connection:
            await connection.ping()
            relay.redirect(restarted)
            with pytest.raises(errors.ConnectionFailed, match="restarted"):
                await connection.ping()

    key = generate()
    with Peer(STACKS["go"]) as second, UdpRelay(QUIC.start(go, key)) as relay:
        restarted = QUIC.start(second, key)
        run("trio", main)


@pytest.mark.parametrize("ours", [SWARM_KEY.replace(b"5a", b"a5"), None], ids=["another", "none"])
@pytest.mark.parametrize("transport", ["tcp", "ws"])
def test_a_swarm_key_that_is_not_gos(go, transport, ours):
    async def main():
        with pytest.raises(errors.P2PIdentError, match=r"swarm.key"):
            async with loops.connect(KEY, address, swarm_key=ours):
                pass
        async with listening(transport, swarm_key=ours, admit=reached.append) as listener:
            with pytest.raises(Refused):
                await ask(go, "dial", address=str(listener.addresses[0]))

    address, reached = Setup(transport, "noise", private=True).start(go), []
    run("trio", main)
    assert reached == []


def issue(name, extension, issuer=None):
    key, now = ec.generate_private_key(ec.SECP256R1()), datetime.now(UTC)
    subject = x509.Name.from_rfc4514_string(f"CN={name}")
    signer = issuer.private_key if issuer else key
    signer_name = issuer.certificate.subject if issuer else subject
    builder = x509.CertificateBuilder(
        signer_name, subject, key.public_key(), x509.random_serial_number(), now, now + timedelta(1)
    )
    for each, critical in (
        (extension, isinstance(extension, x509.BasicConstraints)),
        (x509.KeyUsage(True, *[False] * 4, name != "localhost", *[False] * 3), True),
        (x509.SubjectKeyIdentifier.from_public_key(key.public_key()), False),
        (x509.AuthorityKeyIdentifier.from_issuer_public_key(signer.public_key()), False),
    ):
        builder = builder.add_extension(each, critical)
    return TlsCertificate(builder.sign(signer, hashes.SHA256()), key)


@contextlib.contextmanager
def proxy(address, pem, folder):
    """Gives the /tls/ws address of an nginx in front of a /ws one."""
    (folder / "web.pem").write_text(pem)
    with listen() as listener:
        port, parts = listener.getsockname()[1], address.split("/")
        with nginx(PROXY % {"host": f"127.0.0.1:{port}", "port": parts[4]}, listener, folder):
            yield f"/ip4/127.0.0.1/tcp/{port}/tls/ws/p2p/{parts[-1]}"


@on_every_loop
def test_we_reach_go_behind_nginx_by_the_systems_authorities(go, loop, tmp_path, monkeypatch):
    async def main():
        with pytest.raises(errors.InvalidCertificate, match="not trusted"):
            async with loops.connect(KEY, by_name):
                pass
        monkeypatch.setenv("SSL_CERT_FILE", str(tmp_path / "root.pem"))
        with pytest.raises(errors.InvalidCertificate, match="mismatch"):
            async with loops.connect(KEY, by_name.replace("/dns4/localhost", "/ip4/127.0.0.1")):
                pass
        async with loops.connect(KEY, by_name) as connection:
            await echo_on_streams(connection, 3, 1_000_000)

    root = issue("root", authority := x509.BasicConstraints(True, None))
    intermediate = issue("intermediate", authority, root)
    leaf = issue(
        "localhost", x509.SubjectAlternativeName([x509.DNSName("localhost")]), intermediate
    )
    chain = leaf.certificate_pem + intermediate.certificate_pem + leaf.private_key_pem
    (tmp_path / "root.pem").write_bytes(root.certificate_pem)
    with proxy(Setup("ws", "noise").start(go), chain.decode(), tmp_path) as address:
        by_name = address.replace("/ip4/127.0.0.1", "/dns4/localhost")
        run(loop, main)


@on_every_loop
def test_go_reaches_us_behind_nginx(go, loop, tmp_path):
    async def main():
        async with listening("ws") as listener:
            with proxy(str(listener.addresses[0]), web_pem(), tmp_path) as address:
                await ask(go, "echo", address=address, streams=3, size=1_000_000)

    Setup("wss", "tls").start(go)
    run(loop, main)
