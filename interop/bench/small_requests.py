"""What most libp2p protocols do: open a stream, send a small message, read one, and close."""

import asyncio
import contextlib
import sys
from collections.abc import Iterator
from typing import Any

import anyio

from interop import loops
from interop.bench import clients
from interop.bench.connections import NAMES, Node, start_node
from interop.bench.our_node import REQUEST, REQUEST_SIZE
from interop.bench.timing import BARE, GO, US, Contender, Stopwatch, Target, Timing, in_go, row
from interop.connections import NOISE, QUIC
from interop.peer import Peer, Stack, generate
from p2pident.handshake import Multistream

_MESSAGE = b"?" * REQUEST_SIZE
_AT_ONCE = (1, 32)
_COUNTS = {NOISE: 1280, QUIC: 320}
_TIMES_GOS_CPU = {NOISE: {"uvloop": 1, "trio": 1.5}, QUIC: {"uvloop": 3, "trio": 4}}
LOOP_NAMES = {"trio": "Trio", "asyncio": "asyncio", "uvloop": "uvloop"}


@contextlib.contextmanager
def our_node(loop: str) -> Iterator[tuple[Peer, str]]:
    """The process, and its address."""
    with Peer(Stack(US, [sys.executable, "-m", "interop.bench.our_node", loop])) as node:
        yield node, node.call("start")["address"]


async def _ask_on_trio(connection: Any, count: int) -> None:
    for _ in range(count):
        async with await connection.open_stream(REQUEST) as stream:
            await stream.send_all(_MESSAGE)
            assert await stream.receive_some() == _MESSAGE


async def _ask_on_asyncio(connection: Any, count: int) -> None:
    for _ in range(count):
        reader, writer = await connection.open_stream(REQUEST)
        writer.write(_MESSAGE)
        await writer.drain()
        assert await reader.readexactly(REQUEST_SIZE) == _MESSAGE
        writer.close()


def _our_client(loop: str, node: Node, count: int, at_once: int) -> Contender:
    ask = _ask_on_trio if loop == "trio" else _ask_on_asyncio

    async def run() -> Timing:
        security = [node.setup.security]
        async with loops.connect(generate(), node.address, security=security) as connection:
            await ask(connection, 1)  # as Go's client, it now knows that the node has the protocol
            watch = Stopwatch()
            async with anyio.create_task_group() as tasks:
                for _ in range(at_once):
                    tasks.start_soon(ask, connection, count)
            return watch.per(count * at_once)

    return lambda: loops.run(loop, run)


def _bare_client(node: Node, count: int, at_once: int) -> Contender:
    """aioquic's own client, which sends the proposal and the message as one write."""
    sent = Multistream([REQUEST], initiator=True).start() + _MESSAGE

    async def ask(client: Any) -> None:
        for _ in range(count):
            reader, writer = await client.create_stream()
            writer.write(sent)
            writer.write_eof()
            assert await reader.readexactly(len(sent)) == sent

    async def run() -> Timing:
        async with clients.aioquic_client(node.address) as client:
            watch = Stopwatch()
            await asyncio.gather(*(ask(client) for _ in range(at_once)))
            return watch.per(count * at_once)

    return lambda: loops.run("uvloop", run)


def requests(go: Peer) -> None:
    for setup, total in _COUNTS.items():
        with start_node(go, setup) as node:
            go.call("bench", work="serve requests")
            for loop, limit in _TIMES_GOS_CPU[setup].items():
                for at_once in _AT_ONCE:
                    contenders = {
                        US: _our_client(loop, node, total // at_once, at_once),
                        GO: node.go("requests", REQUEST_SIZE, total // at_once, at_once),
                    }
                    targets = [Target(GO, time=limit, clock="cpu"), Target(GO)]
                    if setup is QUIC:
                        contenders[BARE] = _bare_client(node, total // at_once, at_once)
                        targets.append(Target(BARE, clock="cpu"))
                    title = f"a request, {NAMES[setup]} on {LOOP_NAMES[loop]}, {at_once} at a time"
                    row(title, contenders, *targets)


def _server(server: Peer, address: str, go_client: Peer, at_once: int) -> Contender:
    """The CPU time is the server's, and includes one handshake for all the requests."""
    count = 2 * _COUNTS[NOISE] // at_once
    ask = in_go(go_client, "requests", count, address=address, streams=at_once)

    def run() -> Timing:
        before = server.call("bench", work="usage")["cpu"]
        wall = ask().wall
        cpu = server.call("bench", work="usage")["cpu"] - before
        return Timing(wall / at_once, cpu / (count * at_once))

    return run


def answers(go: Peer) -> None:
    with start_node(go, NOISE) as node:
        go.call("bench", work="serve requests")
        for loop, limit in (("uvloop", 1.25), ("trio", None)):
            with our_node(loop) as (ours, address):
                for at_once in _AT_ONCE:
                    contenders = {
                        US: _server(ours, address, node.go_client, at_once),
                        GO: _server(go, node.address, node.go_client, at_once),
                    }
                    title = f"answering Go's request on {LOOP_NAMES[loop]}, {at_once} at a time"
                    row(title, contenders, Target(GO, time=limit, clock="cpu"), Target(GO))
