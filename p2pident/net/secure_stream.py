"""A bare Noise channel as a Trio stream."""

import errno
import operator
import os
import sys

import trio
from trio.lowlevel import cancel_shielded_checkpoint, checkpoint, checkpoint_if_cancelled

from p2pident._connection.runtime import READ_SIZE, Wire
from p2pident._protocols.layer import Buffer, SecurityLayer, byte_view
from p2pident._protocols.noise.channel import MAX_PLAINTEXT_SIZE
from p2pident.errors import MalformedMessage
from p2pident.handshake import VerifiedPeer
from p2pident.ids import PeerId
from p2pident.net import socket_io

# How much is encrypted in one go.
_BATCH_SIZE = 4 * MAX_PLAINTEXT_SIZE


class _Descriptor:
    """The RawSocket inside a trio.SocketStream. It raises what the stream would."""

    def __init__(self, stream: trio.SocketStream) -> None:
        self._fileno = stream.socket.fileno

    def fileno(self) -> int:
        if (descriptor := self._fileno()) < 0:
            raise trio.ClosedResourceError("this socket was already closed")
        return descriptor

    def send(self, data: Buffer) -> int:
        try:
            return os.write(self._fileno(), data)
        except OSError as error:
            raise _translated(error) from error

    def recv_into(self, buffer: memoryview) -> int:
        try:
            return os.readv(self._fileno(), (buffer,))
        except BlockingIOError:
            raise
        except OSError as error:
            raise _translated(error) from error


def _translated(error: OSError) -> Exception:
    if error.errno == errno.EBADF:
        return trio.ClosedResourceError("this socket was already closed")
    if isinstance(error, BlockingIOError):
        return BlockingIOError()
    return trio.BrokenResourceError(f"socket connection broken: {error}")


def _descriptor_of(stream: trio.abc.Stream) -> _Descriptor | None:
    # A subclass, or a socket from a custom factory, may do more than its descriptor does.
    if (
        type(stream) is trio.SocketStream
        and type(stream.socket).__module__ == "trio._socket"
        and sys.platform != "win32"
    ):
        return _Descriptor(stream)
    return None


def wire_of(stream: trio.abc.Stream) -> Wire:
    if descriptor := _descriptor_of(stream):
        return socket_io.socket_wire(descriptor)._replace(broken=trio.BrokenResourceError)
    return Wire(stream.send_all, stream.receive_some, trio.BrokenResourceError)


def busy(what: str) -> trio.BusyResourceError:
    return trio.BusyResourceError(f"another task is {what} on this stream")


def check_max_bytes(max_bytes: int | None) -> None:
    if max_bytes is not None and operator.index(max_bytes) < 1:
        raise ValueError("max_bytes must be at least 1")


class SecureStream(trio.abc.Stream):
    """A bare encrypted channel to a peer that has proved itself, with no muxer.

    A cut or altered frame raises trio.BrokenResourceError, from a MalformedMessage. Receiving may
    be cancelled freely. A send that is cancelled part-way leaves half a frame on the wire, so
    later sends raise trio.BrokenResourceError.
    """

    def __init__(self, transport: trio.abc.Stream, layer: SecurityLayer) -> None:
        self._transport, self._descriptor, self._layer = transport, _descriptor_of(transport), layer
        self._plaintext: list[bytes] = []
        self._taken = 0  # of the first piece
        self._error: MalformedMessage | None = None
        self._sending = self._receiving = self._closed = self._send_interrupted = False
        self._decrypt(b"")  # what came along with the handshake's last message

    @property
    def remote(self) -> VerifiedPeer:
        """The peer's ID, public key and Noise extensions."""
        return self._layer.remote

    @property
    def remote_peer_id(self) -> PeerId:
        """The ID that the peer has proved."""
        return self._layer.remote.peer_id

    @property
    def muxer(self) -> str | None:
        """The muxer that the two ends' Noise extensions agree on, if any."""
        return self._layer.muxer

    @property
    def transport_stream(self) -> trio.abc.Stream:
        """The stream underneath, for its addresses and options."""
        return self._transport

    def _check_open(self) -> None:
        if self._closed:
            raise trio.ClosedResourceError("this stream was closed")

    def _begin_sending(self) -> None:
        if self._sending:
            raise busy("sending")
        self._check_open()
        if self._send_interrupted:
            raise trio.BrokenResourceError("an earlier send was cut short; close this stream")
        self._sending = True

    async def send_all(self, data: bytes | bytearray | memoryview) -> None:
        """Encrypt and send all of `data`, as `trio.abc.SendStream.send_all` describes."""
        self._begin_sending()
        try:
            view = data if type(data) is bytes and len(data) <= _BATCH_SIZE else byte_view(data)
            # Cancelled here, no nonce has been spent and the stream stays usable.
            await (checkpoint_if_cancelled if view else checkpoint)()
            self._send_interrupted = True
            for start in range(0, len(view), _BATCH_SIZE):
                if start:
                    await checkpoint_if_cancelled()
                frames = self._layer.send(view[start : start + _BATCH_SIZE])
                sent = socket_io.try_send(self._descriptor, frames) if self._descriptor else 0
                if sent == len(frames):
                    await cancel_shielded_checkpoint()
                else:
                    await self._transport.send_all(memoryview(frames)[sent:] if sent else frames)
            self._send_interrupted = False
        finally:
            self._sending = False

    async def wait_send_all_might_not_block(self) -> None:
        """Wait until the stream underneath has room."""
        self._begin_sending()
        try:
            await self._transport.wait_send_all_might_not_block()
        finally:
            self._sending = False

    def _decrypt(self, data: Buffer) -> None:
        """An error is kept until the valid frames before it have been read."""
        try:
            self._layer.receive(data, self._plaintext)
        except MalformedMessage as error:
            self._error = error

    async def receive_some(self, max_bytes: int | None = None) -> bytes:
        """Return the next data, or b"" once the peer has closed its end."""
        check_max_bytes(max_bytes)
        if self._receiving:
            raise busy("receiving")
        self._check_open()
        self._receiving = True
        try:
            # Data leaves the buffer only after the last await, so cancellation cannot lose it.
            if self._plaintext or self._error:
                await checkpoint()
            while not (self._plaintext or self._error):
                data: Buffer = await (
                    socket_io.receive(self._descriptor)
                    if self._descriptor
                    else self._transport.receive_some(READ_SIZE)
                )
                if not data:
                    self._layer.receive_eof()
                    break
                self._decrypt(data)
        except MalformedMessage as error:
            self._error = error
        finally:
            self._receiving = False
        self._check_open()
        if not self._plaintext and self._error is not None:
            raise trio.BrokenResourceError(str(self._error)) from self._error
        return self._take(max_bytes)

    def _take(self, max_bytes: int | None) -> bytes:
        whole, start = b"".join(self._plaintext), self._taken
        if max_bytes is not None and len(whole) > start + max_bytes:
            self._plaintext, self._taken = [whole], start + max_bytes
            return whole[start : self._taken]
        self._plaintext, self._taken = [], 0
        return whole[start:]

    async def aclose(self) -> None:
        """Close the stream underneath, and wake any task that waits on it."""
        self._closed = True
        await self._transport.aclose()

    def __repr__(self) -> str:
        return f"<SecureStream to {self.remote_peer_id}>"
