"""QUIC on real sockets. What holds on every transport is in tests/connection."""

import asyncio
import contextlib
import logging
import os
import socket
import subprocess
import sys

import anyio
import pytest

from p2pident import PrivateKey, errors
from p2pident._connection import limiter, sockets
from p2pident._connection.transports import quic_carrier, quic_listener
from p2pident._protocols.quic.session import QuicContext, QuicSession, context_for
from p2pident.handshake import create_certificate
from tests.connection.loops import ALICE, BOB, CAROL, Loop, needs_linux, port_of, receive, until
from tests.connection.nodes import ECHO, Nodes, on_routes
from tests.support import KINDS, key_of
from tests.transports.udp_relay import UdpRelay, udp_socket

on_quic = on_routes("quic")


def begin_handshake(sock, address):
    """Send a dialer's first datagrams, and return its session."""
    dialer = QuicSession(context_for(CAROL), ("127.0.0.1", port_of(address)), lambda: 1.0)
    sock.setblocking(False)
    send_output(sock, dialer)
    return dialer


def send_output(sock, dialer):
    for datagram, destination in dialer.datagrams_to_send():
        sock.sendto(datagram, destination)


def is_retry(datagram):
    return datagram[0] & 0xF0 == 0xF0


def has_handshake(sock):
    with contextlib.suppress(BlockingIOError):
        while is_retry(sock.recv(2048)):
            pass
        return True
    return False


@on_quic
@pytest.mark.parametrize("count", [0, 2])
async def test_a_dialer_without_exactly_one_certificate_reaches_nothing(nodes, count, monkeypatch):
    context, reached = QuicContext(ALICE), []
    context.dialer.certificate = context.dialer.certificate if count else None
    context.dialer.certificate_chain = [create_certificate(ALICE).certificate]
    async with nodes.listen({ECHO: reached.append}, admit=reached.append) as address:
        monkeypatch.setattr(
            quic_carrier, "context_for", {ALICE: context, BOB: context_for(BOB)}.get
        )
        async with nodes.connect(address) as connection:
            with nodes.breaks("handshake was refused"):
                await nodes.open(connection)
    assert reached == []


@on_quic
async def test_a_closed_port_fails_at_once(nodes):
    with udp_socket() as sock:
        address = "/ip4/{}/udp/{}/quic-v1".format(*sock.getsockname())
    with pytest.raises(errors.ConnectionFailed, match=f"cannot reach {address}"):
        async with nodes.connect(address, timeout=3600):
            pass


@on_quic
async def test_a_silent_port_takes_the_timeout(nodes):
    with udp_socket() as sock, pytest.raises(errors.HandshakeTimeout):
        address = "/ip4/{}/udp/{}/quic-v1".format(*sock.getsockname())
        async with nodes.connect(address, timeout=0.05):
            pass


@on_quic
async def test_a_stalled_dialer_is_dropped_at_the_timeout(nodes, caplog):
    caplog.set_level(logging.INFO)
    async with nodes.listen(handshake_timeout=0.05) as address:
        with udp_socket() as sock:
            begin_handshake(sock, address)
            await until(lambda: "ran out of time" in caplog.text)


@on_quic
async def test_past_a_few_unfinished_handshakes_a_dialer_must_show_its_address(nodes):
    async with nodes.listen() as address:
        answers = []
        for _ in range(quic_listener.MAX_UNVALIDATED + 3):
            with udp_socket() as sock:
                begin_handshake(sock, address)
                answers.append(is_retry(await receive(sock)))
        assert answers == [False] * quic_listener.MAX_UNVALIDATED + [True] * 3
        with UdpRelay(address) as relay:
            async with nodes.connect(relay.address) as connection:
                assert await nodes.echoes(connection)
        assert relay.retries


@needs_linux
@on_quic
async def test_one_source_cannot_take_every_slot(nodes, monkeypatch):
    monkeypatch.setattr("p2pident._connection.limiter.GRACE", 3600)
    async with nodes.listen(max_handshakes=4, handshake_timeout=3600) as address:
        with contextlib.ExitStack() as stack:
            stalled = [stack.enter_context(udp_socket("127.0.0.2")) for _ in range(8)]
            for sock in stalled:
                dialer = begin_handshake(sock, address)
                if is_retry(answer := await receive(sock)):
                    dialer.receive(answer, dialer.remote_address)
                    send_output(sock, dialer)
            async with nodes.connect(address) as connection:
                assert await nodes.echoes(connection)
            assert list(map(has_handshake, stalled)) == [True] * 3 + [False] * 5


@on_routes("quic", loops=("asyncio",))
async def test_a_rush_of_dialers_on_a_busy_loop_loses_nobody(nodes, monkeypatch):
    async def visit():
        async with nodes.connect(address, timeout=50) as connection:
            await connection.ping(timeout=50)

    # As if the machine were ten times slower.
    for module in (limiter, quic_listener):
        monkeypatch.setattr(module, "GRACE", 0.1)
    monkeypatch.setattr(limiter, "_PAUSE", 0.025)
    monkeypatch.setattr(limiter, "_GRACE_PER_CLIENT", 0.0002)
    async with (
        nodes.listen(handshake_timeout=50, max_handshakes=64) as address,
        anyio.create_task_group() as tasks,
    ):
        for _ in range(200):
            tasks.start_soon(visit)


@on_quic
async def test_stray_datagrams_disturb_nobody(nodes):
    async with nodes.listen() as address, nodes.connect(address) as connection:
        with udp_socket() as sock:
            for start in (b"", b"\x40", b"\xc0\0\0\0\1\x08", b"\xc0\0\0\0\0", b"\xff" * 6):
                for size in (0, 30, 1200, 4000):
                    sock.sendto(start + bytes(size), ("127.0.0.1", port_of(address)))
        assert await nodes.echoes(connection)


@on_quic
async def test_lost_doubled_and_late_datagrams_and_a_change_of_port(nodes):
    async with nodes.listen() as address:
        with UdpRelay(address, faults=0.03) as relay:
            async with nodes.connect(relay.address) as connection:
                assert await nodes.echoes(connection, os.urandom(300_000))
                before = (await connection.identify()).observed_address
                relay.rebind()
                assert (await connection.identify()).observed_address != before


@needs_linux
@on_quic
async def test_a_wildcard_listener_answers_from_the_address_that_was_dialled(nodes, monkeypatch):
    def bind_to_loopback(endpoint, _transport):
        sock = socket.socket(endpoint.family, socket.SOCK_DGRAM)
        sock.setsockopt(socket.SOL_SOCKET, socket.SO_BINDTODEVICE, b"lo")
        sock.bind(endpoint.address)
        return sock

    monkeypatch.setattr(sockets, "_bind_to", bind_to_loopback)
    async with nodes.listen(address="/ip4/0.0.0.0/udp/0/quic-v1") as address:
        dialled = address.replace("0.0.0.0", "127.0.0.2")
        async with nodes.connect(dialled) as connection:
            assert dialled.partition("/p2p/")[0] in map(
                str, (await connection.identify()).addresses
            )


@on_quic
async def test_a_dialer_waits_out_a_slow_admit(nodes):
    async def admit(_peer_id):
        asked.set()
        before = relay.count
        await until(lambda: relay.count > before + 3)  # it has sent its first data again
        return True

    asked = anyio.Event()
    async with nodes.listen(admit=admit) as address:
        with UdpRelay(address) as relay:
            async with nodes.connect(relay.address) as connection:
                await asked.wait()
                assert await nodes.echoes(connection)


@on_routes("noise", "tls", "quic")
async def test_closing_the_key_stops_a_listener_at_its_next_dialer(nodes):
    if not nodes.is_trio:
        asyncio.get_running_loop().set_exception_handler(None)  # which logs
    key = PrivateKey.generate()
    with pytest.raises(errors.KeyClosed):
        async with nodes.listen(key=key) as address:
            key.close()
            with pytest.raises(errors.P2PIdentError):
                async with nodes.connect(address, timeout=0.5):
                    pass


NO_DESCRIPTOR = """
import os, resource, trio
from p2pident import PrivateKey, net

async def main():
    async with net.listen(PrivateKey.generate(), {}, "/ip4/127.0.0.1/udp/0/quic-v1") as listener:
        address = str(listener.addresses[0])
        os.close(lowest_free := os.dup(0))
        resource.setrlimit(resource.RLIMIT_NOFILE, (lowest_free, lowest_free))
        print(address, flush=True)
        await trio.lowlevel.wait_readable(0)

trio.run(main)
"""


@needs_linux
def test_a_listener_with_no_descriptor_left_still_serves():
    async def visit(address, key):
        async with Nodes(loop, "quic").connect(address, key=key, timeout=30) as connection:
            return (await connection.identify()).record and await connection.ping()

    command, pipe, loop = [sys.executable, "-c", NO_DESCRIPTOR], subprocess.PIPE, Loop("trio")
    with subprocess.Popen(command, stdin=pipe, stdout=pipe, text=True) as server:
        address = server.stdout.readline().strip()
        assert all(loop.run(visit, address, key_of(kind)) for kind in KINDS)
    assert server.returncode == 0
