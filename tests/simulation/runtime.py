"""A third Runtime: either loop's tasks and stream types, on a virtual clock and a Network."""

import asyncio
import contextlib
import dataclasses
import functools
import inspect
import selectors
import socket
import types

import pytest
import trio
import trio.testing

from p2pident import _threads, aio, net
from p2pident._connection import sockets
from p2pident._connection.runtime import READ_SIZE, Wire
from p2pident._connection.transports import quic_carrier
from p2pident.aio.runtime import AsyncioRuntime
from p2pident.net.runtime import TrioRuntime
from tests.connection.loops import Loop
from tests.connection.nodes import Nodes
from tests.simulation.network import Network, TcpSocket

# Work takes time, or a timer that is due "now" could be due for ever.
TICK = 1e-6


class _Output:
    """What `run_socket` hands its events: it holds what the socket does not take at once."""

    def __init__(self, sock, events):
        self.sock, self.events, self.unsent = sock, events, bytearray()
        self.is_paused = self.is_ending = self.is_aborted = False

    def write(self, data):
        if not self.is_aborted:
            self.unsent += data
            self.push()

    def push(self):
        with contextlib.suppress(ConnectionError):  # reading finds it too
            del self.unsent[: self.sock.send(self.unsent)]
        if self.is_ending and not self.unsent:
            self.sock.shutdown()
        elif self.is_paused != bool(self.unsent):
            self.is_paused = not self.is_paused
            (self.events.pause_writing if self.is_paused else self.events.resume_writing)()

    def get_write_buffer_size(self):
        return len(self.unsent)

    def write_eof(self):
        self.is_ending = True
        self.push()

    def abort(self):
        self.is_aborted = True
        self.sock.on_change()


class Simulated:
    """Replaces the sockets of a real Runtime."""

    network = None

    async def _until(self, sock, condition):
        await self.sleep(0)
        while not condition():
            sock.on_change = (changed := self.event()).set
            await changed.wait()

    def report(self, message, error):
        raise AssertionError(message) from error

    async def connect(self, sock, address):
        await self.sleep(2 * self.network.link.delay)
        if (listener := self.network.bound.get((TcpSocket, address))) is None:
            raise ConnectionRefusedError(111, "refused")
        sock.connect_to(listener)

    async def wait_readable(self, sock):
        await self._until(sock, lambda: sock.is_readable)

    def wire(self, sock):
        async def send(data):
            assert sock.send(data) == len(data), "a handshake fits any buffer"

        async def receive(size):
            await self.wait_readable(sock)
            return sock.recv(size)

        return Wire(send, receive)

    async def run_socket(self, sock, events):
        events.connection_made(output := _Output(sock, events))
        while True:
            await self._until(
                sock,
                lambda: (
                    output.is_aborted
                    or sock.is_readable
                    or (output.unsent and sock.unacknowledged < self.network.link.buffer)
                ),
            )
            if output.is_aborted:
                return
            output.push()
            if sock.is_readable:
                if not (data := sock.recv(READ_SIZE)):
                    return
                events.data_received(data)


class SimulatedTrio(Simulated, TrioRuntime):
    def now(self):
        trio.lowlevel.current_clock().jump(TICK)
        return super().now()


class SimulatedAsyncio(Simulated, AsyncioRuntime):
    pass


class _VirtualLoop(asyncio.SelectorEventLoop):
    """Its clock jumps to the next timer whenever every task waits."""

    def __init__(self):
        self._now = 0.0
        super().__init__(selector := selectors.SelectSelector())
        selector.select = self._jump

    def _jump(self, timeout):
        assert timeout is not None, "every task waits for ever"
        self._now += max(timeout, TICK)
        return []

    def time(self):
        return self._now


async def _in_this_thread(call, **_):
    """The clock would run on while a real thread works."""
    return call()


def simulate(function, loop, route, link):
    """Run `function(nodes, network)`, where `nodes` makes real nodes on a simulated network."""
    runtime = SimulatedTrio() if loop == "trio" else SimulatedAsyncio()
    nodes = Nodes(Loop(loop), route)
    node_module = inspect.getmodule((net if loop == "trio" else aio).listen)

    async def main():
        async with runtime.task_group() as tasks:
            runtime.network = network = Network(link, runtime.now, tasks.timer)
            new_socket = functools.partial(network.socket)
            new_socket.close = TcpSocket.close
            simulated = {"socket": new_socket, "create_server": network.create_server}
            for module in (sockets, quic_carrier):
                patch.setattr(module, "socket", types.SimpleNamespace(**vars(socket) | simulated))
            return await function(nodes, network)

    with pytest.MonkeyPatch.context() as patch:
        binding = dataclasses.replace(node_module.BINDING, runtime=runtime)
        patch.setattr(node_module, "BINDING", binding)
        patch.setattr(sockets, "unacknowledged", lambda sock: sock.unacknowledged)
        for name in ("_on_trio", "_on_asyncio"):
            patch.setattr(_threads, name, _in_this_thread)
        if loop == "trio":
            patch.setattr("trio._core._run._ALLOW_DETERMINISTIC_SCHEDULING", True)
            trio._core._run._r.seed(link.seed)
            return trio.run(main, clock=trio.testing.MockClock(autojump_threshold=0))
        with asyncio.Runner(loop_factory=_VirtualLoop) as runner:
            return runner.run(main())
