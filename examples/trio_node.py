"""An echo node that admits only the peers that it knows.

Usage: P2PIDENT_PASSWORD=... trio_node.py KEY_FILE
"""

import functools
import os
import sys

import trio

from p2pident import Identity, PrivateKey
from p2pident.net import SecureStream, dial, serve


async def echo(stream: SecureStream) -> None:
    async for data in stream:
        await stream.send_all(data)


async def visit(visitor: Identity, address: str) -> str:
    async with await dial(visitor, address) as stream:
        try:
            await stream.send_all(b"ping")
            # Noise has no message for a refusal: the dialer sees the connection close.
            return "echoed" if await stream.receive_some() else "turned away"
        except trio.BrokenResourceError:
            return "turned away"


async def main(path: str) -> None:
    friend, stranger = Identity(PrivateKey.generate()), Identity(PrivateKey.generate())
    known = {friend.peer_id}
    with await Identity.load_or_create(path, password=os.environ["P2PIDENT_PASSWORD"]) as node:
        async with trio.open_nursery() as nursery:
            run = functools.partial(serve, node, echo, admit=lambda peer_id: peer_id in known)
            (address,) = await nursery.start(run)
            print("listening on", address)
            print("friend:", await visit(friend, address))
            print("stranger:", await visit(stranger, address))
            nursery.cancel_scope.cancel()


if __name__ == "__main__":
    trio.run(main, sys.argv[1])
