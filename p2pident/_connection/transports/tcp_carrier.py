"""The Carrier for yamux or mplex on a TCP socket."""

import contextlib
from collections.abc import Callable

from p2pident._connection import sockets
from p2pident._connection.carrier import TICK
from p2pident._connection.config import SECURITY_NAMES, Attempt
from p2pident._connection.runtime import SocketOutput
from p2pident._connection.states import CarrierEvent, CarrierState
from p2pident._connection.upgrade import Secured, hung_up
from p2pident._protocols import mplex, yamux
from p2pident._protocols.layer import Buffer
from p2pident._protocols.muxer import PeerSilent
from p2pident.errors import ConnectionFailed, LimitExceeded, P2PIdentError

# Streams stop sending while the socket is full. This bounds the answers that go on, such as pongs.
MAX_UNSENT = 1024 * 1024
# We ping once either direction has been quiet this long. Proxies close a connection after 60 s.
PING_INTERVAL = 20.0
MAX_SILENCE = 50.0
_SMALL_READ = 32 * 1024


class SocketCarrier:
    """A Carrier that owns the socket of a finished upgrade. It is also that socket's events."""

    on_writable: Callable[[], object]
    call_soon: Callable[[Callable[[], object]], object]
    has_descriptor = True

    def __init__(self, attempt: Attempt, transport: str, secured: Secured, muxer: str) -> None:
        sock, upgrade, protocol, layer = secured
        try:
            self.local_address, self.remote_address = sock.getsockname(), sock.getpeername()
        except OSError as error:
            raise hung_up() from error
        self.transport, self.security = transport, SECURITY_NAMES[protocol]
        self.remote, self.is_inbound = layer.remote, not attempt.initiator
        self._runtime, self._socket, self._stack = attempt.config.runtime, sock, upgrade.stack
        self.muxer: yamux.Yamux | mplex.Mplex = (
            mplex.Mplex()
            if muxer == mplex.PROTOCOL_ID
            else yamux.Yamux(
                initiator=attempt.initiator,
                clock=self._runtime.now,
                max_growth=attempt.config.max_window_growth,
            )
        )
        self._state, self.writable = CarrierState.NEW, False
        self._early_data = upgrade.received
        self._output: SocketOutput | None = None
        self._failure: P2PIdentError | None = None
        self._is_running = self.is_flush_due = False
        self.activity = self._unsent = self._received = self._written = 0
        # As they were at the last tick.
        self._seen_activity = self._seen_written = self._seen_queue = 0
        self._silent_for = self._quiet_for = 0.0

    def _move(self, event: CarrierEvent) -> None:
        before, self._state = self._state, self._state.after(event)
        self.writable = self._state is CarrierState.OPEN
        if self._state is CarrierState.LEAVING and before is not CarrierState.LEAVING:
            self._send_go_away()

    async def run(self) -> None:
        self._is_running = True
        try:
            if self._state is not CarrierState.ABORTED:
                await self._runtime.run_socket(self._socket, self)
        except ConnectionError:  # a reset tells no more than an end does
            pass
        finally:
            was_open = self._state in (CarrierState.OPEN, CarrierState.FULL)
            self._output = None
            self._move(CarrierEvent.ABORT)
            self._socket.close()
        if self._failure is not None:
            raise self._failure
        if was_open:
            self._stack.receive_eof()
            if not (self._received or self.is_inbound):
                raise ConnectionFailed(
                    "the peer closed the connection right after the handshake",
                    "check that it admits our ID and key type",
                )

    def connection_made(self, output: SocketOutput) -> None:
        self._output = output
        if self._state is CarrierState.ABORTED:
            output.abort()
            return
        self._move(CarrierEvent.START)
        self.data_received(b"")  # what came along with the handshake's last message
        self.on_writable()

    def data_received(self, data: Buffer) -> None:
        pieces, self._early_data = self._early_data, []
        self.activity += 1
        if self.is_flush_due:  # so that the answers to many reads cannot pile up
            self.flush_now()
        self.is_flush_due = True  # it is asked for below, behind the tasks that this wakes
        try:
            try:
                self._stack.receive(data, pieces)
            finally:  # what came before a damaged message is valid
                self._received += len(pieces)
                # go-libp2p encrypts each small frame apart. One copy is cheaper than many calls.
                self.muxer.receive([b"".join(pieces)] if len(data) < _SMALL_READ else pieces)
        except P2PIdentError as error:
            self._failure = self._failure or error
        finally:
            self.is_flush_due = False
        try:
            if own := self._stack.data_to_send():
                self._write(own)
        except P2PIdentError:  # a layer that has failed sends nothing
            pass
        if self._failure is not None or self._stack.peer_closed:
            self.abort()
        elif self.muxer.outgoing:
            self.flush()

    def flush(self) -> None:
        if self.muxer.queued >= yamux.MAX_FRAME_SIZE:
            self.flush_now()
        elif not self.is_flush_due and self._output is not None:
            self.is_flush_due = True
            self.call_soon(self._flush_due)

    def _flush_due(self) -> None:
        self.on_writable()
        self.flush_now()

    def flush_now(self) -> None:
        self.is_flush_due = False
        if self.muxer.outgoing and self._output is not None:
            data = self.muxer.data_to_send()
            try:
                if self.writable or self._state is CarrierState.FULL:
                    self._write(self._stack.send(data))
            except P2PIdentError as error:
                self._fail(error)

    def _write(self, data: bytes) -> None:
        if not self.writable:
            if self._state is not CarrierState.FULL:
                return
            self._unsent += len(data)
        assert self._output is not None
        self._written += len(data)
        self._output.write(data)
        if self._unsent > MAX_UNSENT:
            cause = f"the peer has left more than {MAX_UNSENT:,} bytes of our answers unread"
            self._fail(LimitExceeded(cause, "do not trust this peer"))

    def pause_writing(self) -> None:
        self._move(CarrierEvent.PAUSE)

    def resume_writing(self) -> None:
        self._move(CarrierEvent.RESUME)
        self._unsent = 0
        self.activity += 1
        self.on_writable()

    @property
    def is_sending(self) -> bool:
        return self.muxer.awaits_pong or self._state is CarrierState.FULL or self._seen_queue > 0

    def tick(self) -> None:
        written, self._seen_written = self._written - self._seen_written, self._written
        if self._output is not None and (written or self._seen_queue):
            # On a slow link, a ping waits behind our data, and only the system sees progress.
            queue = self._output.get_write_buffer_size() + sockets.unacknowledged(self._socket)
            before, self._seen_queue = self._seen_queue, queue
            self.activity += before > 0 and self._seen_queue != before + written
        self._silent_for = self._silent_for + TICK if self.activity == self._seen_activity else 0
        self._quiet_for = 0 if written else self._quiet_for + TICK
        self._seen_activity = self.activity
        if self._silent_for >= MAX_SILENCE:
            cause = f"the peer stopped answering, and has been silent for {MAX_SILENCE:g} s"
            self._fail(PeerSilent(cause, "check that it is running, and connect again"))
        elif self._silent_for >= PING_INTERVAL or self._quiet_for >= PING_INTERVAL:
            self.muxer.ping()
            self.flush_now()

    def close(self) -> None:
        self._move(CarrierEvent.CLOSE)

    def _send_go_away(self) -> None:
        assert self._output is not None
        self.muxer.close()
        with contextlib.suppress(P2PIdentError):
            self._output.write(self._stack.send(self.muxer.data_to_send()) + self._stack.close())
        self._output.write_eof()

    def _fail(self, error: P2PIdentError) -> None:
        self._failure = self._failure or error
        self.abort()

    def abort(self) -> None:
        self.flush_now()
        self._move(CarrierEvent.ABORT)
        if self._output is not None:
            self._output.abort()
        elif not self._is_running:
            self._socket.close()
