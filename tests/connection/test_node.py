"""One node that listens and dials, and knows its peers."""

import contextlib
import logging
import re
import socket

import anyio
import pytest
from hypothesis import given
from hypothesis import strategies as st

from p2pident import KeyType, aio, errors, net
from p2pident._connection import messages
from p2pident._wire import varint
from p2pident.net.runtime import BrokenStream
from tests.connection.loops import ALICE, BOB, CAROL, address_of, no_leaks, raw, until
from tests.connection.nodes import (
    ECHO,
    QUIC,
    TCP,
    echo,
    on_both_muxers,
    on_every_route,
    on_routes,
)
from tests.connection.test_nodes import without_id
from tests.support import ROOT, id_of
from tests.transports.udp_relay import udp_socket

pytestmark = no_leaks
on_tcp = on_routes("noise")


@on_every_route
async def test_each_end_of_a_connection_serves_and_tells_its_addresses(nodes):
    async with nodes.node(ALICE) as alice, nodes.node(BOB) as bob:
        out = await nodes.dial(alice, bob.addresses)
        await until(lambda: bob.connections)
        (back,) = bob.connections
        assert (out.is_inbound, back.is_inbound, alice.connections) == (False, True, [out])
        assert await bob.connect(alice.addresses[0]) is await bob.connect(alice.peer_id) is back
        assert await nodes.echoes(out) and await nodes.echoes(back)
        info = await back.identify()
        assert [f"{each}/p2p/{id_of(ALICE)}" for each in info.record.addresses] == [
            str(alice.addresses[0])
        ]
        assert ECHO in info.protocols
        assert (await out.identify()).observed_address == back.remote_address
        assert out.muxer == {"mplex": "mplex", "quic": "quic"}.get(nodes.route, "yamux")
    assert out.is_closed and back.is_closed
    with pytest.raises(errors.ConnectionFailed, match="has ended"):
        await alice.connect(bob.addresses)


@on_both_muxers
@pytest.mark.parametrize("names_peer", [True, False])
async def test_dials_at_one_moment_share_an_attempt_that_outlives_its_tasks(nodes, names_peer):
    found, seen = [], []

    async def dial(address):
        found.append(await alice.connect(address if names_peer else without_id(address)))

    async with (
        nodes.node(ALICE, []) as alice,
        nodes.node(BOB, admit=lambda peer: not seen.append(peer)) as bob,
        nodes.node(CAROL) as carol,
    ):
        async with anyio.create_task_group() as tasks:
            for node in (bob, carol) * 10:
                tasks.start_soon(dial, node.addresses[0])
        assert sorted(each.remote_peer_id for each in set(found)) == sorted(
            [bob.peer_id, carol.peer_id]
        )
        assert all([await nodes.echoes(each) for each in set(found)]) and len(seen) == 1
        assert await alice.connect(without_id(bob.addresses[0])) in found


@on_tcp
async def test_a_caller_that_gives_up_or_fails_does_not_fail_the_others(nodes):
    async def impatient():
        with pytest.raises(errors.HandshakeTimeout):
            await alice.connect(address_of(silent), expect=bob.peer_id, timeout=0.2)

    async def cancelled():
        with anyio.move_on_after(0.05):
            await alice.connect(bob.addresses)

    with socket.create_server(("127.0.0.1", 0)) as silent:
        async with (
            nodes.node(ALICE, []) as alice,
            nodes.node(BOB) as bob,
            anyio.create_task_group() as tasks,
        ):
            tasks.start_soon(impatient)
            await until(lambda: alice._dials)
            tasks.start_soon(cancelled)
            assert await nodes.echoes(await alice.connect(bob.addresses))
        assert not alice._dials


@on_tcp
async def test_a_list_is_raced_and_each_failure_is_named(nodes):
    with socket.socket() as closed, socket.create_server(("127.0.0.1", 0)) as silent:
        closed.bind(("127.0.0.1", 0))
        bad = [f"{QUIC}/webtransport", address_of(closed), address_of(silent)]
        async with nodes.node(ALICE, []) as alice, nodes.node(BOB, QUIC) as bob:
            with pytest.raises(errors.ConnectionFailed) as caught:
                await alice.connect(bad, timeout=0.5)
            assert re.search(
                f"{bad[1]}: Connection refused.*{bad[2]}: .*0.5 s.*webtransport", str(caught.value)
            )
            assert (await alice.connect([*bad, *bob.addresses])).transport == "quic-v1"
            async with nodes.connect([*bad, *bob.addresses]) as connection:
                assert connection.remote_peer_id == bob.peer_id


@on_both_muxers
async def test_whom_a_node_does_not_dial(nodes):
    allowed, seen = {id_of(ALICE)}, []
    async with (
        nodes.node(ALICE, admit=allowed, allowed_types={KeyType.ED25519, KeyType.SECP256K1}) as us,
        nodes.node(BOB, admit=lambda peer: not seen.append(peer)) as bob,
        nodes.node(CAROL) as carol,
    ):
        with pytest.raises(errors.ConnectionFailed, match="does not admit"):
            await us.connect(bob.addresses)
        assert seen == []
        for address, error, words in [
            (us.addresses, errors.InvalidAddress, "own"),
            (without_id(us.addresses[0]), errors.InvalidAddress, "own"),
            (without_id(bob.addresses[0]), errors.ConnectionFailed, "does not admit"),
            (without_id(carol.addresses[0]), errors.KeyTypeNotAllowed, "key"),
            (bob.addresses + carol.addresses, errors.InvalidAddress, "different peers"),
            (str(bob.peer_id), errors.ConnectionFailed, "not connected"),
            ([], errors.InvalidArgument, "empty"),
        ]:
            with pytest.raises(error, match=words):
                await us.connect(address)
        allowed.add(bob.peer_id.to_cid())
        assert await nodes.echoes(await us.connect(bob.addresses))


@on_both_muxers
async def test_a_node_sees_peers_come_and_go_and_can_ban_one(nodes, caplog):
    caplog.set_level(logging.INFO, nodes.loop.logger)
    events, banned = [], set()

    async def watch(connection):
        events.append(("joined", connection.remote_peer_id))
        await connection.wait_closed()
        events.append(("left", connection.remote_peer_id))

    async with nodes.node(BOB, on_connection=watch, admit=lambda p: p not in banned) as bob:
        async with nodes.connect(bob.addresses) as one, nodes.connect(bob.addresses) as other:
            stream = await nodes.open(one)
            await other.ping()
            banned.add(id_of(ALICE))
            await bob.disconnect(id_of(ALICE).to_cid())
            assert bob.connections == []
            with nodes.breaks():
                await stream.receive_some()
            await other.wait_closed()
        async with nodes.connect(bob.addresses) as again:
            await again.wait_closed()
        await bob.disconnect(id_of(CAROL))
    assert events == [("joined", id_of(ALICE))] * 2 + [("left", id_of(ALICE))] * 2
    assert banned_by_fail2ban(caplog) == ["127.0.0.1"]
    for event in ("connected", "disconnected"):
        line = rf"peer {event}: address=/ip4/127\.0\.0\.1/\S+ id={id_of(ALICE)} \("
        assert len(re.findall(line, caplog.text)) == 2


def banned_by_fail2ban(caplog):
    (pattern,) = re.findall(r"failregex = (.*)", (ROOT / "docs/connections.md").read_text("utf-8"))
    lines = [each.getMessage() for each in caplog.records]
    return [m[1] for line in lines if (m := re.search(pattern.replace("<HOST>", "([^/]+)"), line))]


@on_routes("noise", "quic")
async def test_only_a_source_that_cannot_be_forged_is_logged_as_refused(nodes, caplog):
    from tests.transports.test_quic_nodes import begin_handshake

    caplog.set_level(logging.INFO, nodes.loop.logger)
    async with nodes.listen(handshake_timeout=0.1) as address:
        with udp_socket() if nodes.route == "quic" else raw(address) as sock:
            if nodes.route == "quic":
                begin_handshake(sock, address)
            await until(lambda: "ran out of time" in caplog.text)
    assert banned_by_fail2ban(caplog) == ["127.0.0.1"] * (nodes.route != "quic")


@on_tcp
async def test_a_failing_on_connection_is_logged_and_ends_nothing(nodes, caplog):
    async with nodes.connected(on_connection=lambda _: 1 / 0) as connection:
        assert await nodes.echoes(connection)
    assert "on_connection failed" in caplog.text


@on_tcp
async def test_announce_replaces_the_bound_addresses(nodes):
    public = [
        "/dns4/node.test/tcp/443/wss/http-path/p2p%2Fone",
        "/ip4/192.0.2.1/udp/1/webrtc-direct",
    ]
    for announce, told in (([f"{public[0]}/p2p/{id_of(BOB)}", public[1]], public), ([], [])):
        async with nodes.connected(announce=announce) as connection:
            info = await connection.identify()
        assert list(map(str, info.addresses)) == told
        assert (info.record and info.record.addresses) == (info.addresses or None)
    for wrong in ("node.test:443", f"{TCP}/p2p/{id_of(ALICE)}"):
        with pytest.raises(errors.InvalidAddress, match="announce="):
            await nodes.listen(announce=wrong).__aenter__()


@on_both_muxers
async def test_the_first_protocol_that_the_peer_has_is_used(nodes):
    async with nodes.connected({"/v1": echo, "/v2": echo}) as connection:
        for wanted, agreed in (
            (["/v1"], "/v1"),
            (["/v3", "/v2", "/v1"], "/v2"),
            (("/v1", "/v2"), "/v1"),
        ):
            stream = await nodes.open(connection, wanted)
            assert stream.protocol == agreed
            await stream.aclose()
        with nodes.breaks("does not support /v3, /v4"):
            await nodes.open(connection, ["/v3", "/v4"])


@on_routes("noise", "tls")
async def test_a_dialer_falls_back_on_mplex_which_a_listener_offers_only_if_asked(nodes, caplog):
    caplog.set_level(logging.INFO, nodes.loop.logger)
    async with nodes.connected(muxers="mplex") as connection:
        assert connection.muxer == "mplex"
    async with nodes.connected(muxers=("mplex", "yamux")) as connection:
        assert connection.muxer == "yamux"
    async with nodes.listen() as address:
        with pytest.raises(errors.HandshakeError, match=f"no muxer with {id_of(BOB)}") as caught:
            await nodes.connect(address, muxers="mplex").__aenter__()
        assert ("it has /yamux/1.0.0" in str(caught.value)) == (nodes.route == "noise")
        await until(lambda: re.search(f"muxer with {id_of(ALICE)}.* has /mplex/6", caplog.text))


@on_both_muxers
async def test_messages(nodes):
    def ends(stream):
        return (stream, stream) if nodes.is_trio else (stream.reader, stream.writer)

    async with nodes.connected() as connection:
        reader, writer = ends(stream := await nodes.open(connection))
        for message in (b"", b"x", bytes(200_000)):
            await nodes.module.send_message(writer, message)
            assert await nodes.module.receive_message(reader, max_size=200_000) == message
        await stream.send_eof()
        assert await nodes.module.receive_message(reader) is None
        for wire, error in [
            (varint.encode(2**20 + 1), errors.LimitExceeded),
            (b"\xff" * 10, errors.MalformedMessage),
            (b"\x80", nodes.loops_error),
            (b"\3ab", nodes.loops_error),
        ]:
            await (stream := await nodes.open(connection)).send_all(wire)
            if error is nodes.loops_error:
                await stream.send_eof()
            with pytest.raises(error):
                await nodes.module.receive_message(ends(stream)[0])
            await nodes.reset(stream)


@given(st.lists(st.binary(max_size=300), max_size=4), st.integers(1, 200), st.integers(0, 3))
def test_a_cut_message_is_never_taken_for_a_whole_one(sent, step, missing):
    wire = b"".join(map(messages.framed, sent))
    source, received = bytearray(wire[: max(0, len(wire) - missing)]), []

    async def read(size):
        piece = source[: min(size, step)]
        del source[: len(piece)]
        return piece

    async def main():
        with contextlib.suppress(BrokenStream):
            while (message := await messages.receive(read, 300, BrokenStream)) is not None:
                received.append(message)

    with pytest.raises(StopIteration):
        main().send(None)
    assert received == sent[: len(received)] and (received == sent) == (not missing or not sent)


def test_listener_is_the_older_name():
    assert net.Listener is net.Node is aio.Node
