"""An echo server with the default limits, on the loop that its argument names.

Each line of input sets its limit on descriptors, if it is not empty, and is answered with what
the server holds.
"""

import asyncio
import contextlib
import gc
import json
import logging
import os
import resource
import sys
from pathlib import Path

import trio

from p2pident import PrivateKey, aio, net

_, _HARD_LIMIT = resource.getrlimit(resource.RLIMIT_NOFILE)


def _usage() -> dict[str, int]:
    gc.collect()
    resident_kib = Path("/proc/self/status").read_text().split("VmRSS:")[1].split()[0]
    return {
        "descriptors": len(os.listdir("/proc/self/fd")),
        "allocated blocks": sys.getallocatedblocks(),
        "resident MiB": int(resident_kib) // 1024,
    }


def _answer_input() -> None:
    for line in sys.stdin:
        if line.strip():
            resource.setrlimit(resource.RLIMIT_NOFILE, (int(line), _HARD_LIMIT))
        print(json.dumps(_usage()), flush=True)


async def _on_trio() -> None:
    async def echo(stream: net.SecureStream) -> None:
        async for data in stream:
            await stream.send_all(data)

    async with trio.open_nursery() as nursery:
        print(*await nursery.start(net.serve, PrivateKey.generate(), echo), flush=True)
        await trio.to_thread.run_sync(_answer_input)
        nursery.cancel_scope.cancel()


async def _on_asyncio() -> None:
    async def echo(reader: asyncio.StreamReader, writer: asyncio.StreamWriter) -> None:
        with contextlib.closing(writer):
            while data := await reader.read(65_536):
                writer.write(data)
                await writer.drain()

    async with await aio.start_server(PrivateKey.generate(), echo) as server:
        print(*server.addresses, flush=True)
        await asyncio.to_thread(_answer_input)


if __name__ == "__main__":
    logging.basicConfig(format="  the server logs: %(message)s", level=logging.ERROR)
    if sys.argv[1] == "trio":
        trio.run(_on_trio)
    elif sys.argv[1] == "asyncio":
        asyncio.run(_on_asyncio())
    else:
        import uvloop

        uvloop.run(_on_asyncio())
