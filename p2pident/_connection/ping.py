"""ping: one end sends 32 random bytes, and the other sends them back."""

import os
import time

from p2pident._connection.session import Session
from p2pident._connection.stream import MuxedStream
from p2pident._protocols.proof import malformed
from p2pident.errors import ConnectionFailed

PROTOCOL_ID = "/ipfs/ping/1.0.0"
SIZE = 32
MAX_STREAMS = 2  # that one connection may have open towards us, as the specification advises


async def answer(stream: MuxedStream) -> None:
    held = b""
    while data := await stream.receive():
        held += data
        whole = len(held) - len(held) % SIZE
        await stream.send(held[:whole])
        held = held[whole:]


class Pinger:
    """The specification allows a dialer one stream at a time, so pings take turns.

    Each has a new stream: go-libp2p resets an old one, and rust-libp2p is slow to answer on it.
    """

    def __init__(self, session: Session) -> None:
        self._session, self._runtime = session, session.runtime
        self._turn_over = self._runtime.event()
        self._turn_over.set()

    async def ping(self) -> float:
        while not self._turn_over.is_set():
            await self._turn_over.wait()
        self._turn_over = self._runtime.event()
        try:
            return await self._round_trip(self._session.open_stream([PROTOCOL_ID]))
        finally:
            self._turn_over.set()

    async def _round_trip(self, stream: MuxedStream) -> float:
        # Not the loop's clock: uvloop's counts whole milliseconds.
        sent, echo, start = os.urandom(SIZE), b"", time.perf_counter()
        stream.report_no_loss()
        try:
            stream.write(sent)
            while len(echo) < SIZE:
                if not (data := await stream.receive()):
                    raise stream.broken(ConnectionFailed("the peer ended the ping", "ping again"))
                echo += data
            if echo != sent:
                raise malformed("answer to a ping", "it is not what we sent")
        except BaseException:
            stream.reset()
            raise
        seconds = time.perf_counter() - start
        stream.close()
        return seconds
