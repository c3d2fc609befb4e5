"""Carrier: what moves a muxer's bytes. This file has the one for yamux on a TCP socket."""

import contextlib
from collections.abc import Callable
from typing import Any, Protocol

from p2pident._connection.config import SECURITY_NAMES, UpgradeConfig
from p2pident._connection.runtime import Transport
from p2pident._connection.sockets import keep_alive
from p2pident._connection.upgrade import Secured, hung_up
from p2pident._protocols import yamux
from p2pident._protocols.layer import Buffer
from p2pident._protocols.muxer import Muxer
from p2pident._protocols.proof import VerifiedPeer
from p2pident.errors import ConnectionFailed, LimitExceeded, P2PIdentError

# Streams stop sending while the socket is full. This bounds the answers that go on, such as pongs.
MAX_UNSENT = 1024 * 1024


class Carrier(Protocol):
    """A connection to a proved peer. Set `muxer.events` and `on_writable`, then call `run`."""

    transport: str
    security: str
    local_address: tuple[Any, ...]
    writable: bool  # whether streams should send now
    on_writable: Callable[[], object]
    activity: int  # goes up whenever the peer sends or takes data

    @property
    def muxer(self) -> Muxer: ...

    @property
    def remote(self) -> VerifiedPeer: ...

    @property
    def remote_address(self) -> tuple[Any, ...]: ...

    def flush(self) -> None:
        """Send what the muxer has queued."""

    async def run(self) -> None:
        """Move bytes until the connection ends. Raises P2PIdentError or OSError if it breaks."""

    def close(self) -> None:
        """Have `run` return once the peer has taken what is queued."""

    def abort(self) -> None:
        """End the connection now."""


class YamuxCarrier:
    """A Carrier that owns the socket of a finished upgrade. It is also that socket's events."""

    on_writable: Callable[[], object]

    def __init__(self, config: UpgradeConfig, transport: str, secured: Secured) -> None:
        sock, upgrade, protocol, layer = secured
        try:
            self.local_address, self.remote_address = sock.getsockname(), sock.getpeername()
        except OSError as error:
            raise hung_up() from error
        self.transport, self.security = transport, SECURITY_NAMES[protocol]
        self.remote = layer.remote
        self.muxer = yamux.Yamux(initiator=config.initiator, clock=config.runtime.now)
        self.writable, self.activity = False, 0
        self._runtime, self._socket, self._stack = config.runtime, sock, upgrade.stack
        self._early_data = upgrade.received
        self._output: Transport | None = None
        self._failure: P2PIdentError | None = None
        self._unsent = 0
        self._is_running = self._is_receiving = self._is_closing = self._is_aborted = False
        self._has_heard_peer = self._has_said_goodbye = False

    async def run(self) -> None:
        self._is_running = True
        try:
            if not self._is_aborted:
                keep_alive(self._socket)
                await self._runtime.run_socket(self._socket, self)
        except ConnectionError:  # a reset tells no more than an end does
            pass
        finally:
            self._output, self.writable = None, False
            self._socket.close()
        if self._failure is not None:
            raise self._failure
        if not (self._is_closing or self._is_aborted):
            self._stack.receive_eof()
            if not self._has_heard_peer:
                raise ConnectionFailed(
                    "the peer closed the connection right after the handshake",
                    "check that it admits our ID and key type",
                )

    def connection_made(self, transport: Transport) -> None:
        self._output = transport
        if self._is_aborted:
            transport.abort()
            return
        self.writable = True
        self.data_received(b"")  # what came along with the handshake's last message
        self.on_writable()
        if self._is_closing:
            self._say_goodbye()

    def data_received(self, data: Buffer) -> None:
        pieces, self._early_data = self._early_data, []
        self.activity += 1
        self._is_receiving = True
        try:
            try:
                self._stack.receive(data, pieces)
            finally:  # what came before a damaged message is valid
                self._has_heard_peer |= bool(pieces)
                self.muxer.receive(pieces)
        except P2PIdentError as error:
            self._failure = self._failure or error
        finally:
            self._is_receiving = False
        with contextlib.suppress(P2PIdentError):  # a layer that has failed sends nothing
            self._write(self._stack.data_to_send())
        self.flush()
        if self._failure is not None or self._stack.peer_closed:
            self.abort()

    def flush(self) -> None:
        # The answers to one read go out together.
        if self._is_receiving and self.muxer.queued < yamux.MAX_FRAME_SIZE:
            return
        if self._output is None:
            return
        if data := self.muxer.data_to_send():
            try:
                if not self._has_said_goodbye:
                    self._write(self._stack.send(data))
            except P2PIdentError as error:
                self._fail(error)

    def _write(self, data: bytes) -> None:
        if not data or self._output is None or self._has_said_goodbye:
            return
        if not self.writable:
            self._unsent += len(data)
        self._output.write(data)
        if self._unsent > MAX_UNSENT:
            cause = f"the peer has left more than {MAX_UNSENT:,} bytes of our answers unread"
            self._fail(LimitExceeded(cause, "do not trust this peer"))

    def pause_writing(self) -> None:
        self.writable = False

    def resume_writing(self) -> None:
        self.writable, self._unsent = True, 0
        self.activity += 1
        self.on_writable()

    def close(self) -> None:
        self._is_closing = True
        self._say_goodbye()

    def _say_goodbye(self) -> None:
        """Reading goes on until the peer ends: to close on unread input would lose our output."""
        if (output := self._output) is not None and not self._has_said_goodbye:
            self._has_said_goodbye, self.writable = True, False
            self.muxer.close()
            with contextlib.suppress(P2PIdentError):
                output.write(self._stack.send(self.muxer.data_to_send()) + self._stack.close())
            output.write_eof()

    def _fail(self, error: P2PIdentError) -> None:
        self._failure = self._failure or error
        self.abort()

    def abort(self) -> None:
        self._is_aborted, self.writable = True, False
        if self._output is not None:
            self._output.abort()
        elif not self._is_running:
            self._socket.close()
