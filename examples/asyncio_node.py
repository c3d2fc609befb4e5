"""The same core under asyncio: the state machines do no I/O, and Trio is never imported.

Usage: P2PIDENT_PASSWORD=... asyncio_node.py KEY_FILE
"""

import asyncio
import contextlib
import os
import sys
from asyncio import StreamReader, StreamWriter

from p2pident import P2PIdentError, PeerId, PrivateKey, store
from p2pident.handshake import Multistream, NoiseChannel, NoiseHandshake


async def drive(
    machine: Multistream | NoiseHandshake, reader: StreamReader, writer: StreamWriter, early: bytes
) -> None:
    writer.write(machine.start() + machine.receive(early))
    while not machine.done:
        await writer.drain()
        if not (data := await reader.read(4096)):
            raise ConnectionError("the peer hung up during the handshake")
        writer.write(machine.receive(data))


async def secure(
    key: PrivateKey,
    reader: StreamReader,
    writer: StreamWriter,
    *,
    initiator: bool,
    expect: PeerId | None = None,
) -> NoiseHandshake:
    handshake = NoiseHandshake(key, initiator=initiator, expect=expect)
    negotiation = Multistream(["/noise"], initiator=initiator)
    async with asyncio.timeout(15):
        await drive(negotiation, reader, writer, b"")
        await drive(handshake, reader, writer, negotiation.trailing_data)
    return handshake


async def receive(channel: NoiseChannel, reader: StreamReader) -> bytes:
    while (plaintext := channel.decrypt()) is None:
        if not (data := await reader.read(65_536)):
            channel.feed_eof()  # raises if a frame was cut
            return b""
        channel.feed(data)
    return plaintext


async def main(path: str) -> None:
    password = os.environ["P2PIDENT_PASSWORD"]
    key = await asyncio.to_thread(store.load_or_create, path, password=password)

    async def attend(reader: StreamReader, writer: StreamWriter) -> None:
        with contextlib.closing(writer), contextlib.suppress(P2PIdentError, OSError):
            handshake = await secure(key, reader, writer, initiator=False)
            message = await receive(handshake.channel, reader)
            writer.write(handshake.channel.encrypt(message.upper()))
            await writer.drain()

    async with await asyncio.start_server(attend, "127.0.0.1", 0) as server:
        reader, writer = await asyncio.open_connection(*server.sockets[0].getsockname())
        with contextlib.closing(writer):
            expected = PeerId.from_public_key(key.public_key)
            visitor = PrivateKey.generate()
            handshake = await secure(visitor, reader, writer, initiator=True, expect=expected)
            writer.write(handshake.channel.encrypt(b"hello"))
            print(handshake.remote.peer_id, "says", await receive(handshake.channel, reader))


if __name__ == "__main__":
    asyncio.run(main(sys.argv[1]))
