"""An echo node that admits only the peers that it knows, on asyncio.

Usage: P2PIDENT_PASSWORD=... asyncio_node.py KEY_FILE
"""

import asyncio
import contextlib
import os
import sys

from p2pident import Identity, PrivateKey, aio


async def echo(reader: asyncio.StreamReader, writer: asyncio.StreamWriter) -> None:
    with contextlib.closing(writer):
        while data := await reader.read(65_536):
            writer.write(data)
            await writer.drain()


async def visit(visitor: Identity, address: str) -> str:
    reader, writer = await aio.open_connection(visitor, address)
    with contextlib.closing(writer):
        try:
            writer.write(b"ping\n")
            # Noise has no message for a refusal: the dialer sees the connection close.
            return "echoed" if await reader.readline() else "turned away"
        except ConnectionError:
            return "turned away"


async def main(path: str) -> None:
    friend, stranger = Identity(PrivateKey.generate()), Identity(PrivateKey.generate())
    known = {friend.peer_id}
    with await Identity.load_or_create(path, password=os.environ["P2PIDENT_PASSWORD"]) as node:
        async with await aio.start_server(node, echo, admit=lambda peer: peer in known) as server:
            (address,) = server.addresses
            print("listening on", address)
            print("friend:", await visit(friend, address))
            print("stranger:", await visit(stranger, address))


if __name__ == "__main__":
    asyncio.run(main(sys.argv[1]))
