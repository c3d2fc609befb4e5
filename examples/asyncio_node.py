"""An echo node that admits only the peers that it knows, on asyncio.

Usage: P2PIDENT_PASSWORD=... asyncio_node.py KEY_FILE
"""

import asyncio
import contextlib
import os
import sys

from p2pident import Identity, PrivateKey, aio

ECHO = "/echo/1.0.0"


async def echo(reader: asyncio.StreamReader, writer: asyncio.StreamWriter) -> None:
    while data := await reader.read(65_536):
        writer.write(data)
        await writer.drain()
    writer.close()


async def visit(visitor: Identity, address: str) -> str:
    try:
        async with aio.connect(visitor, address) as connection:
            reader, writer = await connection.open_stream(ECHO)
            with contextlib.closing(writer):
                writer.write(b"ping")
                writer.write_eof()
                return "echoed" if await reader.read() == b"ping" else "garbled"
    except ConnectionError:  # the node decides only once the handshake is over
        return "turned away"


async def main(path: str) -> None:
    friend, stranger = Identity(PrivateKey.generate()), Identity(PrivateKey.generate())
    with await Identity.load_or_create(path, password=os.environ["P2PIDENT_PASSWORD"]) as node:
        async with aio.listen(node, {ECHO: echo}, admit={friend.peer_id}) as listener:
            (address,) = listener.addresses
            print("listening on", address)
            print("friend:", await visit(friend, address))
            print("stranger:", await visit(stranger, address))


if __name__ == "__main__":
    asyncio.run(main(sys.argv[1]))
