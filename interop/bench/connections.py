"""Whole connections. Every contender is a client of the same stock go-libp2p node."""

import asyncio
import contextlib
import os
import statistics
from collections.abc import Iterator
from dataclasses import dataclass

import trio
from cryptography.hazmat.primitives.ciphers.aead import AESGCM, ChaCha20Poly1305

from interop import loops
from interop.bench import chart, clients
from interop.bench.timing import (
    BARE,
    GO,
    OPTIONS,
    PY,
    US,
    Contender,
    Stopwatch,
    Target,
    Timing,
    in_go,
    median,
    remark,
    row,
    verdict,
)
from interop.connections import NOISE, QUIC, TLS, Setup
from interop.peer import HERE, STACKS, Peer

NAMES = {NOISE: "Noise", TLS: "TLS", QUIC: "QUIC"}
_BLOCK = 65_536
# For each size of write, a count that takes py-libp2p about a fifth of a second.
_WRITES = {100: 2000, 4096: 1500, _BLOCK: 400, 2**20: 30}
ROUND_TRIP_MS = 50
_CHART = HERE.parent / "docs/throughput.svg"
_GO_CPU = Target(GO, clock="cpu")


@dataclass(frozen=True)
class Node:
    """The node's address, and a Go host of the same set-up that acts as its client."""

    setup: Setup
    address: str
    go_client: Peer

    def ours(self, loop: str, work: clients.Work) -> Contender:
        return clients.ours(loop, self.setup, self.address, work)

    def python(self, work: clients.Work) -> Contender:
        return clients.python(self.setup, self.address, work)

    def go(self, work: str, size: int, count: int, streams: int = 1) -> Contender:
        run = in_go(self.go_client, work, count, address=self.address, size=size, streams=streams)
        return lambda: Timing(*(seconds / streams for seconds in run()))

    def go_connects(self, count: int) -> Contender:
        once = self.go("connect", 1, 1)
        return lambda: Timing(
            *map(statistics.mean, zip(*(once() for _ in range(count)), strict=True))
        )


@contextlib.contextmanager
def start_node(go: Peer, setup: Setup, *, far: bool = False) -> Iterator[Node]:
    address = setup.start(go)
    if far:
        address = go.call("relay", address=address, milliseconds=ROUND_TRIP_MS)["address"]
    with Peer(STACKS["go"]) as go_client:
        setup.start(go_client)
        yield Node(setup, address, go_client)


def _bare_writes(loop: str, setup: Setup, port: int, size: int, count: int) -> Contender:
    """The cipher and one write to a TCP socket, with no framing, muxer or flow control."""
    cipher = (ChaCha20Poly1305 if setup is NOISE else AESGCM)(os.urandom(32))
    nonce, block, tag_size = bytes(12), bytes(size), 16

    async def run() -> Timing:
        if loop == "trio":
            stream = await trio.open_tcp_stream("127.0.0.1", port)
        else:
            stream = loops.AsyncioStream(*await asyncio.open_connection("127.0.0.1", port))
        async with contextlib.aclosing(stream):
            watch = Stopwatch()
            for _ in range(count):
                await stream.send_all(cipher.encrypt(nonce, block, None))
            await stream.send_eof()
            assert int.from_bytes(await stream.receive_some()) == count * (size + tag_size)
            return watch.per(count)

    return lambda: loops.run(loop, run)


def connect(go: Peer) -> None:
    for setup, limit in ((NOISE, 1.5), (TLS, 1.5), (QUIC, 3)):
        work, title = clients.first_answers(20), f"connect and open a stream, {NAMES[setup]}"
        targets = Target(GO, time=limit, clock="cpu"), Target(GO)
        with start_node(go, setup) as node:
            rivals = {GO: node.go_connects(20)}
            if setup is QUIC:
                rivals[BARE] = clients.bare_aioquic(node.address, work)
            python = {PY: node.python(clients.first_answers(2))}
            row(f"{title}, Trio", {US: node.ours("trio", work), **python, **rivals}, *targets)
            row(f"{title}, uvloop", {US: node.ours("uvloop", work), **rivals}, *targets)


def _stream_rows(
    node: Node, title: str, work: clients.Work, go: Contender, bare: dict[str, Contender]
) -> dict[str, list[Timing] | None]:
    """A row for each loop. Returns the rounds of each contender in the chart."""

    def contenders(loop: str) -> dict[str, Contender]:
        return {US: node.ours(loop, work), GO: go} | ({BARE: bare[loop]} if bare else {})

    name = NAMES[node.setup]
    with_python = contenders("trio") | {PY: node.python(work)}
    on_trio = row(f"{name} on Trio, {title}", with_python, Target(PY, speed=2.5), _GO_CPU)
    target = Target(GO, time=1.25, clock="cpu")
    on_uvloop = row(f"{name} on uvloop, {title}", contenders("uvloop"), target)
    return {
        "p2pident on Trio": on_trio.get(US),
        "p2pident on uvloop": on_uvloop.get(US),
        PY: on_trio.get(PY),
        GO: on_trio.get(GO),
    }


def yamux(go: Peer) -> None:
    port, speeds = go.call("tcp_sink")["port"], {}
    for setup in (NOISE, TLS):
        with start_node(go, setup) as node:
            for size, count in _WRITES.items():
                bare = {loop: _bare_writes(loop, setup, port, size, count) for loop in loops.LOOPS}
                work, go_work = clients.upload(size, count), node.go("upload", size, count)
                rounds = _stream_rows(node, f"a write of {size:,} bytes", work, go_work, bare)
                speeds[f"{NAMES[setup]}, {size:,} bytes a write"] = {
                    name: size / 2**20 / median(times) for name, times in rounds.items() if times
                }
            work, go_work = clients.download(2**20, 30), node.go("download", 2**20, 30)
            _stream_rows(node, "receiving 1 MiB", work, go_work, {})
    if OPTIONS.write:
        chart.draw(_CHART, "One stream to a go-libp2p node, in MiB/s", speeds)


def many_streams(go: Peer) -> None:
    streams, count = 100, 32
    with start_node(go, NOISE) as node:
        for loop in ("trio", "uvloop"):
            spreads: list[float] = []
            contenders = {
                US: node.ours(loop, clients.upload(_BLOCK, count, streams, spreads)),
                "one stream": node.ours(loop, clients.upload(_BLOCK, count * streams)),
                GO: node.go("upload", _BLOCK, count, streams),
            }
            title = f"{streams} streams at once on {loop}"
            targets = Target("one stream", speed=0.8), _GO_CPU
            if not row(f"{title}, a write of {_BLOCK:,} bytes", contenders, *targets):
                continue
            spread = statistics.median(spreads)
            result = f"1 is an even share (target 0.7{verdict(spread >= 0.7)}"
            remark(f"{title}, the first to finish over the last", f"{spread:.2f}", result)


def distant(go: Peer) -> None:
    size, count = 2**20, 64
    with start_node(go, NOISE, far=True) as node:
        for title, work in (("sending", clients.upload), ("receiving", clients.download)):
            contenders = {
                US: node.ours("trio", work(size, count)),
                GO: node.go(work.__name__, size, count),
            }
            title = f"{title} 1 MiB of {count}, {ROUND_TRIP_MS} ms away, on Trio"
            row(title, contenders, Target(GO, speed=0.7), _GO_CPU)


def quic(go: Peer) -> None:
    count = 64
    with start_node(go, QUIC) as node:
        for title, make_work in (("a write of", clients.upload), ("receiving", clients.download)):
            work, title = make_work(_BLOCK, count), f"{title} {_BLOCK:,} bytes"
            rivals = {
                GO: node.go(make_work.__name__, _BLOCK, count),
                BARE: clients.bare_aioquic(node.address, work),
            }
            near_bare = Target(BARE, speed=0.85)
            on_trio, targets = {US: node.ours("trio", work), **rivals}, [near_bare]
            if make_work is clients.upload:  # py-libp2p resets a download when the node closes it
                on_trio[PY] = node.python(work)
                targets.append(Target(PY, speed=1.5))
            row(f"QUIC on Trio, {title}", on_trio, *targets, _GO_CPU)
            on_uvloop = {US: node.ours("uvloop", work), **rivals}
            row(f"QUIC on uvloop, {title}", on_uvloop, near_bare, _GO_CPU)
