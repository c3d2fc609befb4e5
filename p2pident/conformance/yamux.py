"""Just enough yamux to show that data crosses the encrypted channel both ways."""

import os
import struct
from collections.abc import Awaitable, Callable

import trio

from p2pident.conformance.reader import Garbled, Reader
from p2pident.handshake import Multistream

PROTOCOL_ID = "/yamux/1.0.0"
_HEADER = struct.Struct(">BBHII")  # version, type, flags, stream, length or ping value
_DATA, _PING, _GO_AWAY = 0, 2, 3
_SYN, _ACK = 1, 2
_WINDOW = 256 * 1024


def filler(size: int) -> bytes:
    """A frame of `size` bytes that opens a stream of the dialer's."""
    return _HEADER.pack(0, _DATA, _SYN, 1, size - _HEADER.size).ljust(size, b"\0")


async def round_trip(send: Callable[[bytes], Awaitable[None]], reader: Reader) -> None:
    """Return once a ping is answered."""
    sent = int.from_bytes(os.urandom(4))
    await send(_HEADER.pack(0, _PING, _SYN, 0, sent))
    while True:
        header = await reader.take(_HEADER.size)
        version, kind, flags, _, value = _HEADER.unpack(header)
        if version or kind > _GO_AWAY or (kind == _DATA and value > _WINDOW):
            raise Garbled(f"it sent {header!r} in place of a yamux frame")
        if (kind, flags, value) == (_PING, _ACK, sent):
            return
        if kind == _DATA:
            await reader.take(value)
        elif (kind, flags) == (_PING, _SYN):
            await send(_HEADER.pack(0, _PING, _ACK, 0, value))


async def ping(stream: trio.abc.Stream, *, initiator: bool) -> None:
    """Agree on yamux, and return once a ping is answered."""
    reader = Reader(stream.receive_some)
    negotiation = Multistream([PROTOCOL_ID], initiator=initiator)
    await stream.send_all(negotiation.start())
    while not negotiation.done:
        await stream.send_all(negotiation.receive(await reader.take(1)))
    await round_trip(stream.send_all, reader)
