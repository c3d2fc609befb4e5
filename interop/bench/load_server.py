"""An echo server with the default limits. It answers each line of input with what it holds."""

import gc
import json
import os
import sys
from pathlib import Path

import trio

from p2pident import PrivateKey
from p2pident.net import SecureStream, serve


async def echo(stream: SecureStream) -> None:
    async for data in stream:
        await stream.send_all(data)


def usage() -> dict[str, int]:
    gc.collect()
    resident_kib = Path("/proc/self/status").read_text().split("VmRSS:")[1].split()[0]
    return {
        "descriptors": len(os.listdir("/proc/self/fd")),
        "allocated blocks": sys.getallocatedblocks(),
        "resident MiB": int(resident_kib) // 1024,
    }


async def main() -> None:
    async with trio.open_nursery() as nursery:
        print(*await nursery.start(serve, PrivateKey.generate(), echo), flush=True)
        while await trio.to_thread.run_sync(sys.stdin.readline):
            print(json.dumps(usage()), flush=True)
        nursery.cancel_scope.cancel()


if __name__ == "__main__":
    trio.run(main)
