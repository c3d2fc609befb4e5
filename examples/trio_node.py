"""An echo node that admits only the peers that it knows.

Usage: P2PIDENT_PASSWORD=... trio_node.py KEY_FILE
"""

import os
import sys

import trio

from p2pident import Identity, PrivateKey, net

ECHO = "/echo/1.0.0"


async def echo(stream: net.Stream) -> None:
    async for data in stream:
        await stream.send_all(data)


async def visit(visitor: Identity, address: str) -> str:
    try:
        async with net.connect(visitor, address) as connection:
            stream = await connection.open_stream(ECHO)
            await stream.send_all(b"ping")
            await stream.send_eof()
            return "echoed" if b"".join([data async for data in stream]) == b"ping" else "garbled"
    except trio.BrokenResourceError:  # the node decides only once the handshake is over
        return "turned away"


async def main(path: str) -> None:
    friend, stranger = Identity(PrivateKey.generate()), Identity(PrivateKey.generate())
    with await Identity.load_or_create(path, password=os.environ["P2PIDENT_PASSWORD"]) as node:
        async with net.listen(node, {ECHO: echo}, admit={friend.peer_id}) as listener:
            (address,) = listener.addresses
            print("listening on", address)
            print("friend:", await visit(friend, address))
            print("stranger:", await visit(stranger, address))


if __name__ == "__main__":
    trio.run(main, sys.argv[1])
