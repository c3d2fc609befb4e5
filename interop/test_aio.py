"""The live matrix again, with `aio` on a loop in another thread standing in for `net`."""

import asyncio
import contextlib
import threading

import pytest
import trio
import uvloop

from interop import matrix
from interop.peer import STACKS, generate
from p2pident import aio
from p2pident.conformance import scenarios, yamux
from p2pident.conformance.reader import Reader
from p2pident.handshake import Extensions


class Stream:
    def __init__(self, call, reader, writer):
        self._call, self._reader, self._writer = call, reader, writer
        self.remote_peer_id, self.muxer = map(writer.get_extra_info, ("peer_id", "muxer"))

    async def send_all(self, data):
        async def send():
            self._writer.write(data)
            await self._writer.drain()

        await self._call(send())

    async def receive_some(self, size=65_536):
        return await self._call(self._reader.read(size))

    async def aclose(self):
        async def close():
            self._writer.close()

        with trio.CancelScope(shield=True):
            await self._call(close())

    async def __aenter__(self):
        return self

    async def __aexit__(self, *_):
        await self.aclose()


class Bridge:
    SecureStream = Stream

    def __init__(self, loop):
        self._loop = loop

    async def _call(self, coroutine):
        future = asyncio.run_coroutine_threadsafe(coroutine, self._loop)
        try:
            return await trio.to_thread.run_sync(future.result, abandon_on_cancel=True)
        except ConnectionError as error:
            raise trio.BrokenResourceError from error
        finally:
            future.cancel()

    async def dial(self, *arguments, **options):
        return Stream(self._call, *await self._call(aio.open_connection(*arguments, **options)))

    async def serve(self, identity, handler, task_status):
        async def attend(stream):
            async with stream:
                with contextlib.suppress(trio.BrokenResourceError):
                    await handler(stream)

        def hand_over(*streams):
            token.run_sync_soon(nursery.start_soon, attend, Stream(self._call, *streams))

        token = trio.lowlevel.current_trio_token()
        async with trio.open_nursery() as nursery:
            server = await self._call(aio.start_server(identity, hand_over))
            try:
                task_status.started(server.addresses)
                await trio.sleep_forever()
            finally:
                with trio.CancelScope(shield=True):
                    await self._call(server.__aexit__())


@pytest.fixture(params=[asyncio, uvloop], ids=lambda module: module.__name__)
def bridge(request, monkeypatch):
    loop = request.param.new_event_loop()
    (thread := threading.Thread(target=loop.run_forever)).start()
    monkeypatch.setattr(scenarios, "net", Bridge(loop))
    yield scenarios.net
    loop.call_soon_threadsafe(loop.stop)
    thread.join()
    loop.close()


@pytest.mark.parametrize("row", matrix.KEY_ROWS, ids=lambda row: row.title)
@pytest.mark.parametrize("stack", STACKS)
async def test_matrix(bridge, peers, stack, row):
    assert await row.run(peers(stack)) in (None, *STACKS[stack].cannot.values())


@pytest.mark.parametrize("stack", STACKS)
async def test_the_muxer_that_the_extensions_agree(bridge, peers, stack):
    address = peers(stack).call("start", private_key=generate().to_protobuf())["address"]
    offer = Extensions(stream_muxers=["/unknown/1.0.0", yamux.PROTOCOL_ID])
    async with await bridge.dial(generate(), address, extensions=offer) as stream:
        assert stream.muxer == (yamux.PROTOCOL_ID if stack in ("go", "js") else None)
        if stream.muxer:
            await yamux.round_trip(stream.send_all, Reader(stream.receive_some))
        else:
            await yamux.ping(stream, initiator=True)
