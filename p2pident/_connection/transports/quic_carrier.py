"""A QUIC session on an event loop, and dialling one."""

import functools
import socket
from collections.abc import Callable

from p2pident._connection import sockets
from p2pident._connection.address import QUIC, Address
from p2pident._connection.config import Attempt
from p2pident._connection.runtime import Runtime, race
from p2pident._connection.transports.quic_socket import (
    DATAGRAM_LOST,
    MAX_DATAGRAM_SIZE,
    READS_AT_ONCE,
    SocketAddress,
    enlarge_buffers,
)
from p2pident._protocols.proof import VerifiedPeer
from p2pident._protocols.quic.engine import TIMER_GRANULARITY
from p2pident._protocols.quic.session import QuicContext, QuicSession, context_for, has_context
from p2pident.errors import HandshakeError

# On Trio, to read an answer, close its stream and write to the next takes this many of the loop.
_TURNS_TO_ANSWER = 4


async def load_context(attempt: Attempt) -> QuicContext:
    signer = attempt.config.signer
    return await attempt.ask_signer(lambda: context_for(signer), has_context(signer))


class QuicCarrier:
    """A Carrier: it sends a session's datagrams and keeps its timer."""

    transport, security = QUIC, "tls"
    is_inbound, has_descriptor = True, False
    writable = True  # each stream's window takes congestion into account
    is_flush_due = False
    call_soon: Callable[[Callable[[], object]], object]

    def __init__(
        self,
        runtime: Runtime,
        session: QuicSession,
        send: Callable[[bytes, SocketAddress], object],
        local_address: SocketAddress,
    ) -> None:
        self.muxer, self.local_address = session, local_address
        self._runtime, self._send = runtime, send
        self._changed, self.activity = runtime.event(), 0
        self.on_writable: Callable[[], object] = lambda: None

    @property
    def remote(self) -> VerifiedPeer:
        return self.muxer.remote

    @property
    def remote_address(self) -> SocketAddress:
        return tuple(self.muxer.remote_address)

    @property
    def is_sending(self) -> bool:
        return not self.muxer.is_flushed

    def tick(self) -> None:
        """QUIC has timers of its own for this."""

    def receive(self, datagram: bytes, source: SocketAddress) -> None:
        self.activity += 1
        self.muxer.receive(datagram, source)
        self.flush()

    def close(self) -> None:
        self.muxer.close()
        self.flush()

    def flush(self) -> None:
        self._changed.set()

    def flush_now(self) -> None:
        """The session has copied what it was given."""

    def _transmit(self) -> None:
        for datagram, address in self.muxer.datagrams_to_send():
            self._send(datagram, address)

    async def _let_program_answer(self) -> None:
        """One packet can then carry the acknowledgement and the answer, for half the cost."""
        deadline = self._runtime.now() + TIMER_GRANULARITY  # a busy loop's turns are long
        for _ in range(_TURNS_TO_ANSWER):
            await self._runtime.sleep(0)
            if self._runtime.now() > deadline:
                break
        self.muxer.deliver()

    async def _run_until(self, is_done: Callable[[], bool]) -> None:
        session, runtime = self.muxer, self._runtime
        while True:
            if session.deliver():
                await self._let_program_answer()
            self.on_writable()
            self._changed = runtime.event()
            self._transmit()
            if session.ended or is_done():
                return
            due = session.timer()
            delay = due - runtime.now()
            async with runtime.move_on_after(max(delay, TIMER_GRANULARITY) if delay > 0 else 0):
                await self._changed.wait()
            if due <= runtime.now() and session.timer() <= runtime.now():
                session.handle_timer()

    async def handshake(self) -> None:
        """Return once the peer has proved itself."""
        await self._run_until(lambda: self.muxer.established)
        if not self.muxer.established:
            raise self.muxer.failure or HandshakeError("the handshake was ended", "connect again")

    async def run(self) -> None:
        """Return when either end has closed the connection in good order, or else raise why."""
        try:
            await self._run_until(lambda: False)
        finally:
            self.abort()
        if self.muxer.failure is not None:
            raise self.muxer.failure

    def abort(self, code: int = 0) -> None:
        """Tell the peer that the connection is over, without waiting for anything."""
        self.muxer.abort(code)
        self._transmit()
        self.flush()


class DialedCarrier(QuicCarrier):
    """A connection with a socket of its own, which is connected so that ICMP errors reach it."""

    is_inbound, has_descriptor = False, True

    def __init__(self, runtime: Runtime, session: QuicSession, sock: socket.socket) -> None:
        super().__init__(runtime, session, self._send_to_peer, sock.getsockname())
        self._socket, self._is_reading = sock, False
        self._unreachable: OSError | None = None

    def _send_to_peer(self, datagram: bytes, _address: SocketAddress) -> None:
        try:
            self._socket.send(datagram)
        except OSError as error:
            self._note_error(error)

    def _note_error(self, error: OSError) -> None:
        if self.muxer.established:
            if isinstance(error, ConnectionError):
                self.muxer.port_unreachable()
        elif not isinstance(error, BlockingIOError) and error.errno not in DATAGRAM_LOST:
            self._unreachable = error
            self.flush()

    async def _read(self) -> None:
        sock, peer = self._socket, self.muxer.remote_address
        while True:
            await self._runtime.wait_readable(sock)
            try:
                for _ in range(READS_AT_ONCE):
                    self.receive(sock.recv(MAX_DATAGRAM_SIZE), peer)
            except OSError as error:
                self._note_error(error)
            self.flush()

    async def _run_until(self, is_done: Callable[[], bool]) -> None:
        self._is_reading = True
        try:
            async with self._runtime.task_group() as tasks:
                tasks.start(self._read)
                await super()._run_until(lambda: is_done() or self._unreachable is not None)
        finally:
            self._is_reading = False
        if self._unreachable is not None:
            raise self._unreachable

    def abort(self, code: int = 0) -> None:
        super().abort(code)
        if not self._is_reading:  # otherwise `run` is about to end, and calls this again
            self._socket.close()


async def _dial_endpoint(
    attempt: Attempt, context: QuicContext, endpoint: sockets.Endpoint
) -> QuicCarrier:
    config = attempt.config
    sock = sockets.new_socket(config.runtime, endpoint, socket.SOCK_DGRAM)
    try:
        sock.setblocking(False)
        enlarge_buffers(sock)
        sock.connect(endpoint.address)
        session = QuicSession(
            context,
            sock.getpeername(),
            config.runtime.now,
            expect=attempt.expect,
            max_growth=config.max_window_growth,
            allowed_types=config.allowed_types,
        )
        carrier = DialedCarrier(config.runtime, session, sock)
    except BaseException:
        sock.close()
        raise
    try:
        await carrier.handshake()
    except BaseException:
        carrier.abort()
        raise
    return carrier


async def dial(attempt: Attempt, address: Address) -> QuicCarrier:
    """A connection to whichever of the name's addresses proves itself first. Set a timeout."""
    config, context = attempt.config, await load_context(attempt)
    with sockets.reaching(address):
        endpoints = await sockets.resolve(config.runtime, address)
        attempts = [functools.partial(_dial_endpoint, attempt, context, each) for each in endpoints]
        return await race(config.runtime, attempts, lambda carrier: carrier.abort())
