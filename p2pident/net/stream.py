"""A Noise session as a Trio stream."""

import operator

import trio

from p2pident._connection.upgrade import Session
from p2pident.errors import MalformedMessage
from p2pident.handshake import VerifiedPeer
from p2pident.handshake.channel import MAX_PLAINTEXT_SIZE, byte_view
from p2pident.ids import PeerId

# How much is encrypted, or read, in one go.
_BATCH_SIZE = 4 * MAX_PLAINTEXT_SIZE
_READ_SIZE = 4 * 65_536


class _OneAtATime:
    __slots__ = ("_busy", "_what")

    def __init__(self, what: str) -> None:
        self._what = what
        self._busy = False

    def __enter__(self) -> None:
        if self._busy:
            raise trio.BusyResourceError(f"another task is {self._what} on this stream")
        self._busy = True

    def __exit__(self, *_: object) -> None:
        self._busy = False


class SecureStream(trio.abc.Stream):
    """An encrypted stream to a peer that has proved itself.

    A cut or altered frame raises trio.BrokenResourceError, from a MalformedMessage. Receiving may
    be cancelled freely. A send that is cancelled part-way leaves half a frame on the wire, so
    later sends raise trio.BrokenResourceError.
    """

    def __init__(self, transport: trio.abc.Stream, session: Session) -> None:
        self._transport = transport
        self._channel, self._remote, self._muxer = session
        self._sending, self._receiving = _OneAtATime("sending"), _OneAtATime("receiving")
        self._plaintext: list[bytes | memoryview] = []
        self._fault: MalformedMessage | None = None
        self._closed = self._send_interrupted = False

    @property
    def remote(self) -> VerifiedPeer:
        return self._remote

    @property
    def remote_peer_id(self) -> PeerId:
        return self._remote.peer_id

    @property
    def muxer(self) -> str | None:
        """The muxer that the two ends' Noise extensions agree on, if any."""
        return self._muxer

    @property
    def transport_stream(self) -> trio.abc.Stream:
        """The stream underneath, for its addresses and options."""
        return self._transport

    def _check_open(self) -> None:
        if self._closed:
            raise trio.ClosedResourceError("this stream was closed")

    def _check_can_send(self) -> None:
        self._check_open()
        if self._send_interrupted:
            raise trio.BrokenResourceError("an earlier send was cut short; close this stream")

    async def send_all(self, data: bytes | bytearray | memoryview) -> None:
        with self._sending:
            self._check_can_send()
            view = data if type(data) is bytes and len(data) <= _BATCH_SIZE else byte_view(data)
            # Cancelled here, no nonce has been spent and the stream stays usable.
            await (trio.lowlevel.checkpoint_if_cancelled if view else trio.lowlevel.checkpoint)()
            self._send_interrupted = True
            for start in range(0, len(view), _BATCH_SIZE):
                frames = self._channel.encrypt(view[start : start + _BATCH_SIZE])
                await self._transport.send_all(frames)
            self._send_interrupted = False

    async def wait_send_all_might_not_block(self) -> None:
        with self._sending:
            self._check_can_send()
            await self._transport.wait_send_all_might_not_block()

    def _has_news(self) -> bool:
        """Decrypt what has come. A fault waits its turn behind the sound frames before it."""
        try:
            while self._fault is None and (plaintext := self._channel.decrypt()) is not None:
                self._plaintext.append(plaintext)
        except MalformedMessage as error:
            self._fault = error
        return bool(self._plaintext) or self._fault is not None

    async def _read_until_news(self) -> None:
        while data := await self._transport.receive_some(_READ_SIZE):
            self._channel.feed(data)
            if self._has_news():
                return
        try:
            self._channel.feed_eof()
        except MalformedMessage as error:
            self._fault = error

    async def receive_some(self, max_bytes: int | None = None) -> bytes:
        if max_bytes is not None and operator.index(max_bytes) < 1:
            raise ValueError("max_bytes must be at least 1")
        with self._receiving:
            self._check_open()
            # Data leaves the buffer only after the last await, so cancellation cannot lose it.
            if self._has_news():
                await trio.lowlevel.checkpoint()
            else:
                await self._read_until_news()
            self._check_open()
            if not self._plaintext and self._fault is not None:
                raise trio.BrokenResourceError(str(self._fault)) from self._fault
            return self._take(max_bytes)

    def _take(self, max_bytes: int | None) -> bytes:
        pieces, self._plaintext = self._plaintext, []
        whole = pieces[0] if len(pieces) == 1 else b"".join(pieces)
        if max_bytes is not None and len(whole) > max_bytes:
            view = memoryview(whole)
            whole, self._plaintext = view[:max_bytes], [view[max_bytes:]]
        return bytes(whole)

    async def aclose(self) -> None:
        self._closed = True
        await self._transport.aclose()

    def __repr__(self) -> str:
        return f"<SecureStream to {self.remote_peer_id}>"
