"""`net` and `aio` behind one face, so that one test runs on Trio, asyncio and uvloop."""

import asyncio
import contextlib
import functools
import gc
import inspect
import os
import socket
import sys
import threading

import anyio
import pytest
import trio

from p2pident import aio, net
from tests.support import IS_POSIX, id_of, key_of

ALICE, BOB, CAROL = key_of("ed25519"), key_of("secp256k1"), key_of("p256")
HEADER = b"\x13/multistream/1.0.0\n"
OPENING = HEADER + b"\7/noise\n"
ASYNCIO_LOOPS = ["asyncio", "uvloop"] if IS_POSIX else ["asyncio"]
TEST_TIMEOUT = 60
needs_linux = pytest.mark.skipif(sys.platform != "linux", reason="needs all of 127.0.0.0/8")
no_leaks = pytest.mark.filterwarnings(
    "error::ResourceWarning", "error::pytest.PytestUnraisableExceptionWarning"
)
# What a read or a write raises on a connection that has broken.
BROKEN = (trio.BrokenResourceError, anyio.BrokenResourceError, ConnectionError)


async def greet(stream):
    await stream.send_all(str(stream.remote_peer_id).encode())


async def echo(stream):
    while data := await stream.receive_some():
        await stream.send_all(data)


class AioStream:
    """A reader and a writer, in the shape of a SecureStream."""

    def __init__(self, reader, writer):
        self.reader, self.writer = reader, writer
        names = ("peer_id", "remote", "muxer")
        self.remote_peer_id, self.remote, self.muxer = map(writer.get_extra_info, names)

    async def send_all(self, data):
        self.writer.write(data)
        await self.writer.drain()

    async def receive_some(self):
        return await self.reader.read(1 << 20)

    async def __aenter__(self):
        return self

    async def __aexit__(self, *_):
        self.writer.close()
        with contextlib.suppress(ConnectionError):
            await self.writer.wait_closed()


async def _open_a_first_transport():
    """libuv then keeps a spare descriptor, which would look like a leak."""
    near, far = socket.socketpair()
    with far:
        _, writer = await asyncio.open_connection(sock=near)
        writer.close()
        await writer.wait_closed()


class Loop:
    def __init__(self, name):
        self.name = name
        self.logger = "p2pident.net" if name == "trio" else "p2pident.aio"

    def run(self, function, *arguments):
        """Fails on a hang, and on anything that asyncio would only have logged."""

        async def checked():
            reported = []
            if self.name != "trio":
                asyncio.get_running_loop().set_exception_handler(lambda _, x: reported.append(x))
                await _open_a_first_transport()
            with anyio.fail_after(TEST_TIMEOUT):
                result = await function(*arguments)
            assert reported == []
            return result

        if self.name == "trio":
            return trio.run(checked)
        return anyio.run(checked, backend_options={"use_uvloop": self.name == "uvloop"})

    async def dial(self, *arguments, **options):
        if self.name == "trio":
            return await net.dial(*arguments, **options)
        return AioStream(*await aio.open_connection(*arguments, **options))

    @contextlib.asynccontextmanager
    async def serving_all(self, *address, handler=greet, key=BOB, **options):
        async def adapted(reader, writer):
            async with AioStream(reader, writer) as stream:
                await handler(stream)

        if self.name != "trio":
            async with await aio.start_server(key, adapted, *address, **options) as server:
                yield server.addresses
            return
        try:
            async with trio.open_nursery() as nursery:
                run = functools.partial(net.serve, key, handler, *address, **options)
                yield await nursery.start(run)
                nursery.cancel_scope.cancel()
        except BaseExceptionGroup as group:
            raise group.exceptions[0] from None

    @contextlib.asynccontextmanager
    async def serving(self, *address, **options):
        async with self.serving_all(*address, **options) as addresses:
            yield str(addresses[0])

    async def is_served(self, address, key=ALICE):
        async with await self.dial(key, address) as stream:
            with contextlib.suppress(*BROKEN):
                return await stream.receive_some() == str(id_of(key)).encode()
        return False


def on_loops(*names):
    """Runs an async test, whose first parameter is `loop`, on each of these loops."""

    def decorate(test):
        def run(loop, **fixtures):
            loop = Loop(loop)
            loop.run(functools.partial(test, loop, **fixtures))

        run.__signature__ = inspect.signature(test)
        run.pytestmark = getattr(test, "pytestmark", [])
        return pytest.mark.parametrize("loop", names)(run)

    return decorate


on_every_loop = on_loops("trio", *ASYNCIO_LOOPS)
on_asyncio = on_loops(*ASYNCIO_LOOPS)


def port_of(address):
    return int(str(address).split("/")[4])


def address_of(sock):
    return "/ip4/{}/tcp/{}".format(*sock.getsockname())


def raw(address, data=b"", source="127.0.0.1"):
    """A plain client. It needs no turn of the loop, since the system's backlog takes it."""
    sock = socket.create_connection(("127.0.0.1", port_of(address)), TEST_TIMEOUT, (source, 0))
    sock.sendall(data)
    sock.setblocking(False)
    return sock


async def receive(sock):
    while True:
        try:
            return sock.recv(1 << 20)
        except BlockingIOError:
            await anyio.wait_readable(sock)


async def accept(listener):
    await anyio.wait_readable(listener)
    sock = listener.accept()[0]
    sock.setblocking(False)
    return sock


async def until_closed(sock):
    received = b""
    with sock, contextlib.suppress(ConnectionError):
        while data := await receive(sock):
            received += data
    return received


async def until(condition):
    while not condition():
        await anyio.sleep(0.005)


def descriptors():
    return len(os.listdir("/dev/fd"))


@contextlib.contextmanager
def no_collection():
    """So that a forgotten socket stays open, or else is warned of."""
    gc.collect()
    gc.disable()
    try:
        yield
    finally:
        gc.enable()


class StuckSigner:
    """A Signer that answers only once its `with` block has ended."""

    def __init__(self, key):
        self.public_key, self._key = key.public_key, key
        self.asked, self._released = threading.Event(), threading.Event()

    def sign(self, message):
        self.asked.set()
        self._released.wait(2 * TEST_TIMEOUT)
        return self._key.sign(message)

    def __enter__(self):
        return self

    def __exit__(self, *_):
        self._released.set()
