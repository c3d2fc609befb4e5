"""A soak: ten nodes in a mesh talk to each other, and restart at random.

Afterwards the process must hold no more memory, tasks or descriptors than it did before.
"""

import contextlib
import gc
import logging
import os
import random
import sys
from collections import Counter
from typing import Any

import anyio

from interop import loops
from interop.connections import ECHO
from p2pident import P2PIdentError, PrivateKey

_NODES, _WARM_UP, _SECONDS = 10, 5, 20
_MAX_GROWTH = 1.02


class _Crash(Exception):
    """Ends a node at once, where leaving its block would deliver what was written."""


class _Mesh:
    def __init__(self) -> None:
        self._keys, self._chance = [PrivateKey.generate() for _ in range(_NODES)], random.Random(0)
        self._addresses: dict[int, list[Any]] = {}
        self.counts: Counter[str] = Counter()

    async def _talk(self, node: Any, peer: int) -> None:
        while True:
            await anyio.sleep(self._chance.uniform(0, 0.5))
            if peer not in self._addresses:
                continue
            data = os.urandom(self._chance.choice([10, 30_000]))
            try:
                connection = await node.connect(self._chance.choice(self._addresses[peer]))
                stream = await loops.open_stream(connection, ECHO)
                await stream.send_all(data)
                await stream.send_eof()
                self.counts["echoes" if await loops.read_to_end(stream) == data else "wrong"] += 1
                await stream.aclose()
            except P2PIdentError:
                self.counts["failures"] += 1

    async def _live(self, number: int) -> None:
        where = ["/ip4/127.0.0.1/tcp/0", "/ip4/127.0.0.1/udp/0/quic-v1"]
        while True:
            with contextlib.suppress(_Crash):
                async with loops.listen(self._keys[number], {ECHO: _echo}, where) as node:
                    self._addresses[number] = node.addresses
                    async with anyio.create_task_group() as tasks:
                        for peer in set(range(_NODES)) - {number}:
                            tasks.start_soon(self._talk, node, peer)
                        await anyio.sleep(self._chance.uniform(0.5, 5))
                        tasks.cancel_scope.cancel()
                    del self._addresses[number]
                    if self._chance.random() < 0.5:
                        raise _Crash
            self.counts["restarts"] += 1

    async def run(self, seconds: float) -> dict[str, int]:
        """Returns what the process holds afterwards."""
        with anyio.move_on_after(seconds):
            async with anyio.create_task_group() as tasks:
                for number in range(_NODES):
                    tasks.start_soon(self._live, number)
        self._addresses.clear()
        gc.collect()  # a dropped writer holds its node until the loop has reset its stream
        await anyio.sleep(0.5)
        _clear_caches()
        gc.collect()
        return {
            "descriptors": len(os.listdir("/proc/self/fd")),
            "tasks": len(anyio.get_running_tasks()),
            "allocated blocks": sys.getallocatedblocks(),
        }


def _clear_caches() -> None:
    """Each restart brings new ports, which the bounded caches of addresses would keep."""
    for each in gc.get_objects():
        if type(each).__name__ == "_lru_cache_wrapper" and each.__module__.startswith("p2pident"):
            each.cache_clear()


async def _echo(stream: Any) -> None:
    await stream.send_all(await loops.read_to_end(stream))
    await stream.aclose()


async def _soak() -> str | None:
    mesh = _Mesh()
    before = await mesh.run(_WARM_UP)
    after = await mesh.run(_SECONDS)
    print("  " + ", ".join(f"{count:,} {name}" for name, count in mesh.counts.items()))
    print("  " + ", ".join(f"{before[name]:,} {name}, then {after[name]:,}" for name in before))
    if mesh.counts["wrong"] or not mesh.counts["echoes"]:
        return "an echo was wrong, or none came"
    allowed = before | {"allocated blocks": before["allocated blocks"] * _MAX_GROWTH}
    return ", ".join(f"{name} leak" for name in before if after[name] > allowed[name]) or None


if __name__ == "__main__":
    logging.basicConfig(format="  a node logs: %(message)s", level=logging.ERROR)
    sys.exit(loops.run(sys.argv[1], _soak))
