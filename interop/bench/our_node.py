"""Our node in a process of its own, so that its CPU time and memory can be told apart.

Its argument names the loop. It takes the Go peer's lines: `start`, and then `bench`.
"""

import asyncio
import gc
import json
import resource
import sys
import time
from pathlib import Path
from typing import Any

import anyio

from interop import loops
from p2pident import PrivateKey, aio, net

REQUEST, REQUEST_SIZE = "/request/1.0.0", 100


async def _answer_on_trio(stream: net.Stream) -> None:
    message = b""
    while len(message) < REQUEST_SIZE and (data := await stream.receive_some()):
        message += data
    await stream.send_all(message)


async def _answer_on_asyncio(reader: asyncio.StreamReader, writer: asyncio.StreamWriter) -> None:
    writer.write(await reader.readexactly(REQUEST_SIZE))
    writer.close()


def allow_all_descriptors() -> None:
    _, hard_limit = resource.getrlimit(resource.RLIMIT_NOFILE)
    resource.setrlimit(resource.RLIMIT_NOFILE, (hard_limit, hard_limit))


async def _bench(node: Any, work: str, count: int = 0) -> dict[str, float]:
    if work == "usage":
        return {"cpu": time.process_time()}
    if work == "memory":
        gc.collect()
        resident_kib = Path("/proc/self/status").read_text().split("VmRSS:")[1].split()[0]
        return {"bytes": int(resident_kib) * 1024, "connections": len(node.connections)}
    connections = node.connections
    peer_id = connections[len(connections) // 2].remote_peer_id
    wall, cpu = time.perf_counter(), time.process_time()
    for _ in range(count):
        await node.connect(peer_id)
    return {"wall": time.perf_counter() - wall, "cpu": time.process_time() - cpu}


async def _serve(loop: str) -> None:
    api, answer = (net, _answer_on_trio) if loop == "trio" else (aio, _answer_on_asyncio)
    sys.stdin.readline()
    async with api.listen(PrivateKey.generate(), {REQUEST: answer}) as node:
        print(json.dumps({"address": str(node.addresses[0])}), flush=True)
        while line := await anyio.to_thread.run_sync(sys.stdin.readline):
            fields = json.loads(line)
            reply = await _bench(node, fields["work"], fields.get("count", 0))
            print(json.dumps(reply), flush=True)


if __name__ == "__main__":
    allow_all_descriptors()
    loops.run(sys.argv[1], _serve, sys.argv[1])
