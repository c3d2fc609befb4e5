"""Nothing is lost or cut in silence, on real sockets. tests/simulation has the longer waits."""

import asyncio
import contextlib
import logging
import signal
import time
from datetime import datetime, timedelta

import anyio
import pytest
import trio

from p2pident import PrivateKey, aio, errors, net
from p2pident._connection import session
from p2pident._connection.transports import tcp_carrier
from p2pident._protocols import mplex, yamux
from p2pident._protocols.tls import certificate
from tests.connection.loops import ALICE, BOB, Loop, no_leaks, on_asyncio, until
from tests.connection.nodes import (
    QUIC,
    TCP,
    Nodes,
    exchange,
    on_both_muxers,
    on_every_muxer,
    on_routes,
    read_all,
)
from tests.connection.relay import Relay
from tests.connection.test_streams import DATA, OTHER, never_read, write_and_close
from tests.transports.udp_relay import UdpRelay

pytestmark = no_leaks


def slow_test(*routes):
    """As `on_routes`, but for a test that takes seconds, so it leaves uvloop out."""
    return on_routes(*routes, loops=("trio", "asyncio"))


class Sink:
    """A handler that keeps what it has read to a clean end, and the errors of the rest."""

    def __init__(self, pause=0):
        self.pause, self.whole, self.errors = pause, [], []

    async def __call__(self, stream):
        await anyio.sleep(self.pause)
        try:
            self.whole.append(await read_all(stream))
        except errors.ConnectionFailed as error:
            self.errors.append(error)


def warnings_in(caplog):
    return [each.getMessage() for each in caplog.records if each.levelno >= logging.WARNING]


@slow_test("noise")
async def test_leaving_waits_for_a_slow_link(nodes, monkeypatch):
    monkeypatch.setattr(session, "LINGER", 2)  # less than the link takes, so progress must count
    async with nodes.listen({OTHER: (sink := Sink())}) as address:
        with Relay(address, rate=40_000) as relay:
            async with nodes.connect(relay.address) as connection:
                await write_and_close(nodes, connection, DATA[:170_000])
    assert sink.whole == [DATA[:170_000]]


@slow_test("noise", "quic")
async def test_leaving_waits_for_a_reader_that_pauses(nodes):
    async with nodes.connected({OTHER: (sink := Sink(pause=3))}) as connection:
        await write_and_close(nodes, connection, DATA)
    assert sink.whole == [DATA]


@on_routes("noise", "mplex")
async def test_an_upload_that_is_cut_is_raised_once_on_leaving(nodes, caplog):
    async with nodes.listen({OTHER: (sink := Sink())}) as address:
        with Relay(address, rate=40_000) as relay, nodes.breaks("1 stream of /other.*delivered"):
            async with nodes.connect(relay.address) as connection:
                await write_and_close(nodes, connection, DATA[:60_000])
                relay.cut()
        await until(lambda: sink.errors)
    assert (sink.whole, warnings_in(caplog)) == ([], [])


@on_routes("noise")
@pytest.mark.parametrize("how", ["aclose", "read", "exception"])
async def test_a_loss_is_not_raised_twice_and_hides_no_exception(nodes, how, caplog):
    async with nodes.listen({OTHER: Sink()}) as address:
        with Relay(address, rate=40_000) as relay, contextlib.suppress(ZeroDivisionError):
            async with nodes.connect(relay.address) as connection:
                stream = await nodes.open(connection, OTHER)
                await stream.send_all(DATA[:60_000])
                await stream.send_eof()
                relay.cut()
                await connection.wait_closed()
                if how == "exception":
                    raise ZeroDivisionError
                with nodes.breaks():
                    await (connection.aclose if how == "aclose" else stream.receive_some)()
    assert ["peer undelivered" in each for each in warnings_in(caplog)] == [True] * (
        how == "exception"
    )


@on_every_muxer
async def test_a_stream_that_the_peer_resets_unread_is_reported(nodes):
    async def refuse(stream):
        await anyio.sleep(0.1)
        await nodes.reset(stream)

    async with nodes.listen({OTHER: refuse}) as address:
        with nodes.breaks("delivered: the peer reset"):
            async with nodes.connect(address) as connection:
                await write_and_close(nodes, connection, b"unread")


@on_routes("noise")
async def test_a_listener_logs_the_answer_that_it_could_not_deliver(nodes, caplog):
    async def answer(stream):
        await stream.receive_some()
        relay.freeze()
        await stream.send_all(DATA[:30_000])
        await stream.aclose()
        relay.cut()

    async with nodes.listen({OTHER: answer}) as address:
        with Relay(address) as relay:
            async with nodes.connect(relay.address) as connection:
                with nodes.breaks():
                    await (stream := await nodes.open(connection, OTHER)).send_all(b"?")
                    await read_all(stream)
    (warning,) = warnings_in(caplog)
    assert "peer undelivered" in warning and OTHER in warning


@on_every_muxer
async def test_ordinary_requests_cost_no_ping_and_log_no_warning(nodes, caplog, monkeypatch):
    monkeypatch.setattr("p2pident._connection.ticker.TICK", 3600)
    for muxer in (yamux.Yamux, mplex.Mplex):
        monkeypatch.setattr(muxer, "_send_ping", lambda *_: pytest.fail("a ping"))
    async with nodes.listen() as address:
        async with nodes.connect(address) as connection:
            assert all([await nodes.echoes(connection) for _ in range(5)])
        await anyio.sleep(0.1)
    assert warnings_in(caplog) == []


@slow_test("noise", "mplex", "quic")
async def test_a_burst_of_a_thousand_streams_succeeds_by_waiting(nodes):
    async with (
        nodes.connected({OTHER: (sink := Sink(pause=0.05))}) as connection,
        anyio.create_task_group() as tasks,
    ):
        await connection.identify()
        for number in range(1000):
            tasks.start_soon(write_and_close, nodes, connection, b"%d" % number)
    assert sorted(map(int, sink.whole)) == list(range(1000))


@on_routes("noise")
async def test_a_limit_that_refuses_a_stream_is_told_to_both_ends(nodes, caplog):
    async with nodes.listen({OTHER: never_read}) as address, nodes.connect(address) as connection:
        await connection.identify()
        connection._session._backlog = 10_000  # as a stack that does not wait for our answers
        connection._session.negotiated = lambda _: None
        streams = [await nodes.open(connection, OTHER) for _ in range(513)]
        with nodes.breaks("past one of its limits"):
            await streams[-1].receive_some()
        for stream in streams:
            await nodes.reset(stream)
    assert "256 open streams, and 256 that wait" in warnings_in(caplog)[0]


@on_routes("mplex")
async def test_mplex_resets_a_stream_that_holds_too_much(nodes, caplog):
    handlers = {OTHER: never_read, "/echo/1.0.0": Sink()}
    async with nodes.connected(handlers) as connection:
        stream = await nodes.open(connection, OTHER)
        await stream.send_all(bytes(mplex.MAX_UNREAD - 100))
        await connection.ping()
        assert warnings_in(caplog) == []
        with nodes.breaks("reset"):
            await stream.send_all(DATA)
            await stream.receive_some()
        assert await exchange(await nodes.open(connection), bytes(3 * mplex.MAX_UNREAD)) == b""
    assert "4,194,304 unread bytes" in warnings_in(caplog)[0]


@on_asyncio
@pytest.mark.parametrize("closes", [False, True])
@pytest.mark.parametrize("route", ["noise", "quic"])
async def test_an_upload_that_wait_for_cancels_is_reset(loop, route, closes):
    async def upload():
        _, writer = await connection.open_stream(OTHER)
        try:
            writer.write(b"the first half")
            await asyncio.sleep(60)
        finally:
            if closes:
                writer.close()

    async with Nodes(loop, route).connected({OTHER: (sink := Sink())}) as connection:
        with contextlib.suppress(TimeoutError):
            await asyncio.wait_for(upload(), 0.3)
        await until(lambda: sink.errors or sink.whole)
    assert sink.whole == []


@on_asyncio
async def test_a_handler_that_just_returns_ends_its_stream(loop):
    async def answer(_reader, writer):
        writer.write(b"all")

    async with (
        aio.listen(BOB, {OTHER: answer}) as node,
        aio.connect(ALICE, node.addresses) as connection,
    ):
        reader, _writer = await connection.open_stream(OTHER)
        assert await reader.read() == b"all"


@on_every_muxer
@pytest.mark.parametrize("by_exception", [False, True])
async def test_no_client_takes_half_an_answer_when_a_listener_ends(nodes, by_exception):
    started = []

    async def answer(stream):
        try:
            await stream.send_all(b"half")
            started.append(stream)
            await anyio.sleep_forever()
        finally:
            with anyio.CancelScope(shield=True):
                await anyio.sleep(0)
                await stream.aclose()

    async def client(address):
        async with nodes.connect(address) as connection:
            with nodes.breaks():
                await read_all(await nodes.open(connection, OTHER))

    async with anyio.create_task_group() as tasks:
        with contextlib.suppress(ZeroDivisionError):
            async with nodes.listen({OTHER: answer}) as address:
                for _ in range(4):
                    tasks.start_soon(client, address)
                await until(lambda: len(started) == 4)
                if by_exception:
                    raise ZeroDivisionError


@pytest.fixture
def impatient(monkeypatch):
    monkeypatch.setattr(tcp_carrier, "PING_INTERVAL", 1)
    monkeypatch.setattr(tcp_carrier, "MAX_SILENCE", 3)


@slow_test("noise", "mplex")
async def test_a_frozen_peer_is_dropped_and_an_idle_one_is_not(nodes, impatient):
    async with nodes.listen() as address, nodes.connect(address) as idle:
        with Relay(address) as relay:
            async with nodes.connect(relay.address) as connection:
                stream = await nodes.open(connection)
                relay.freeze()
                await stream.send_all(b"a request")
                with nodes.breaks("stopped answering"):
                    await stream.receive_some()
        assert await nodes.echoes(idle)


@slow_test("noise")
async def test_a_pause_of_our_own_loop_drops_nobody(nodes, impatient):
    async with nodes.connected() as connection:
        await connection.ping()
        time.sleep(3.5)
        await anyio.sleep(0.1)
        assert await nodes.echoes(connection)


@on_routes("quic")
@pytest.mark.parametrize("is_same_key", [True, False])
async def test_a_listener_that_has_restarted_says_so_at_once(nodes, is_same_key):
    async def client(task_status):
        async with nodes.connect(relay.address) as connection:
            await connection.ping()
            task_status.started()
            await restarted.wait()
            with nodes.breaks("restarted" if is_same_key else "did not answer"):
                await connection.ping(timeout=30 if is_same_key else 0.3)
            tasks.cancel_scope.cancel()

    restarted = anyio.Event()
    with contextlib.ExitStack() as owner:
        async with anyio.create_task_group() as tasks:
            with contextlib.suppress(ZeroDivisionError):
                async with nodes.listen() as address:
                    relay = owner.enter_context(UdpRelay(address))
                    await tasks.start(client)
                    relay.is_cut = True  # so that its goodbye is lost, as in a crash
                    raise ZeroDivisionError
            await anyio.sleep(0.1)
            same_port = address.split("/p2p/")[0]
            async with nodes.listen(address=same_port, key=BOB if is_same_key else ALICE):
                relay.is_cut = False
                restarted.set()
                await anyio.sleep_forever()


@on_both_muxers
async def test_a_slow_admit_is_within_the_time_for_the_handshake(nodes, caplog):
    caplog.set_level(logging.INFO)
    options = {"admit": lambda _: anyio.sleep_forever(), "handshake_timeout": 0.5}
    async with nodes.connected(**options) as connection:
        await connection.wait_closed()
    assert "`admit` did not answer in time" in caplog.text


@on_routes("tls", "quic")
async def test_a_certificate_outlives_a_clock_that_ran_ahead(nodes, monkeypatch):
    class Tomorrow(datetime):
        @classmethod
        def now(cls, zone):
            return datetime.now(zone) + timedelta(days=1)

    monkeypatch.setattr(certificate, "datetime", Tomorrow)
    async with nodes.listen(key=PrivateKey.generate()) as address:
        monkeypatch.undo()
        async with nodes.connect(address) as connection:
            assert await nodes.echoes(connection)


@on_routes("noise")
async def test_dial_errors_are_also_the_standard_ones(nodes):
    async with nodes.listen() as address:
        with Relay(address) as relay, pytest.raises(TimeoutError) as caught:
            relay.freeze()
            await nodes.connect(relay.address, timeout=0.1).__aenter__()
        assert isinstance(caught.value, errors.HandshakeTimeout)
    for gone in (address, address.replace("/tcp/", "/udp/").replace("/p2p", "/quic-v1/p2p")):
        with pytest.raises(ConnectionError, match="cannot reach"):
            await nodes.connect(gone).__aenter__()


@on_routes("noise", "quic")
async def test_a_key_in_memory_is_never_called_a_slow_signer(nodes):
    async with nodes.listen() as address:
        with pytest.raises(errors.HandshakeTimeout) as caught:
            await nodes.connect(address, key=PrivateKey.generate(), timeout=0).__aenter__()
    assert "signer" not in str(caught.value)


@pytest.mark.parametrize("where", [TCP, QUIC])
@pytest.mark.parametrize("is_signal", [True, False])
def test_ctrl_c_inside_a_connection_comes_out_alone(where, is_signal, monkeypatch):
    def interrupt(*_):
        if is_signal:
            return signal.raise_signal(signal.SIGINT)
        raise KeyboardInterrupt

    async def speak(stream):
        await stream.receive_some()
        await stream.send_all(b"x")
        await trio.sleep_forever()

    async def main():
        async with (
            net.listen(BOB, {OTHER: speak}, where) as node,
            net.connect(ALICE, node.addresses) as connection,
        ):
            stream = await connection.open_stream(OTHER)
            monkeypatch.setattr(connection._session, "stream_data", interrupt)
            await stream.send_all(b"x")
            await stream.receive_some()

    with pytest.raises(KeyboardInterrupt):
        Loop("trio").run(main)
