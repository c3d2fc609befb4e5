"""`connect` and `listen` of every loop behind one face, and the routes between two nodes."""

import contextlib
import functools
import inspect

import anyio
import pytest
import trio

from p2pident import aio, errors, net
from tests.connection.loops import ALICE, ASYNCIO_LOOPS, BOB, Loop
from tests.transports.support import web_contexts

ECHO = "/echo/1.0.0"
SWARM_KEY = b"/key/swarm/psk/1.0.0/\n/base16/\n" + b"5a" * 32 + b"\n"
TCP, QUIC = "/ip4/127.0.0.1/tcp/0", "/ip4/127.0.0.1/udp/0/quic-v1"
# For each route: the address, the options of both ends, and the transport and security it reports.
ROUTES = {
    "noise": (TCP, {}, ("tcp", "noise")),
    "tls": (TCP, {"security": "tls"}, ("tcp", "tls")),
    "ws": (f"{TCP}/ws", {}, ("ws", "noise")),
    "wss": (f"{TCP}/tls/sni/node.test/ws", {"security": "tls"}, ("wss", "tls")),
    "private": (TCP, {"swarm_key": SWARM_KEY}, ("tcp", "noise")),
    "mplex": (TCP, {"muxers": "mplex"}, ("tcp", "noise")),
    "quic": (QUIC, {}, ("quic-v1", "tls")),
}


async def echo(stream):
    while data := await stream.receive_some():
        await stream.send_all(data)


async def read_all(stream):
    pieces = []
    while data := await stream.receive_some():
        pieces.append(data)
    return b"".join(pieces)


async def exchange(stream, data):
    """Send all of `data` and its end, while reading the answer."""

    async def send():
        await stream.send_all(data)
        await stream.send_eof()

    async with anyio.create_task_group() as tasks:
        tasks.start_soon(send)
        answer = await read_all(stream)
    await stream.aclose()
    return answer


class AioStream:
    """A reader and a writer, in the shape of a net.Stream."""

    def __init__(self, reader, writer):
        self.reader, self.writer = reader, writer
        self.remote_peer_id = writer.get_extra_info("peer_id")
        self.protocol = writer.get_extra_info("protocol")
        self.connection = writer.get_extra_info("connection")

    async def send_all(self, data):
        self.writer.write(data)
        await self.writer.drain()

    async def receive_some(self):
        return await self.reader.read(1 << 20)

    async def send_eof(self):
        self.writer.write_eof()

    async def aclose(self):
        self.writer.close()
        with contextlib.suppress(ConnectionError):
            await self.writer.wait_closed()


class Nodes:
    """Makes both ends on one loop and one route."""

    def __init__(self, loop, route):
        self.loop, self.route, self.is_trio = loop, route, loop.name == "trio"
        self.address, self.options, self.reported = ROUTES[route]
        self.module = net if self.is_trio else aio
        self.loops_error = trio.BrokenResourceError if self.is_trio else ConnectionError

    def _adapt(self, handlers):
        async def adapted(handler, reader, writer):
            await handler(AioStream(reader, writer))
            writer.close()

        if self.is_trio or handlers is None:
            return handlers
        return {name: functools.partial(adapted, each) for name, each in handlers.items()}

    def _options(self, options, *, is_server):
        web = {"ssl_context": web_contexts()[is_server]} if self.route == "wss" else {}
        return self.options | web | options

    def node(self, key, address=None, handlers=None, **options):
        handlers = self._adapt({ECHO: echo} if handlers is None else handlers)
        options = self._options(options, is_server=True)
        address = self.address if address is None else address
        return self.module.listen(key, handlers, address, **options)

    async def dial(self, node, address):
        return await node.connect(address, ssl_context=web_contexts()[0])

    @contextlib.asynccontextmanager
    async def listen(self, handlers=None, *, key=BOB, address=None, **options):
        """Gives the first address."""
        async with self.node(key, address, handlers, **options) as node:
            yield str(node.addresses[0])

    def connect(self, address, *, key=ALICE, handlers=None, **options):
        options = self._options(options, is_server=False)
        return self.module.connect(key, address, handlers=self._adapt(handlers), **options)

    @contextlib.asynccontextmanager
    async def connected(self, handlers=None, **options):
        async with self.listen(handlers, **options) as address, self.connect(address) as connection:
            yield connection

    async def open(self, connection, protocol=ECHO, **options):
        stream = await connection.open_stream(protocol, **options)
        return stream if self.is_trio else AioStream(*stream)

    async def reset(self, stream):
        if self.is_trio:
            await trio.aclose_forcefully(stream)
        else:
            stream.writer.transport.abort()

    async def echoes(self, connection, data=b"hello"):
        return await exchange(await self.open(connection), data) == data

    @contextlib.contextmanager
    def breaks(self, match=None):
        """The block must raise an error that is both ours and the loop's usual one."""
        with pytest.raises(self.loops_error, match=match) as caught:
            yield
        assert isinstance(caught.value, errors.ConnectionFailed)


def on_routes(*routes, loops=("trio", *ASYNCIO_LOOPS)):
    """Runs an async test, whose first parameter is `nodes`, on every loop and these routes."""

    def decorate(test):
        def run(nodes, **fixtures):
            loop = Loop(nodes[0])
            loop.run(functools.partial(test, Nodes(loop, nodes[1]), **fixtures))

        run.__signature__ = inspect.signature(test)
        run.pytestmark = getattr(test, "pytestmark", [])
        cases = [(loop, route) for loop in loops for route in routes]
        return pytest.mark.parametrize("nodes", cases, ids="-".join)(run)

    return decorate


on_every_route = on_routes(*ROUTES)
on_both_muxers = on_routes("noise", "quic")
on_every_muxer = on_routes("noise", "mplex", "quic")
