"""Host: our end of any number of connections, in either direction. It runs their handlers."""

import functools
from collections.abc import Awaitable, Callable, Mapping, Sequence
from dataclasses import dataclass
from typing import Any, Generic, TypeVar

from p2pident._connection import peer_log, ping, sockets, ticker
from p2pident._connection.address import Address
from p2pident._connection.budget import MAX_BUFFERED, Budget, check_limit
from p2pident._connection.carrier import Carrier
from p2pident._connection.config import UpgradeConfig
from p2pident._connection.connection import BaseConnection
from p2pident._connection.delivery import Break
from p2pident._connection.identify import IdentifyService
from p2pident._connection.peer_log import Event
from p2pident._connection.runtime import Runtime, TaskGroup
from p2pident._connection.session import Session
from p2pident._connection.states import SessionState
from p2pident._connection.stream import MuxedStream
from p2pident._protocols import identify
from p2pident._protocols.multistream import check_protocol_id
from p2pident._version import __version__
from p2pident.errors import InvalidArgument, LimitExceeded
from p2pident.ids import PeerId

AGENT = f"p2pident/{__version__}"
MAX_AGENT_SIZE = 256

ConnectionT = TypeVar("ConnectionT", bound=BaseConnection)


@dataclass(frozen=True)
class Binding(Generic[ConnectionT]):
    """What `net` and `aio` each bring to a Host."""

    runtime: Runtime
    connection_type: type[ConnectionT]
    # Calls a user's handler with the loop's own stream types.
    call_handler: Callable[[Any, MuxedStream, ConnectionT], Awaitable[object]]
    call_watcher: Callable[[Any, ConnectionT], Awaitable[object]]  # a user's `on_connection`


@dataclass(frozen=True, kw_only=True)
class HostOptions:
    handlers: Mapping[str, Any] | None = None
    agent: str = AGENT
    on_connection: Callable[[Any], object] | None = None
    max_connections: int | None = None
    max_buffered: int = MAX_BUFFERED

    def __post_init__(self) -> None:
        handlers, agent = self.handlers or {}, self.agent
        if not (isinstance(handlers, Mapping) and all(map(callable, handlers.values()))):
            raise InvalidArgument(
                "the handlers are not a dict of protocol IDs and functions",
                'pass one such as {"/echo/1.0.0": echo}, or {} for none',
            )
        for name in handlers:
            check_protocol_id(name)
        if not (isinstance(agent, str) and agent.isprintable() and len(agent) <= MAX_AGENT_SIZE):
            raise InvalidArgument(
                f"`agent=` is not printable text of up to {MAX_AGENT_SIZE} characters",
                'pass one such as "my-node/1.0"',
            )
        if not (self.on_connection is None or callable(self.on_connection)):
            raise InvalidArgument("`on_connection=` is no function", "pass the function itself")
        check_limit("max_buffered", self.max_buffered)
        check_limit("max_connections", 1 if self.max_connections is None else self.max_connections)


class Host(Generic[ConnectionT]):
    """The SessionOwner of all its sessions. Use it in a `with` block, inside that of `tasks`."""

    def __init__(
        self,
        binding: Binding[ConnectionT],
        config: UpgradeConfig,
        options: HostOptions,
        tasks: TaskGroup,
        bound: Sequence[Address] = (),
        announced: tuple[bytes, ...] | None = None,
    ) -> None:
        self.runtime, self.tasks, self.is_ending = config.runtime, tasks, False
        self._binding, self._on_connection = binding, options.on_connection
        self._handlers = dict(options.handlers or {})
        self.protocols = frozenset({identify.PROTOCOL_ID, ping.PROTOCOL_ID, *self._handlers})
        self._identify = IdentifyService(config, options.agent, self.protocols, bound, announced)
        descriptors = sockets.descriptor_limit(self.runtime)
        self._budget = Budget(
            descriptors, options.max_connections, options.max_buffered, self._shed
        )
        self.charge: Callable[[int], None] = self._budget.charge_data
        self.sessions: dict[Session, ConnectionT] = {}  # until each has ended
        self.open_by_peer: dict[PeerId, dict[Session, ConnectionT]] = {}
        # What to log at the next tick, so that a peer can cause one line a second at most.
        self._lossy: dict[Session, None] | None = {}
        self._limited: set[Session] = set()

    def log(self, event: Event, session: Session, detail: str) -> None:
        peer_id = session.carrier.remote.peer_id
        peer_log.log(self.runtime.logger, event, session.remote_address, peer_id, detail)

    # Connections

    def _attach(self, carrier: Carrier) -> ConnectionT:
        """Take on a connection. The caller must `run` its session, and then `_detach` it."""
        session = Session(self, carrier)
        connection = self.sessions[session] = self._binding.connection_type(session)
        self.open_by_peer.setdefault(connection.remote_peer_id, {})[session] = connection
        self.log(Event.CONNECTED, session, "inbound" if carrier.is_inbound else "outbound")
        self._budget.add(session)
        if self._on_connection is not None and session.state is SessionState.OPEN:
            self._start(session, None, functools.partial(self._watch, connection))
        return connection

    def _detach(self, session: Session) -> None:
        """Its handlers go on, as they may have data left to read."""
        session.abort()
        del self.sessions[session]
        self._budget.update(session)
        self.log(Event.DISCONNECTED, session, session.failure.cause if session.failure else "")

    def adopt(self, carrier: Carrier) -> ConnectionT:
        """Run a connection in a task of its own."""
        session = (connection := self._attach(carrier))._session
        self.tasks.start(session.run, functools.partial(self._detach, session))
        return connection

    async def serve(self, carrier: Carrier) -> None:
        """Run a connection in the caller's task."""
        if not self.is_ending:
            session = self._attach(carrier)._session
            try:
                await session.run()
            finally:
                self._detach(session)

    def note_closing(self, session: Session) -> None:
        del (others := self.open_by_peer[peer_id := session.carrier.remote.peer_id])[session]
        if not others:
            del self.open_by_peer[peer_id]

    def _shed(self, session: Session, limit: str, with_handlers: bool) -> None:
        cause = f"this node is at its limit of {limit}, and this source holds the most"
        self.log(Event.LIMITED, session, cause)
        error, was_live = LimitExceeded(cause, "raise the limit"), session.failure is None
        streams = session.streams
        session.abort(error)
        if with_handlers:
            for stream in streams:
                stream.fail(error, Break.OURS)
            # `on_connection` has yet to see the end of a live connection.
            for key in [each for each in session.handlers if each or not was_live]:
                session.handlers.pop(key)()

    # Time and the log

    def note_loss(self, session: Session) -> None:
        if self._lossy is None:
            self._log_loss(session)
        else:
            self._lossy[session] = None

    def note_limit(self, session: Session, limit: str) -> None:
        if session not in self._limited:
            self._limited.add(session)
            self.log(Event.LIMITED, session, f"a stream was reset, past the limit of {limit}")

    def _log_loss(self, session: Session) -> None:
        if loss := session.deliveries.take_loss():
            self.log(Event.UNDELIVERED, session, loss.cause)

    def _tick(self) -> None:
        self._limited.clear()
        if self._lossy:
            for session in [each for each in self._lossy if not each.waiters]:
                del self._lossy[session]
                self._log_loss(session)
        for session in list(self.sessions):
            session.tick()

    # Handlers

    def _start(
        self, session: Session, stream: MuxedStream | None, function: Callable[[], Any]
    ) -> None:
        def finish() -> None:
            session.handlers.pop(stream, None)
            if session.failure is None:
                session.start_waiting()
            else:
                self._budget.update(session)

        session.handlers[stream] = self.tasks.start(function, finish)
        self._budget.charge_handler()

    async def _watch(self, connection: ConnectionT) -> None:
        try:
            await self._binding.call_watcher(self._on_connection, connection)
        except Exception as error:
            self._log_failure("on_connection", connection, error, connection.is_closed)

    def serve_stream(self, session: Session, stream: MuxedStream) -> None:
        if stream.name == ping.PROTOCOL_ID and (
            sum(map(_is_open_ping, session.handlers)) >= ping.MAX_STREAMS
        ):
            session.refuse(stream, f"{ping.MAX_STREAMS} ping streams")
        else:
            self._start(
                session, stream, functools.partial(self._handle, stream, self.sessions[session])
            )

    async def _handle(self, stream: MuxedStream, connection: ConnectionT) -> None:
        protocol = stream.name
        try:
            if protocol in self._handlers:
                await self._binding.call_handler(self._handlers[protocol], stream, connection)
                return
            stream.report_no_loss()
            if protocol == ping.PROTOCOL_ID:
                await ping.answer(stream)
            else:
                await self._identify.answer(stream, connection._session.carrier)
            stream.close()
        except BaseException as error:
            has_broken = stream.read_error is not None or stream.write_error is not None
            if stream.state.is_ended:  # all that it meant to send is on its way
                stream.close()
            elif not connection.is_closed:  # else the connection's end resets it
                stream.reset()
            if not isinstance(error, Exception):
                raise
            self._log_failure(f"the handler of {protocol}", connection, error, has_broken)

    def _log_failure(
        self, what: str, connection: ConnectionT, error: Exception, has_broken: bool
    ) -> None:
        _, other = ExceptionGroup("", [error]).split(self.runtime.broken_error)
        logger, peer = self.runtime.logger, connection.remote_peer_id
        if has_broken and other is None:
            logger.info("%s ended, as a stream of %s broke: %s", what, peer, error)
        else:
            logger.error("%s failed for %s", what, peer, exc_info=error)

    # The end

    def begin_closing(self) -> None:
        """Open streams are cut before their handlers are cancelled, so that none ends cleanly."""
        self.is_ending = True
        for session in list(self._budget.sessions):
            for stream in session.handlers:
                if stream is not None and not stream.state.is_ended:
                    stream.report_no_loss()
            session.close()
            for stream, cancel in list(session.handlers.items()):
                if stream is not None:
                    cancel()

    async def close(self) -> None:
        self.begin_closing()
        for session in list(self.sessions):
            await session.ended.wait()

    def __enter__(self) -> "Host[ConnectionT]":
        self._stop_ticking = ticker.subscribe(self.runtime, self._tick)
        return self

    def __exit__(self, *_: object) -> None:
        """End whatever is left at once, and log what that has lost."""
        self._stop_ticking()
        self.is_ending = True
        for session in list(self.sessions):
            session.abort()
        lossy, self._lossy = self._lossy or {}, None
        for session in lossy:
            self._log_loss(session)


def _is_open_ping(stream: MuxedStream | None) -> bool:
    return stream is not None and stream.name == ping.PROTOCOL_ID and stream.state.expects_data
