"""Our own three servers pass every MUST and SHOULD."""

import asyncio
import subprocess

import trio

from p2pident import PrivateKey, aio, net, store
from tests.conformance.conftest import EVERYTHING, but_for_passes, conform


async def test_serve(nursery):
    async def echo(stream):
        async for data in stream:
            await stream.send_all(data)

    (address,) = await nursery.start(net.serve, PrivateKey.generate(), echo)
    assert but_for_passes(await conform(address)) == {"yamux": "info"}


def test_aio():
    async def echo(reader, writer):
        while data := await reader.read(65_536):
            writer.write(data)
            await writer.drain()

    async def main():
        async with await aio.start_server(PrivateKey.generate(), echo) as server:
            return await asyncio.to_thread(trio.run, conform, server.addresses[0])

    assert but_for_passes(asyncio.run(main())) == {"yamux": "info"}


async def test_listen(cli):
    store.save(path := cli.folder / "node.key", PrivateKey.generate(), password=None)
    with subprocess.Popen([*cli.command, "listen", path], stdout=subprocess.PIPE) as listener:
        try:
            results = await conform(listener.stdout.readline().decode(), *EVERYTHING)
        finally:
            listener.kill()
    assert but_for_passes(results) == {}
