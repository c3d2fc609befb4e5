"""Just enough yamux to show that data crosses the encrypted channel both ways."""

import os
import struct

import trio

from p2pident.handshake import Multistream

_HEADER = struct.Struct(">BBHII")  # version, type, flags, stream, length or ping value
_DATA, _PING = 0, 2
_SYN, _ACK = 1, 2


async def _receive(stream: trio.abc.Stream) -> bytes:
    if not (data := await stream.receive_some()):
        raise trio.BrokenResourceError("the peer hung up")
    return data


async def ping(stream: trio.abc.Stream, *, initiator: bool) -> None:
    """Agree on yamux, and return once a ping is answered."""
    negotiation = Multistream(["/yamux/1.0.0"], initiator=initiator)
    await stream.send_all(negotiation.start())
    while not negotiation.done:
        await stream.send_all(negotiation.receive(await _receive(stream)))
    buffer = bytearray(negotiation.trailing_data)

    async def take(size: int) -> bytearray:
        while len(buffer) < size:
            buffer.extend(await _receive(stream))
        data = buffer[:size]
        del buffer[:size]
        return data

    sent = int.from_bytes(os.urandom(4))
    await stream.send_all(_HEADER.pack(0, _PING, _SYN, 0, sent))
    while True:
        _, kind, flags, _, value = _HEADER.unpack(await take(_HEADER.size))
        if (kind, flags, value) == (_PING, _ACK, sent):
            return
        if kind == _DATA:
            await take(value)
        elif (kind, flags) == (_PING, _SYN):
            await stream.send_all(_HEADER.pack(0, _PING, _ACK, 0, value))
