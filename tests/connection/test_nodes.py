"""Who gets a connection, on every loop and transport."""

import contextlib
import logging
import socket

import anyio
import pytest

from p2pident import KeyType, PrivateKey, errors
from p2pident._connection import sockets
from p2pident._connection.transports import tcp_carrier
from p2pident.handshake import Extensions
from tests.connection.loops import (
    ALICE,
    BOB,
    BROKEN,
    CAROL,
    HEADER,
    StuckSigner,
    address_of,
    descriptors,
    no_leaks,
    raw,
    until,
    until_closed,
)
from tests.connection.nodes import (
    ECHO,
    QUIC,
    ROUTES,
    SWARM_KEY,
    TCP,
    echo,
    on_both_muxers,
    on_every_route,
    on_routes,
)
from tests.connection.yamux_ends import DATA, PING, SYN, frame
from tests.support import KINDS, id_of, key_of
from tests.transports.dns_server import dns_server

pytestmark = no_leaks
WITH_YAMUX = Extensions(stream_muxers=["/yamux/1.0.0"])
on_tcp_routes = on_routes(*(route for route in ROUTES if route != "quic"))


def without_id(address):
    return str(address).split("/p2p/")[0]


async def is_refused(nodes, address, **options):
    """A listener decides after the dialer's last message, so the error may come late."""
    try:
        async with nodes.connect(address, **options) as connection:
            return not await nodes.echoes(connection)
    except (errors.ConnectionFailed, errors.HandshakeError):
        return True


@on_routes("noise", "tls", "quic")
async def test_each_type_of_key_on_both_ends(nodes):
    for key in map(key_of, KINDS):
        admit = [str(id_of(key))]
        async with nodes.listen(key=key, admit=admit) as address:
            assert not await is_refused(nodes, address, key=key)


@on_every_route
@pytest.mark.parametrize("rule", [{"admit": [id_of(CAROL)]}, {"allowed_types": {KeyType.ECDSA}}])
async def test_a_peer_that_is_not_wanted_reaches_no_handler(nodes, rule):
    visitors = []

    async def note(stream):
        visitors.append(stream.remote_peer_id)
        await echo(stream)

    async with nodes.listen({ECHO: note}, **rule) as address:
        assert await is_refused(nodes, address, key=ALICE)
        assert not await is_refused(nodes, address, key=CAROL)
    assert visitors == [id_of(CAROL)]


@on_every_route
async def test_streams_wait_for_a_slow_admit(nodes):
    asked, verdict, handled = anyio.Event(), anyio.Event(), []

    async def admit(_):
        asked.set()
        await verdict.wait()
        return True

    async def note(stream):
        handled.append(verdict.is_set())
        await echo(stream)

    async def visit(connection):
        assert await nodes.echoes(connection)

    async with (
        nodes.connected({ECHO: note}, admit=admit) as connection,
        anyio.create_task_group() as tasks,
    ):
        tasks.start_soon(visit, connection)
        await asked.wait()
        with nodes.breaks("did not answer"):
            await connection.ping(timeout=0.05)
        verdict.set()
    assert handled == [True]


@on_every_route
async def test_a_dialer_checks_the_peer_before_it_reveals_itself(nodes):
    seen = []
    async with nodes.listen(admit=lambda peer: not seen.append(peer)) as address:
        with pytest.raises(errors.PeerIdMismatch):
            await nodes.connect(without_id(address), expect=str(id_of(CAROL))).__aenter__()
        with pytest.raises(errors.KeyTypeNotAllowed):
            await nodes.connect(address, allowed_types={KeyType.RSA}).__aenter__()
        assert not await is_refused(nodes, address, key=CAROL)
    assert seen == [id_of(CAROL)]


@on_tcp_routes
async def test_clients_that_stall_or_talk_nonsense_are_dropped(nodes):
    async with nodes.listen(handshake_timeout=0.2) as address:
        for sock in [raw(address, data) for data in (b"", HEADER[:5], b"\xff" * 200)]:
            await until_closed(sock)


@on_tcp_routes
async def test_stalled_clients_do_not_lock_an_honest_one_out(nodes, monkeypatch):
    monkeypatch.setattr("p2pident._connection.limiter.GRACE", 0.05)
    first_byte = {"ws": b"G", "wss": b"\x16"}.get(nodes.route, HEADER[:1])
    async with nodes.listen(max_handshakes=4, handshake_timeout=600) as address:
        with contextlib.ExitStack() as stalled:
            for _ in range(8):
                stalled.enter_context(raw(address, first_byte))
            while await is_refused(nodes, address):  # on a busy machine, it may stall too
                pass


@on_every_route
async def test_a_dial_to_a_silent_address_times_out_and_leaks_nothing(nodes):
    kind = socket.SOCK_DGRAM if nodes.route == "quic" else socket.SOCK_STREAM
    with socket.socket(type=kind) as silent:
        silent.bind(("127.0.0.1", 0))
        if kind == socket.SOCK_STREAM:
            silent.listen()
        address = nodes.address.replace("/0", f"/{silent.getsockname()[1]}")
        before = descriptors()
        with pytest.raises(errors.HandshakeTimeout):
            await nodes.connect(address, timeout=0.1).__aenter__()
        assert descriptors() == before
    with pytest.raises(errors.ConnectionFailed, match="cannot reach"):
        await nodes.connect(address).__aenter__()


@on_every_route
async def test_cancelling_both_ends_leaves_no_task_or_socket(nodes):
    tasks, before = len(anyio.get_running_tasks()), descriptors()
    with anyio.CancelScope() as scope:
        async with nodes.connected() as connection:
            stream = await nodes.open(connection)
            scope.cancel()
            await stream.receive_some()
    await until(lambda: (len(anyio.get_running_tasks()), descriptors()) == (tasks, before))


@on_routes("noise", "tls", "quic")
async def test_a_signer_that_does_not_answer_is_named(nodes):
    async with nodes.listen() as address:
        with StuckSigner(ALICE) as signer, pytest.raises(errors.HandshakeTimeout, match="signer"):
            await nodes.connect(address, key=signer, timeout=0.1).__aenter__()


@on_routes("noise", "ws", "private")
async def test_the_first_shared_handshake_is_used(nodes):
    for theirs, ours, agreed in [
        ("tls", None, "tls"),
        ("noise", ("tls", "noise"), "noise"),
        (None, ["tls", "noise"], "tls"),
    ]:
        async with (
            nodes.listen(security=theirs) as address,
            nodes.connect(address, security=ours) as connection,
        ):
            assert connection.security == agreed
            assert await nodes.echoes(connection)


@on_routes("noise")
async def test_with_no_shared_handshake_the_error_says_what_to_add(nodes, monkeypatch):
    async with nodes.listen(security="tls") as address:
        with pytest.raises(errors.HandshakeError, match=r"not support /noise.*`security=`"):
            await nodes.connect(address, security="noise").__aenter__()
        for module in ("config", "transports.tcp"):
            monkeypatch.setattr(f"p2pident._connection.{module}.is_installed", lambda _: False)
        with pytest.raises(errors.HandshakeError, match=r"pip install '\.\[tls\]'"):
            await nodes.connect(address).__aenter__()


@on_routes("noise", "ws")
async def test_a_swarm_key_that_differs_or_is_missing_is_named(nodes, tmp_path):
    (path := tmp_path / "swarm.key").write_bytes(SWARM_KEY)
    other = SWARM_KEY.replace(b"5a", b"a5")
    async with nodes.listen(swarm_key=path) as private, nodes.listen() as public:
        for spelling in (str(path), SWARM_KEY, SWARM_KEY.decode()):
            assert not await is_refused(nodes, private, swarm_key=spelling)
        for address, key in ((private, other), (private, None), (public, SWARM_KEY)):
            with pytest.raises(errors.HandshakeError, match="swarm key"):
                await nodes.connect(address, swarm_key=key).__aenter__()


@on_routes("noise")
async def test_a_dnsaddr_leads_to_the_first_address_that_works(nodes, monkeypatch):
    with socket.socket() as closed:
        closed.bind(("127.0.0.1", 0))
        async with nodes.listen(key=CAROL) as impostor, nodes.listen(address=QUIC) as good:
            bad = [f"{QUIC}/webtransport", address_of(closed), without_id(impostor)]
            records = {"node.test": [*bad, good], "web.test": bad[:1]}
            with dns_server(monkeypatch, records):
                for address, expect in (
                    (f"/dnsaddr/node.test/p2p/{id_of(BOB)}", None),
                    ("/dnsaddr/node.test", id_of(BOB)),
                ):
                    async with nodes.connect(address, expect=expect) as connection:
                        assert connection.remote_peer_id == id_of(BOB)
                records["node.test"] = [f"{without_id(impostor)}/p2p/{id_of(BOB)}"]
                with pytest.raises(errors.PeerIdMismatch):
                    await nodes.connect("/dnsaddr/node.test").__aenter__()
                with pytest.raises(errors.InvalidAddress, match="webtransport"):
                    await nodes.connect("/dnsaddr/web.test").__aenter__()


@on_routes("noise")
async def test_a_peer_that_agrees_on_no_muxer_is_dropped(nodes):
    async with (
        nodes.listen(handshake_timeout=1) as address,
        await nodes.loop.dial(ALICE, address) as channel,
    ):
        assert await channel.receive_some() == HEADER
        assert await channel.receive_some() == b""


@on_routes("noise")
async def test_a_peer_that_breaks_yamux_loses_only_its_own_connection(nodes):
    async with nodes.listen() as address, nodes.connect(address) as honest:
        async with await nodes.loop.dial(ALICE, address, extensions=WITH_YAMUX) as channel:
            await channel.send_all(frame(DATA, SYN, 1, 2**20))
            with contextlib.suppress(*BROKEN):
                while await channel.receive_some():
                    pass
        assert await nodes.echoes(honest)


@on_routes("noise")
async def test_a_peer_that_pings_and_never_reads_is_dropped(nodes, monkeypatch, caplog):
    monkeypatch.setattr(tcp_carrier, "MAX_UNSENT", 10_000)

    def configure(sock):
        sock.setblocking(False)
        sock.setsockopt(socket.SOL_SOCKET, socket.SO_SNDBUF, 1)

    monkeypatch.setattr(sockets, "configure", configure)
    caplog.set_level(logging.DEBUG, nodes.loop.logger)
    async with (
        nodes.listen() as address,
        await nodes.loop.dial(ALICE, address, extensions=WITH_YAMUX) as channel,
    ):
        with pytest.raises(BROKEN):
            while True:
                await channel.send_all(frame(PING, SYN, 0) * 2000)
                await anyio.lowlevel.checkpoint()
        await until(lambda: "answers unread" in caplog.text)


@on_both_muxers
async def test_a_closed_key_stops_the_listener(nodes):
    key = PrivateKey.generate()
    with pytest.raises(errors.KeyClosed):
        async with nodes.listen(key=key) as address:
            key.close()
            assert await is_refused(nodes, address, timeout=1)
            await anyio.sleep_forever()


@on_routes("noise")
async def test_slips_are_explained(nodes):
    connect, listen = nodes.module.connect, nodes.module.listen
    for call, error, words in [
        (lambda: connect(TCP, ALICE), errors.InvalidArgument, "identity"),
        (lambda: connect(ALICE, TCP, security="/noise"), errors.InvalidArgument, '"noise"'),
        (lambda: connect(ALICE, TCP, security=[]), errors.InvalidArgument, '"noise"'),
        (lambda: connect(ALICE, TCP, agent=None), errors.InvalidArgument, "agent"),
        (lambda: connect(ALICE, TCP, ssl_context="ca.pem"), errors.InvalidArgument, "SSLContext"),
        (lambda: connect(ALICE, TCP, swarm_key=True), errors.InvalidArgument, "path"),
        (lambda: connect(ALICE, TCP, swarm_key="5a" * 32), errors.NotFound, "not shown"),
        (lambda: connect(ALICE, QUIC, swarm_key=SWARM_KEY), errors.InvalidAddress, "QUIC"),
        (lambda: connect(ALICE, f"{QUIC}/webtransport"), errors.InvalidAddress, "/quic-v1"),
        (lambda: listen(BOB, echo), errors.InvalidArgument, "dict"),
        (lambda: listen(BOB, TCP), errors.InvalidArgument, "dict"),
        (lambda: listen(BOB, {"echo": echo}), errors.InvalidArgument, "slash"),
        (lambda: listen(BOB, {}, f"{TCP}/wss"), errors.InvalidArgument, "ssl_context"),
        (lambda: listen(BOB, {}, "/dnsaddr/node.test"), errors.InvalidAddress, "listened"),
    ]:
        with pytest.raises(error, match=words):
            await call().__aenter__()
