"""What Windows and macOS answer where Linux does otherwise. Here their answers are imitated."""

import asyncio
import contextlib
import errno
import functools
import os
import selectors
import socket
import sys
import types

import pytest

from p2pident import aio, errors
from p2pident._connection import sockets
from p2pident._connection.transports.quic_socket import enlarge_buffers
from p2pident.aio import runtime
from tests.connection.loops import (
    ALICE,
    TEST_TIMEOUT,
    Loop,
    no_leaks,
    on_every_loop,
    raw,
    until,
)
from tests.connection.nodes import QUIC, TCP, Nodes, on_routes
from tests.connection.windows_loop import WindowsLoop

pytestmark = no_leaks


def run_on(loop_factory, test):
    """Fails on a hang, and on anything that asyncio would only have logged."""
    reported = []
    with asyncio.Runner(loop_factory=loop_factory) as runner:
        runner.get_loop().set_exception_handler(lambda _, context: reported.append(context))
        runner.run(asyncio.wait_for(test(), TEST_TIMEOUT))
    assert reported == []


def on_windows_loop(test):
    @functools.wraps(test)
    def run(**fixtures):
        run_on(WindowsLoop, functools.partial(test, **fixtures))

    return run


def nodes_for(route):
    return Nodes(Loop("asyncio"), route)


def has_ipv6():
    with contextlib.suppress(OSError), socket.create_server(("::1", 0), family=socket.AF_INET6):
        return True
    return False


def fail_at_first(monkeypatch, method, errors_to_give):
    """Have a method of every UDP socket raise these errors, and then work."""
    real = getattr(socket.socket, method)

    def imitated(sock, *arguments):
        if sock.type == socket.SOCK_DGRAM and errors_to_give:
            raise errors_to_give.pop()
        return real(sock, *arguments)

    monkeypatch.setattr(socket.socket, method, imitated)


# asyncio's default loop on Windows


@pytest.mark.skipif(not has_ipv6(), reason="needs ::1")
@on_windows_loop
async def test_the_default_loop_dials_ipv6():
    nodes = nodes_for("noise")
    async with nodes.connected(address="/ip6/::1/tcp/0") as connection:
        assert await nodes.echoes(connection)


@pytest.mark.parametrize("route", ["noise", "quic"])
@on_windows_loop
async def test_the_default_loop_waits_without_polling(route, monkeypatch):
    waits, wait_readable = [], runtime.RUNTIME.wait_readable

    async def counted(_, sock):
        waits.append(sock)
        await wait_readable(sock)

    monkeypatch.setattr(runtime.AsyncioRuntime, "wait_readable", counted)
    nodes = nodes_for(route)
    async with nodes.listen() as address:
        await asyncio.sleep(0.1)
        assert len(waits) == 1
        async with nodes.connect(address) as connection:
            assert await nodes.echoes(connection, bytes(300_000))


@on_windows_loop
async def test_the_default_loop_serves_more_sockets_than_one_thread_can_watch(monkeypatch):
    monkeypatch.setattr("p2pident.aio.readiness.MAX_WATCHED", 2)
    nodes = nodes_for("quic")
    async with nodes.listen() as address, contextlib.AsyncExitStack() as stack:
        connections = [await stack.enter_async_context(nodes.connect(address)) for _ in range(4)]
        assert [await nodes.echoes(each) for each in connections] == [True] * 4


@pytest.mark.parametrize("route", ["noise", "quic"])
@on_windows_loop
async def test_the_default_loop_frees_a_port_and_then_finds_it_closed(route):
    nodes = nodes_for(route)
    address = nodes.address
    for _ in range(20):
        async with nodes.listen(address=address) as address:
            await asyncio.sleep(0.002)
    with pytest.raises(errors.ConnectionFailed, match=r"Connection (refused|reset by peer);"):
        async with nodes.connect(address):
            pass


@on_windows_loop
async def test_a_reset_connection_logs_no_traceback_on_the_default_loop(monkeypatch):
    def shutdown(*_):
        raise ConnectionResetError(10054, "forcibly closed by the remote host")

    nodes = nodes_for("noise")
    async with nodes.listen() as address:
        with contextlib.suppress(ConnectionError):
            async with nodes.connect(address) as connection:
                assert await nodes.echoes(connection)
                monkeypatch.setattr(socket.socket, "shutdown", shutdown)
                raise ConnectionError


@on_windows_loop
async def test_a_reset_channel_logs_no_traceback_on_the_default_loop(monkeypatch):
    def shutdown(*_):
        raise ConnectionResetError(10054, "forcibly closed by the remote host")

    monkeypatch.setattr(socket.socket, "shutdown", shutdown)
    async with Loop("asyncio").serving() as address:
        reader, writer = await aio.open_connection(ALICE, address)
        sock = writer.get_extra_info("socket")
        assert await reader.read()
        writer.close()
        await writer.wait_closed()
        assert sock.fileno() == -1


# asyncio's selector loop on Windows


class _WindowsSelector(selectors.DefaultSelector):
    def select(self, timeout=None):
        if len(self.get_map()) > 512:
            raise ValueError("too many file descriptors in select()")
        return super().select(timeout)


@pytest.fixture
def on_selector_loop(monkeypatch):
    if sys.platform != "win32":
        import resource

        limits = resource.getrlimit(resource.RLIMIT_NOFILE)
        resource.setrlimit(resource.RLIMIT_NOFILE, (max(limits[0], 2048), limits[1]))
    monkeypatch.setattr(runtime, "sys", types.SimpleNamespace(platform="win32"))
    yield functools.partial(run_on, lambda: asyncio.SelectorEventLoop(_WindowsSelector()))
    if sys.platform != "win32":
        resource.setrlimit(resource.RLIMIT_NOFILE, limits)


@pytest.mark.parametrize("servers", [1, 2])
def test_600_idle_clients_do_not_end_a_selector_loop(servers, on_selector_loop, caplog):
    async def test():
        nodes = nodes_for("noise")
        async with contextlib.AsyncExitStack() as stack:
            addresses = [await stack.enter_async_context(nodes.listen()) for _ in range(servers)]
            with contextlib.ExitStack() as clients:
                for number in range(600):
                    clients.enter_context(raw(addresses[number % servers]))
                    await asyncio.sleep(0)
                await until(lambda: "making room" in caplog.text)
            await until(lambda: sockets_held() < 10)
            async with nodes.connect(addresses[0]) as connection:
                assert await nodes.echoes(connection)

    on_selector_loop(test)


def sockets_held():
    return len(asyncio.get_running_loop()._selector.get_map())


def test_a_selector_loop_keeps_fewer_connections_than_it_can_watch(on_selector_loop, monkeypatch):
    """The peers are on another loop, since their sockets would count too."""
    monkeypatch.setattr(runtime, "SELECT_LIMIT", 16)

    async def crowd(address):
        async with contextlib.AsyncExitStack() as stack:
            nodes = Nodes(Loop("trio"), "noise")
            for _ in range(20):
                connection = await stack.enter_async_context(nodes.connect(address))
                with contextlib.suppress(errors.ConnectionFailed):
                    served.append(await nodes.echoes(connection))

    async def test():
        async with nodes_for("noise").listen() as address:
            await asyncio.to_thread(Loop("trio").run, crowd, address)

    served = []
    on_selector_loop(test)
    assert served == [True] * 12


@pytest.mark.parametrize("route", ["noise", "quic"])
def test_a_dial_past_the_selector_loops_limit_is_refused(route, on_selector_loop, monkeypatch):
    monkeypatch.setattr(runtime, "SELECT_LIMIT", 9)

    async def test():
        nodes = nodes_for(route)
        async with nodes.listen(max_connections=99) as address:
            async with contextlib.AsyncExitStack() as stack:
                with pytest.raises(errors.ConnectionFailed, match="ProactorEventLoop"):
                    for _ in range(10):
                        await stack.enter_async_context(nodes.connect(address, timeout=5))
            async with nodes.connect(address) as connection:
                assert await nodes.echoes(connection)

    monkeypatch.setattr(sockets, "accept", lambda _, listener: listener.accept())
    on_selector_loop(test)


# Any loop


@pytest.mark.parametrize(
    ("method", "number", "words"),
    [
        ("bind", 10048, "Address already in use"),
        ("bind", 10049, "Cannot assign requested address"),
        ("connect", 10061, "Connection refused"),
        ("connect", 10065, "No route to host"),
        ("connect", 10107, "Windows error 10107"),
    ],
)
@pytest.mark.parametrize("address", [TCP, QUIC])
@on_every_loop
async def test_a_winsock_error_is_put_in_words(loop, address, method, number, words, monkeypatch):
    def refuse(*_):
        raise OSError(number, "Unknown error")

    async def connect(*_):
        refuse()

    nodes = Nodes(loop, "noise")
    with monkeypatch.context() as patch, pytest.raises(errors.ConnectionFailed, match=f"{words};"):
        patch.setattr(socket.socket, method, refuse)
        patch.setattr(runtime.AsyncioRuntime, "connect", connect)
        async with nodes.connected(address=address):
            pass


@on_every_loop
async def test_a_client_without_an_address_costs_only_itself(loop, monkeypatch):
    accept, nameless = socket.socket.accept, []

    def as_on_macos(listener):
        sock, source = accept(listener)
        if nameless:
            return sock, source
        nameless.append(sock)
        return sock, None

    async with loop.serving() as address:
        monkeypatch.setattr(socket.socket, "accept", as_on_macos)
        with raw(address):
            await until(lambda: nameless)
        assert await loop.is_served(address)
        assert nameless[0].fileno() == -1


@pytest.mark.parametrize(("method", "number"), [("send", errno.ENOBUFS), ("recv", errno.EMSGSIZE)])
@on_routes("quic")
async def test_a_lost_datagram_does_not_end_a_dial(nodes, method, number, monkeypatch):
    """macOS refuses to send while a queue is full, and Windows to receive too long a datagram."""
    fail_at_first(monkeypatch, method, left := [OSError(number, os.strerror(number))])
    async with nodes.connected() as connection:
        assert await nodes.echoes(connection)
    assert left == []


@pytest.mark.parametrize(("most", "expected"), [(3 << 20, 2 << 20), (1 << 20, 1 << 20), (0, None)])
def test_a_buffer_size_that_is_refused_is_halved(most, expected):
    sizes = {}

    def setsockopt(_level, option, size):
        if size > most:
            raise OSError(errno.ENOBUFS, os.strerror(errno.ENOBUFS))
        sizes[option] = size

    enlarge_buffers(types.SimpleNamespace(setsockopt=setsockopt))
    assert sizes.get(socket.SO_RCVBUF) == sizes.get(socket.SO_SNDBUF) == expected
