"""The framing that nearly every libp2p protocol uses: a varint length, and then the bytes."""

from collections.abc import Awaitable, Callable

from p2pident._connection.runtime import StreamError
from p2pident._protocols.layer import Buffer, byte_view
from p2pident._protocols.proof import malformed
from p2pident._wire import varint
from p2pident.errors import InvalidArgument, LimitExceeded

MAX_MESSAGE_SIZE = 2**20
_MAX_PREFIX = 10


def framed(data: Buffer) -> bytes:
    view = byte_view(data)
    return varint.encode(len(view)) + view


async def receive(
    read: Callable[[int], Awaitable[bytes | bytearray]], max_size: int, cut: type[StreamError]
) -> bytes | None:
    """`read` gives up to that many bytes, and nothing at the end of the stream."""
    if not (isinstance(max_size, int) and max_size >= 0):
        raise InvalidArgument("`max_size=` is negative or no whole number", "pass it in bytes")

    async def read_more(size: int) -> bytes | bytearray:
        if data := await read(size):
            return data
        raise cut("the stream ended inside a message", "check the peer's side of the protocol")

    if not (prefix := bytes(await read(1))):
        return None
    while prefix[-1] & 0x80 and len(prefix) < _MAX_PREFIX:
        prefix += await read_more(1)
    try:
        left, _ = varint.decode(prefix, minimal=False)
    except ValueError:
        raise malformed("message", "it does not begin with a length") from None
    if left > max_size:
        raise LimitExceeded(
            f"the peer's message of {left:,} bytes is past the limit of {max_size:,}",
            "raise `max_size=` if you trust the peer",
        )
    message = bytearray()
    while len(message) < left:
        message += await read_more(left - len(message))
    return bytes(message)
