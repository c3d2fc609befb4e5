"""A node with thousands of idle connections, each from a peer of its own. Needs Linux's /proc."""

import asyncio
import contextlib
import gc
import time

from interop import loops
from interop.bench.our_node import allow_all_descriptors
from interop.bench.small_requests import LOOP_NAMES, our_node
from interop.bench.timing import US, Target, in_go, remark, row, verdict
from interop.peer import Peer, generate
from p2pident import aio
from p2pident._connection.transports.tcp_carrier import PING_INTERVAL

_FEW, _MANY = 5, 5000
_MAX_KB_EACH, _MAX_SHARE_OF_A_CORE = 25, 0.05


async def _add_peers(peers: contextlib.AsyncExitStack, address: str, count: int) -> None:
    for _ in range(count):
        connection = await peers.enter_async_context(aio.connect(generate(), address))
        await connection.identify()


async def _measure(loop: str) -> None:
    title = f"{_MANY:,} idle connections on {LOOP_NAMES[loop]}"
    with our_node(loop) as (quiet, quiet_address), our_node(loop) as (busy, address):
        async with contextlib.AsyncExitStack() as peers:
            await _add_peers(peers, quiet_address, _FEW)
            await _add_peers(peers, address, _FEW)
            few = busy.call("bench", work="memory")
            await _add_peers(peers, address, _MANY - _FEW)
            gc.freeze()  # or each collection between two rounds would take a second

            # In this time each connection has had its keep-alive ping, and has answered one.
            start, before = time.perf_counter(), busy.call("bench", work="usage")["cpu"]
            await asyncio.sleep(PING_INTERVAL + 1)
            cpu = busy.call("bench", work="usage")["cpu"] - before
            share = cpu / (time.perf_counter() - start)
            many = busy.call("bench", work="memory")
            assert many["connections"] == _MANY
            each = (many["bytes"] - few["bytes"]) / (_MANY - _FEW) / 1000
            result = f"(target {_MAX_KB_EACH} kB{verdict(each < _MAX_KB_EACH)}"
            remark(f"{title}, the memory of each", f"{each:.1f} kB", result)
            result = f"(target {_MAX_SHARE_OF_A_CORE:.0%}{verdict(share <= _MAX_SHARE_OF_A_CORE)}"
            remark(f"{title}, their share of one core", f"{share:.1%}", result)

            among_few = f"the same among {_FEW}"
            contenders = {
                US: in_go(busy, "connect", 1000),
                among_few: in_go(quiet, "connect", 1000),
            }
            title = f"`node.connect` to one of {_MANY:,} connected peers on {LOOP_NAMES[loop]}"
            await asyncio.to_thread(row, title, contenders, Target(among_few, time=1.2), rounds=41)
            gc.unfreeze()


def many_peers(_: Peer) -> None:
    allow_all_descriptors()
    for loop in ("uvloop", "trio"):
        loops.run("uvloop", _measure, loop)
