"""What streams promise, on every loop and transport."""

import logging
import random

import anyio
import pytest

from p2pident import errors
from p2pident._connection import session
from p2pident._protocols.muxer import INITIAL_WINDOW, MAX_INBOUND_STREAMS
from tests.connection.loops import ALICE, BOB, no_leaks, until
from tests.connection.nodes import (
    ECHO,
    ROUTES,
    echo,
    exchange,
    on_both_muxers,
    on_every_muxer,
    on_every_route,
    on_routes,
    read_all,
)
from tests.support import id_of

pytestmark = no_leaks
OTHER = "/other/1.0.0"
DATA = random.Random(1).randbytes(700_000)


async def write_and_close(nodes, connection, data):
    """On asyncio this waits for nothing, as a careless program would not."""
    stream = await nodes.open(connection, OTHER)
    if nodes.is_trio:
        await stream.send_all(data)
        await stream.aclose()
    else:
        stream.writer.write(data)
        stream.writer.close()


async def never_read(stream):
    await anyio.sleep_forever()


@on_every_route
async def test_several_streams_echo_at_once(nodes):
    async def check(data):
        assert await nodes.echoes(connection, data)

    async with nodes.connected() as connection, anyio.create_task_group() as tasks:
        assert (connection.transport, connection.security) == nodes.reported
        assert connection.remote_peer_id == connection.remote.peer_id == id_of(BOB)
        for data in (b"", b"x", DATA[:65_508], DATA):
            tasks.start_soon(check, data)


@on_every_route
async def test_a_handler_knows_its_peer_and_can_open_a_stream_back(nodes):
    async def call_back(stream):
        answer = await exchange(await nodes.open(stream.connection), b"back")
        await stream.send_all(answer + bytes(stream.remote_peer_id))

    async with (
        nodes.listen({OTHER: call_back}) as address,
        nodes.connect(address, handlers={ECHO: echo}) as connection,
    ):
        answer = await exchange(await nodes.open(connection, OTHER), b"")
        assert answer == b"back" + bytes(id_of(ALICE))


@on_every_route
async def test_each_half_ends_alone(nodes):
    heard, done = [], anyio.Event()

    async def speak_then_listen(stream):
        await stream.send_all(b"first")
        await stream.send_eof()
        heard.append(await read_all(stream))
        done.set()

    async with nodes.connected({OTHER: speak_then_listen}) as connection:
        stream = await nodes.open(connection, OTHER)
        assert await read_all(stream) == b"first"
        await stream.send_all(b"second")
        await stream.aclose()
        await done.wait()
    assert heard == [b"second"]


@on_every_route
async def test_an_unknown_protocol_costs_only_its_stream(nodes):
    async with nodes.connected() as connection:
        with nodes.breaks("does not support /other"):
            await nodes.open(connection, OTHER)
        assert await nodes.echoes(connection)


@on_every_route
async def test_a_failing_handler_resets_its_stream_and_is_logged(nodes, caplog):
    async def fail(stream):
        await stream.send_all(await stream.receive_some())
        raise ZeroDivisionError

    async with nodes.connected({ECHO: echo, OTHER: fail}) as connection:
        stream = await nodes.open(connection, OTHER)
        await stream.send_all(b"part")
        with nodes.breaks("reset"):
            await read_all(stream)
        with nodes.breaks("reset"):
            await stream.send_all(DATA)
        assert await nodes.echoes(connection)
    (record,) = [each for each in caplog.records if each.levelno >= logging.WARNING]
    assert (record.name, record.exc_info[0]) == (nodes.loop.logger, ZeroDivisionError)


@on_every_route
async def test_a_reset_is_no_clean_end_for_the_handler(nodes):
    started, failed = anyio.Event(), anyio.Event()

    async def read(stream):
        await stream.receive_some()
        started.set()
        with nodes.breaks("reset"):
            await read_all(stream)
        failed.set()

    async with nodes.connected({OTHER: read}) as connection:
        stream = await nodes.open(connection, OTHER)
        await stream.send_all(b"part")
        await started.wait()
        await nodes.reset(stream)
        await failed.wait()


@on_routes(*(route for route in ROUTES if route != "mplex"))
async def test_a_stream_that_nobody_reads_costs_one_window_and_stalls_no_other(nodes):
    written = 0

    async def flood(stream):
        nonlocal written
        while True:
            await stream.send_all(bytes(8192))
            written += 8192

    async with nodes.connected({ECHO: echo, OTHER: never_read}) as connection:
        stream = await nodes.open(connection, OTHER)
        async with anyio.create_task_group() as tasks:
            tasks.start_soon(flood, stream)
            await until(lambda: written >= INITIAL_WINDOW - 8192)
            assert await nodes.echoes(connection, DATA)
            tasks.cancel_scope.cancel()
        await nodes.reset(stream)
    assert written <= INITIAL_WINDOW + (0 if nodes.is_trio else 65_536)  # asyncio's write buffer


@on_every_muxer
async def test_a_writer_learns_that_the_handler_has_stopped_reading(nodes):
    async def answer_early(stream):
        await stream.send_all(b"enough")

    async with nodes.connected({OTHER: answer_early}) as connection:
        stream = await nodes.open(connection, OTHER)
        assert await read_all(stream) == b"enough"
        with nodes.breaks("reset"):
            while True:
                await stream.send_all(DATA)
        assert await stream.receive_some() == b""
        await stream.aclose()


@on_every_route
async def test_leaving_the_block_delivers_what_was_written(nodes):
    heard, done = [], anyio.Event()

    async def sink(stream):
        heard.append(await read_all(stream))
        done.set()

    async with nodes.listen({OTHER: sink}) as address:
        async with nodes.connect(address) as connection:
            await connection.identify()  # so that the stream does not wait for an answer
            await write_and_close(nodes, connection, DATA)
        await done.wait()
    assert heard == [DATA]


@on_every_route
@pytest.mark.parametrize("by_exception", [False, True])
async def test_a_closed_connection_is_no_clean_end_for_an_open_stream(nodes, by_exception):
    started, failed = anyio.Event(), anyio.Event()

    async def sink(stream):
        await stream.receive_some()
        started.set()
        with nodes.breaks():
            await read_all(stream)
        failed.set()

    async with nodes.listen({OTHER: sink}) as address:
        try:
            async with nodes.connect(address) as connection:
                stream = await nodes.open(connection, OTHER)
                await stream.send_all(b"part")
                await started.wait()
                if by_exception:
                    raise ZeroDivisionError
        except ZeroDivisionError:
            assert by_exception
        await failed.wait()
        for call in (stream.receive_some, connection.ping, lambda: nodes.open(connection)):
            with nodes.breaks("closed"):
                await call()


@on_every_route
async def test_a_listener_that_ends_cancels_its_handlers_and_cuts_their_streams(nodes):
    started, cancelled, cut = anyio.Event(), anyio.Event(), anyio.Event()

    async def wait(stream):
        started.set()
        try:
            await anyio.sleep_forever()
        finally:
            cancelled.set()

    async def client(address):
        async with nodes.connect(address) as connection:
            with nodes.breaks():
                await read_all(await nodes.open(connection, OTHER))
        cut.set()

    async with anyio.create_task_group() as tasks:
        before = {task.id for task in anyio.get_running_tasks()}
        async with nodes.listen({OTHER: wait}) as address:
            tasks.start_soon(client, address)
            await started.wait()
        assert cancelled.is_set()
        await cut.wait()
    assert {task.id for task in anyio.get_running_tasks()} == before


@on_both_muxers
async def test_leaving_does_not_wait_for_a_peer_that_never_reads(nodes, monkeypatch):
    monkeypatch.setattr(session, "LINGER", 1)
    async with nodes.listen({OTHER: never_read}) as address:
        # Only the limit on a stall can end this wait within the test's time, and in these words.
        with nodes.breaks("neither read nor confirmed anything for 1 s"):
            async with nodes.connect(address) as connection:
                stream = await nodes.open(connection, OTHER)
                muxed = stream._stream if nodes.is_trio else stream.writer._stream
                muxed.write(DATA)  # on Trio, `send_all` itself would wait
                muxed.close()


@on_every_muxer
async def test_a_peer_may_hold_only_so_many_streams(nodes):
    async with nodes.connected() as connection:
        streams = [await nodes.open(connection) for _ in range(MAX_INBOUND_STREAMS)]
        await streams[-1].send_all(b"last")
        assert await streams[-1].receive_some() == b"last"
        with nodes.breaks("did not answer"):  # the stream that is too many waits
            await connection.ping(timeout=0.3)
        for stream in streams:
            assert await exchange(stream, b"") == b""
        assert await nodes.echoes(connection)


@on_every_muxer
async def test_finished_streams_leave_nothing_behind(nodes):
    async with nodes.connected() as connection:
        for _ in range(MAX_INBOUND_STREAMS + 20):
            assert await nodes.echoes(connection)
        assert not connection._session._streams


@on_every_muxer
async def test_a_known_protocol_opens_without_a_round_trip(nodes):
    async with nodes.connected() as connection:
        assert await nodes.echoes(connection)
        stream = await nodes.open(connection)
        muxed = stream._stream if nodes.is_trio else stream.writer._stream
        assert muxed.protocol is None
        assert await exchange(stream, b"early") == b"early"


@on_every_muxer
async def test_a_handler_can_send_its_peer_away(nodes):
    async def dismiss(stream):
        await stream.send_all(b"go")
        await stream.aclose()
        await stream.connection.aclose()

    async with nodes.connected({OTHER: dismiss}) as connection:
        stream = await nodes.open(connection, OTHER)
        assert await read_all(stream) == b"go"
        with nodes.breaks():
            while True:
                await connection.ping()
        await stream.aclose()


@on_every_muxer
async def test_slips_with_a_stream(nodes):
    async with nodes.connected() as connection:
        for protocol in ("echo", b"/echo", None):
            with pytest.raises(errors.InvalidArgument, match=ECHO):
                await nodes.open(connection, protocol)
        stream = await nodes.open(connection)
        with pytest.raises(errors.InvalidArgument, match="encode"):
            await stream.send_all("text")
        changing = bytearray(b"abc")
        await stream.send_all(changing)
        changing[:] = b"xyz!"
        assert await exchange(stream, memoryview(b"d-e-f")[::2]) == b"abcdef"
