"""ping: the echo, the loop and the end of the stream."""

import contextlib
import os

from p2pident.conformance.case import MUST, SHOULD, Case, Failed, Role
from p2pident.conformance.reader import HungUp
from p2pident.conformance.section import Section
from p2pident.conformance.streams import OpenStream, Streams

CASES: list[Case] = []
ping = Section(CASES, "ping/protocol", "ping/ping.md#protocol", Role.STREAMS)
PROTOCOL_ID, SIZE = "/ipfs/ping/1.0.0", 32


async def _expect_echo(opened: OpenStream) -> None:
    await opened.stream.send_all(sent := os.urandom(SIZE))
    if (echo := await opened.reader.take(SIZE)) != sent:
        raise Failed(f"it answered {sent.hex()} with {echo.hex()}")


@ping.case(MUST, "32 random bytes on a ping stream", "it sends the same 32 bytes back")
async def echo_is_exact(streams: Streams) -> None:
    """The listener sends back each 32-byte payload unchanged."""
    async with streams.open(PROTOCOL_ID) as opened:
        await _expect_echo(opened)


@ping.case(SHOULD, "three pings on one stream", "it echoes each")
async def repeated(streams: Streams) -> None:
    """The listener goes on echoing payloads on a stream until the dialer closes it."""
    async with streams.open(PROTOCOL_ID) as opened:
        for _ in range(3):
            await _expect_echo(opened)


@ping.case(SHOULD, "a ping, after which we close our half of the stream", "it closes its half too")
async def half_close(streams: Streams) -> None:
    """When the dialer has closed its half, the listener finishes the echo and closes the stream."""
    async with streams.open(PROTOCOL_ID) as opened:
        await _expect_echo(opened)
        await opened.stream.send_eof()
        with contextlib.suppress(HungUp):
            raise Failed(f"after the echo it sent {(await opened.reader.take_some()).hex()}")
