"""An echo node on every transport, with the default limits, on the loop that its argument names.
The second argument is its limit on descriptors as it starts.

It prints its addresses and its web certificate. Then each line of input sets its limit on
descriptors, if it is not empty, and is answered with what the node holds.
"""

import gc
import json
import logging
import os
import resource
import sys
from pathlib import Path

import anyio

from interop import loops
from interop.connections import ECHO, LISTEN_ADDRESSES
from interop.peer import generate, web_context, web_pem

STUCK = "/stuck/1.0.0"  # its handler never reads
_, _HARD_LIMIT = resource.getrlimit(resource.RLIMIT_NOFILE)


def _usage() -> dict[str, int]:
    gc.collect()
    resident_kib = Path("/proc/self/status").read_text().split("VmRSS:")[1].split()[0]
    return {
        "descriptors": len(os.listdir("/proc/self/fd")),
        "allocated blocks": sys.getallocatedblocks(),
        "resident KiB": int(resident_kib),
    }


def _answer_input() -> None:
    for line in sys.stdin:
        if line.strip():
            resource.setrlimit(resource.RLIMIT_NOFILE, (int(line), _HARD_LIMIT))
        print(json.dumps(_usage()), flush=True)


async def _serve() -> None:
    where, context = list(LISTEN_ADDRESSES.values()), web_context(server=True)
    handlers = {ECHO: loops.echo, STUCK: lambda _: anyio.sleep_forever()}
    async with loops.listen(generate(), handlers, where, ssl_context=context) as listener:
        addresses = dict(zip(LISTEN_ADDRESSES, map(str, listener.addresses), strict=True))
        print(json.dumps([addresses, web_pem()]), flush=True)
        await anyio.to_thread.run_sync(_answer_input)


if __name__ == "__main__":
    logging.basicConfig(format="  the server logs: %(message)s", level=logging.ERROR)
    resource.setrlimit(resource.RLIMIT_NOFILE, (int(sys.argv[2]), _HARD_LIMIT))
    loops.run(sys.argv[1], _serve)
