"""The limits of a whole node, and who gives way at each."""

import contextlib
import gc
import weakref

import anyio
import pytest

from p2pident import PrivateKey, errors
from p2pident._connection import budget, sockets
from tests.connection.loops import ALICE, BOB, CAROL, needs_linux, no_leaks, until
from tests.connection.nodes import ECHO, QUIC, TCP, echo, on_both_muxers, on_every_muxer, on_routes
from tests.connection.test_delivery import warnings_in
from tests.connection.test_streams import OTHER, write_and_close

pytestmark = no_leaks
on_tcp = on_routes("noise")


class Stuck:
    """A handler that never reads."""

    running = 0

    async def __call__(self, _stream):
        self.running += 1
        try:
            await anyio.sleep_forever()
        finally:
            self.running -= 1


async def leave_behind(nodes, address, streams, size):
    """Fill streams that nobody reads, and hang up."""
    with contextlib.suppress(errors.ConnectionFailed, ZeroDivisionError):
        async with nodes.connect(address) as connection:
            for _ in range(streams):
                await write_and_close(nodes, connection, bytes(size))
            await connection.ping()
            await until(lambda: connection.is_closed or not connection._session.carrier.is_sending)
            raise ZeroDivisionError


@on_both_muxers
@pytest.mark.parametrize(("streams", "size"), [(2, 200_000), (20, 20_000)])
async def test_unread_data_is_bounded_closed_connections_included(nodes, caplog, streams, size):
    async with (
        nodes.node(
            BOB, handlers={OTHER: (stuck := Stuck()), ECHO: echo}, max_buffered=2**20
        ) as bob,
        nodes.connect(bob.addresses, key=CAROL) as honest,
    ):
        for _ in range(2):
            await leave_behind(nodes, bob.addresses, streams, size)
        assert stuck.running == 2 * streams and "max_buffered" not in caplog.text
        for _ in range(6):
            await leave_behind(nodes, bob.addresses, streams, size)
            assert sum(each.unread for each in bob._host._budget.sessions) <= 2**20
            assert await nodes.echoes(honest)
        assert stuck.running <= 3 * streams
    assert "max_buffered=1048576" in caplog.text and stuck.running == 0


@on_every_muxer
async def test_an_idle_node_holds_nothing_of_the_connections_that_have_ended(nodes):
    async with nodes.node(BOB) as bob, nodes.node(ALICE) as alice:
        assert await nodes.echoes(await alice.connect(bob.addresses))
        sessions = weakref.WeakSet(each._session for each in (*alice.connections, *bob.connections))
        assert len(sessions) == 2
        await alice.disconnect(bob.peer_id)
        for _ in range(25):
            await anyio.sleep(0.2)
            gc.collect()
            if not sessions:
                break
        assert not sessions


@on_both_muxers
async def test_data_that_is_read_does_not_count(nodes, caplog):
    async with nodes.connected(max_buffered=2**20) as connection:
        assert await nodes.echoes(connection, bytes(3_000_000))
    assert warnings_in(caplog) == []


@on_tcp
async def test_running_handlers_have_a_total(nodes, caplog, monkeypatch):
    monkeypatch.setattr(budget, "MAX_HANDLERS", 50)
    async with nodes.listen({OTHER: (stuck := Stuck())}) as address:
        for _ in range(8):
            await leave_behind(nodes, address, 20, 0)
        assert 20 <= stuck.running <= 50
    assert "50 running handlers" in caplog.text


@on_both_muxers
async def test_a_connection_that_we_dialled_never_gives_way(nodes):
    limits = {"max_buffered": 300_000, "max_connections": 1}
    async with (
        nodes.node(BOB, handlers={OTHER: Stuck(), ECHO: echo}, **limits) as bob,
        nodes.node(ALICE) as alice,
        nodes.connect(bob.addresses, key=CAROL) as visitor,
    ):
        await visitor.ping()
        dialled = await bob.connect(alice.addresses)
        await visitor.wait_closed()
        await until(lambda: alice.connections)
        streams = [await nodes.open(alice.connections[0], OTHER) for _ in range(3)]
        for stream in streams:
            await stream.send_all(bytes(200_000))
        assert await nodes.echoes(dialled) and bob.connections == [dialled]
        for stream in streams:
            await nodes.reset(stream)


@on_both_muxers
async def test_at_the_limit_the_peer_with_most_connections_gives_way(nodes, caplog):
    async with nodes.node(BOB, max_connections=4) as bob, contextlib.AsyncExitStack() as held:
        connections = []
        for key in (CAROL, *[ALICE] * 5, PrivateKey.generate()):
            connections.append(
                await held.enter_async_context(nodes.connect(bob.addresses, key=key))
            )
            with contextlib.suppress(errors.ConnectionFailed):
                await connections[-1].ping()
        await connections[3].wait_closed()
        assert [not each.is_closed for each in connections] == [1, 1, 1, 0, 0, 0, 1]
    assert len(warnings_in(caplog)) == 3 and "max_connections=4" in warnings_in(caplog)[0]


@needs_linux
@on_tcp
async def test_many_keys_of_one_address_count_as_one_source(nodes, monkeypatch):
    configure = sockets.configure

    def from_elsewhere(sock):
        configure(sock)
        if not sock.getsockname()[1]:
            sock.bind(("127.0.0.2", 0))

    async with nodes.node(BOB, max_connections=5) as bob, contextlib.AsyncExitStack() as held:
        for key in (*(PrivateKey.generate() for _ in range(5)), ALICE, ALICE):
            monkeypatch.setattr(sockets, "configure", configure if key is ALICE else from_elsewhere)
            await (await held.enter_async_context(nodes.connect(bob.addresses, key=key))).ping()
        hosts = [each.remote_address.value_for_protocol("ip4") for each in bob.connections]
        assert hosts == ["127.0.0.2"] * 3 + ["127.0.0.1"] * 2


@on_tcp
async def test_by_default_descriptors_are_left_to_the_program(nodes, monkeypatch):
    monkeypatch.setattr(sockets, "descriptor_limit", lambda _: 8)
    async with nodes.node(BOB, [TCP, QUIC]) as bob, contextlib.AsyncExitStack() as held:
        for address in bob.addresses * 8:
            with contextlib.suppress(errors.ConnectionFailed):
                await (await held.enter_async_context(nodes.connect(address))).ping()
        transports = [each.transport for each in bob.connections]
        assert (transports.count("tcp"), transports.count("quic-v1")) == (6, 8)


@on_tcp
@pytest.mark.parametrize("name", ["max_connections", "max_buffered"])
async def test_a_limit_is_a_number_above_zero(nodes, name):
    for value in (0, "1 GB"):
        with pytest.raises(errors.InvalidArgument, match=name):
            await nodes.listen(**{name: value}).__aenter__()
