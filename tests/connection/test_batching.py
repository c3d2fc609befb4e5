"""Small frames wait for each other, and none waits for the program."""

import anyio
import pytest

from p2pident._connection.transports.tcp_carrier import SocketCarrier
from tests.connection.loops import Loop, no_leaks
from tests.connection.nodes import ECHO, Nodes, on_every_muxer, on_routes

pytestmark = no_leaks


@pytest.fixture
def dialers_writes(monkeypatch):
    writes, write = [], SocketCarrier._write

    def record(carrier, data):
        if not carrier.is_inbound:
            writes.append(data)
        write(carrier, data)

    monkeypatch.setattr(SocketCarrier, "_write", record)
    return writes


@on_routes("noise")
async def test_streams_that_open_and_write_together_share_a_few_writes(nodes, dialers_writes):
    async def ask():
        await (stream := await nodes.open(connection)).send_all(b"?")
        assert await stream.receive_some() == b"?"
        streams.append(stream)

    async with nodes.connected() as connection:
        assert await nodes.echoes(connection)
        streams, before = [], len(dialers_writes)
        async with anyio.create_task_group() as tasks:
            for _ in range(30):
                tasks.start_soon(ask)
        assert len(dialers_writes) - before <= 3


@on_every_muxer
async def test_a_stream_opens_though_its_program_neither_writes_nor_reads(nodes, monkeypatch):
    monkeypatch.setattr("p2pident._connection.session.Session.tick", lambda _: None)
    opened = []

    async def note(_):
        opened.pop().set()

    async with nodes.connected({ECHO: note}) as connection:
        for _ in range(2):  # the second does not wait for the peer to agree
            opened.append(event := anyio.Event())
            stream = await nodes.open(connection)
            with anyio.fail_after(5):
                await event.wait()
            await stream.aclose()


@pytest.mark.parametrize("ending", ["send_eof", "aclose"])
@pytest.mark.parametrize("_", range(5))  # Trio runs the tasks of one turn in any order
def test_on_trio_the_system_has_the_bytes_when_a_call_returns(dialers_writes, ending, _):
    async def run(nodes):
        async with nodes.connected() as connection:
            stream = await nodes.open(connection)
            for call in (lambda: stream.send_all(b"?"), getattr(stream, ending)):
                dialers_writes.clear()
                await call()
                assert dialers_writes

    (loop := Loop("trio")).run(lambda: run(Nodes(loop, "noise")))
