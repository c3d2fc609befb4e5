"""A Noise session as a Trio stream."""

import operator

import trio

from p2pident._connection.upgrade import Session
from p2pident._protocols.noise.channel import MAX_PLAINTEXT_SIZE, byte_view
from p2pident.errors import MalformedMessage
from p2pident.handshake import VerifiedPeer
from p2pident.ids import PeerId
from p2pident.net.link import Link

# How much is encrypted in one go.
_BATCH_SIZE = 4 * MAX_PLAINTEXT_SIZE


def _busy(what: str) -> trio.BusyResourceError:
    return trio.BusyResourceError(f"another task is {what} on this stream")


class SecureStream(trio.abc.Stream):
    """An encrypted stream to a peer that has proved itself.

    A cut or altered frame raises trio.BrokenResourceError, from a MalformedMessage. Receiving may
    be cancelled freely. A send that is cancelled part-way leaves half a frame on the wire, so
    later sends raise trio.BrokenResourceError.
    """

    def __init__(self, link: Link, session: Session) -> None:
        self._link = link
        self._channel, self._remote, self._muxer = session
        self._plaintext: list[bytes] = []
        self._taken = 0  # of the first piece
        self._fault: MalformedMessage | None = None
        self._sending = self._receiving = self._closed = self._send_interrupted = False
        self._decrypt(b"")  # what came along with the handshake's last message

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
        return self._link.transport

    def _check_open(self) -> None:
        if self._closed:
            raise trio.ClosedResourceError("this stream was closed")

    def _begin_sending(self) -> None:
        if self._sending:
            raise _busy("sending")
        self._check_open()
        if self._send_interrupted:
            raise trio.BrokenResourceError("an earlier send was cut short; close this stream")
        self._sending = True

    async def send_all(self, data: bytes | bytearray | memoryview) -> None:
        self._begin_sending()
        try:
            view = data if type(data) is bytes and len(data) <= _BATCH_SIZE else byte_view(data)
            # Cancelled here, no nonce has been spent and the stream stays usable.
            await (trio.lowlevel.checkpoint_if_cancelled if view else trio.lowlevel.checkpoint)()
            self._send_interrupted = True
            for start in range(0, len(view), _BATCH_SIZE):
                await self._link.send(self._channel.encrypt(view[start : start + _BATCH_SIZE]))
            self._send_interrupted = False
        finally:
            self._sending = False

    async def wait_send_all_might_not_block(self) -> None:
        self._begin_sending()
        try:
            await self._link.transport.wait_send_all_might_not_block()
        finally:
            self._sending = False

    def _decrypt(self, data: bytes | bytearray | memoryview) -> None:
        """A fault waits its turn behind the sound frames before it."""
        try:
            self._channel._decrypt_all(data, self._plaintext)
        except MalformedMessage as error:
            self._fault = error

    async def receive_some(self, max_bytes: int | None = None) -> bytes:
        if max_bytes is not None and operator.index(max_bytes) < 1:
            raise ValueError("max_bytes must be at least 1")
        if self._receiving:
            raise _busy("receiving")
        self._check_open()
        self._receiving = True
        try:
            # Data leaves the buffer only after the last await, so cancellation cannot lose it.
            if self._plaintext or self._fault:
                await trio.lowlevel.checkpoint()
            while not (self._plaintext or self._fault):
                if not await self._link.receive_into(self._decrypt):
                    self._channel.feed_eof()
                    break
        except MalformedMessage as error:
            self._fault = error
        finally:
            self._receiving = False
        self._check_open()
        if not self._plaintext and self._fault is not None:
            raise trio.BrokenResourceError(str(self._fault)) from self._fault
        return self._take(max_bytes)

    def _take(self, max_bytes: int | None) -> bytes:
        whole, start = b"".join(self._plaintext), self._taken
        if max_bytes is not None and len(whole) > start + max_bytes:
            self._plaintext, self._taken = [whole], start + max_bytes
            return whole[start : self._taken]
        self._plaintext, self._taken = [], 0
        return whole[start:]

    async def aclose(self) -> None:
        self._closed = True
        await self._link.transport.aclose()

    def __repr__(self) -> str:
        return f"<SecureStream to {self.remote_peer_id}>"
