"""One stream of a connection, as a Trio stream."""

from collections.abc import Sequence

import trio
from trio.lowlevel import cancel_shielded_checkpoint, checkpoint, checkpoint_if_cancelled

from p2pident._connection import messages
from p2pident._connection.config import HANDSHAKE_TIMEOUT
from p2pident._connection.connection import BaseConnection
from p2pident._connection.stream import MuxedStream
from p2pident._protocols.layer import byte_view
from p2pident.ids import PeerId
from p2pident.net.runtime import BrokenStream
from p2pident.net.secure_stream import busy, check_max_bytes


class Connection(BaseConnection):
    """A connection to a peer that has proved itself. Get one from `connect` or a Node."""

    async def open_stream(
        self, protocol: str | Sequence[str], *, timeout: float = HANDSHAKE_TIMEOUT
    ) -> "Stream":
        """Open a stream for a protocol that the peer answers.

        If the peer is known to have the first protocol, from `identify` or an earlier stream,
        this returns at once, and a refusal would come with the first `receive_some`.

        Args:
            protocol: Its ID, such as "/echo/1.0.0"; or a list of IDs, the preferred one first.
            timeout: The seconds to wait for the peer to agree.

        Returns:
            The stream. Close it, or use it in `async with`.

        Raises:
            ConnectionFailed: The peer does not support the protocol, or the connection has ended.
                It is a trio.BrokenResourceError too.
        """
        await checkpoint()
        return Stream(await self._open_stream(protocol, timeout), self)


class Stream(trio.abc.HalfCloseableStream):
    """A two-way stream of bytes for one protocol.

    `receive_some` returns b"" only once the peer has ended its half. A reset or a lost connection
    raises trio.BrokenResourceError, after the data that came before it.
    """

    def __init__(self, stream: MuxedStream, connection: Connection) -> None:
        self._stream, self._connection = stream, connection
        self._carrier = connection._session.carrier
        self._sending = self._receiving = False

    @property
    def connection(self) -> Connection:
        """The connection that carries it, on which further streams can be opened."""
        return self._connection

    @property
    def remote_peer_id(self) -> PeerId:
        """The ID that the peer has proved."""
        return self._connection.remote_peer_id

    @property
    def protocol(self) -> str:
        """The ID of the protocol that it carries."""
        return self._stream.name

    def _check_open(self) -> None:
        if self._stream.state.is_closed:
            raise trio.ClosedResourceError("this stream was closed")

    def _check_writable(self) -> None:
        stream = self._stream
        if stream.state.is_ended:
            raise trio.ClosedResourceError("this stream was closed for sending")
        if stream.write_error is not None:
            raise stream.broken(stream.write_error)

    async def send_all(self, data: bytes | bytearray | memoryview) -> None:
        """Send all of `data`. This waits while the peer does not read.

        If it is cancelled, some of the data may have been sent.
        """
        if self._sending:
            raise busy("sending")
        stream, self._sending = self._stream, True
        try:
            await checkpoint_if_cancelled()
            self._check_writable()
            self._carrier.is_flush_due = True
            stream.write(data if type(data) is bytes else byte_view(data))
            if stream.unsent:
                self._carrier.flush_now()
                try:
                    await stream.wait_sent()
                finally:
                    if data:
                        stream.cancel_last_write()
                self._check_writable()
            elif stream.write_error is not None:
                self._check_writable()
            else:
                await cancel_shielded_checkpoint()
        finally:
            self._sending = False
            self._carrier.flush_now()  # with what other tasks have written in this turn

    async def wait_send_all_might_not_block(self) -> None:
        """Wait until the peer's window has room."""
        if self._sending:
            raise busy("sending")
        self._sending = True
        try:
            await checkpoint()
            self._check_writable()
            await self._stream.wait_for_window()
            self._check_open()
        finally:
            self._sending = False

    async def send_eof(self) -> None:
        """End our half of the stream. The peer can still send."""
        if self._sending:
            raise busy("sending")
        self._sending = True
        try:
            await checkpoint()
            self._check_open()
            if not self._stream.state.is_ended:
                self._check_writable()
                self._stream.write_eof()
                self._carrier.flush_now()
        finally:
            self._sending = False

    async def receive_some(self, max_bytes: int | None = None) -> bytes:
        """Return the next data, or b"" once the peer has ended its half."""
        check_max_bytes(max_bytes)
        if self._receiving:
            raise busy("receiving")
        stream, self._receiving = self._stream, True
        try:
            # Data leaves the buffer only after the last await, so cancellation cannot lose it.
            await (checkpoint() if stream.is_readable else stream.wait_readable())
        finally:
            self._receiving = False
        self._check_open()
        return stream.read(max_bytes)

    async def aclose(self) -> None:
        """End our half, and drop whatever the peer still sends.

        If this is cancelled, as by `trio.aclose_forcefully`, or another task is sending, the
        stream is reset instead, so that the peer does not take a part for the whole.

        This does not wait for the peer. If the data does not arrive, that is raised when the
        connection is closed, or else logged.
        """
        is_forced = trio.current_effective_deadline() <= trio.current_time()
        await self._aclose(in_good_order=not is_forced)

    async def _aclose(self, *, in_good_order: bool) -> None:
        try:
            self._carrier.is_flush_due = True
            self._close(in_good_order=in_good_order)
            await checkpoint()
        finally:
            self._carrier.flush_now()

    def _close(self, *, in_good_order: bool) -> None:
        stream = self._stream
        if stream.state.is_closed:
            return
        if stream.state.is_ended or (in_good_order and not (self._sending and stream.unsent)):
            stream.close()
        elif in_good_order or not self._connection.is_closed:  # else the connection resets it
            stream.reset()

    async def __aexit__(self, kind: type[BaseException] | None, *_: object) -> None:
        """An exception that leaves the block resets the stream."""
        await self._aclose(in_good_order=kind is None)

    def __repr__(self) -> str:
        return f"<Stream to {self.remote_peer_id}>"


async def send_message(stream: trio.abc.SendStream, data: bytes | bytearray | memoryview) -> None:
    """Send one message: its length as a varint, and then its bytes.

    Args:
        stream: A Stream, or any other Trio stream.
        data: The message, which may be empty.
    """
    await stream.send_all(messages.framed(data))


async def receive_message(
    stream: trio.abc.ReceiveStream, *, max_size: int = messages.MAX_MESSAGE_SIZE
) -> bytes | None:
    """Receive one message that has its length before it, as a varint.

    If this fails or is cancelled, a part of the message may be gone, so read no more.

    Args:
        stream: A Stream, or any other Trio stream.
        max_size: The most bytes to accept. A longer message is refused before it is read.

    Returns:
        The message, or None if the peer has ended the stream after its last one.

    Raises:
        LimitExceeded: The message is longer than `max_size`.
        MalformedMessage: It does not begin with a length.
        ConnectionFailed: The stream broke or ended inside it. It is a trio.BrokenResourceError too.
    """
    return await messages.receive(stream.receive_some, max_size, BrokenStream)
