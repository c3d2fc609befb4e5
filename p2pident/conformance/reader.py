"""Reading a node's bytes. The caller sets the deadline."""

from collections.abc import Awaitable, Callable

from p2pident._wire import varint


def line(text: str) -> bytes:
    return varint.prefixed(f"{text}\n".encode())


HEADER, NA = line("/multistream/1.0.0"), line("na")


class HungUp(Exception):
    """The node closed or reset the connection. The text, if any, says how."""


class NotOffered(Exception):
    """The node does not have the security protocol that the session is for."""


class Garbled(Exception):
    """The node sent what the protocol has no place for; the text says what."""


class Reader:
    """A buffer on a source that returns no bytes at its end."""

    def __init__(self, source: Callable[[], Awaitable[bytes | bytearray]]) -> None:
        self._source = source
        self._buffer = bytearray()

    async def wait_for(self, size: int) -> None:
        while len(self._buffer) < size:
            if not (data := await self._source()):
                raise HungUp
            self._buffer += data

    async def take(self, size: int) -> bytes:
        await self.wait_for(size)
        data = bytes(self._buffer[:size])
        del self._buffer[:size]
        return data

    async def take_some(self) -> bytes:
        await self.wait_for(1)
        return await self.take(len(self._buffer))

    async def frame(self) -> bytes:
        return await self.take(int.from_bytes(await self.take(2)))

    async def line(self) -> bytes:
        """Any multistream message, with its length."""
        length = await self.take(1)
        if length[0] & 0x80:
            length += await self.take(1)
        try:
            size, _ = varint.decode(length)
        except ValueError:
            raise Garbled(f"it sent {length!r} as a multistream message's length") from None
        return length + await self.take(size)

    async def one_of(self, *messages: bytes) -> bytes:
        """Fails at the first byte that fits none of them."""
        data = b""
        while data not in messages:
            data += await self.take(1)
            if not any(message.startswith(data) for message in messages):
                wanted = " or ".join(map(repr, messages))
                raise Garbled(f"it sent {data + self._buffer[:40]!r} in place of {wanted}")
        return data
