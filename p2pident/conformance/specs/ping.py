"""ping: the echo, the loop and the end of the stream."""

import contextlib
import os

from p2pident._connection.ping import PROTOCOL_ID, SIZE
from p2pident.conformance.case import MUST, SHOULD, Case, Failed, Role
from p2pident.conformance.reader import HungUp
from p2pident.conformance.section import Section
from p2pident.conformance.streams import OpenStream, Streams

CASES: list[Case] = []
ping = Section(CASES, "ping/protocol", Role.STREAMS)


async def _expect_echo(opened: OpenStream) -> None:
    await opened.stream.send_all(sent := os.urandom(SIZE))
    if (echo := await opened.reader.take(SIZE)) != sent:
        raise Failed(f"it answered {sent.hex()} with {echo.hex()}")


@ping.case(MUST, "32 random bytes", "the same 32 bytes")
async def echo_is_exact(streams: Streams) -> None:
    async with streams.open(PROTOCOL_ID) as opened:
        await _expect_echo(opened)


@ping.case(SHOULD, "three pings on one stream", "an echo of each")
async def repeated(streams: Streams) -> None:
    async with streams.open(PROTOCOL_ID) as opened:
        for _ in range(3):
            await _expect_echo(opened)


@ping.case(SHOULD, "a ping, then the end of our half", "the echo and no more, then its end")
async def half_close(streams: Streams) -> None:
    async with streams.open(PROTOCOL_ID) as opened:
        await _expect_echo(opened)
        await opened.stream.send_eof()
        with contextlib.suppress(HungUp):
            raise Failed(f"after the echo it sent {(await opened.reader.take_some()).hex()}")
