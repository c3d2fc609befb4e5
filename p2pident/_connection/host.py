"""Host: our end of any number of connections. It gives each new stream to its handler."""

import functools
from collections.abc import Awaitable, Callable, Mapping, Sequence
from dataclasses import dataclass
from typing import Any, Generic, TypeVar

from p2pident._connection import ping
from p2pident._connection.carrier import Carrier
from p2pident._connection.config import WITH_YAMUX, UpgradeConfig, security_protocols
from p2pident._connection.connection import BaseConnection
from p2pident._connection.identify import IdentifyService
from p2pident._connection.runtime import Runtime, TaskGroup
from p2pident._connection.session import Session
from p2pident._connection.stream import MuxedStream
from p2pident._protocols import identify
from p2pident._protocols.multistream import check_protocol_id
from p2pident._protocols.muxer import MAX_INBOUND_STREAMS
from p2pident._version import __version__
from p2pident.errors import InvalidArgument
from p2pident.keys import Signer

AGENT = f"p2pident/{__version__}"
MAX_AGENT_SIZE = 256
# For one connection. A handler may outlive its stream, so the muxer's limit does not bound them.
MAX_RUNNING_HANDLERS = 2 * MAX_INBOUND_STREAMS

ConnectionT = TypeVar("ConnectionT", bound=BaseConnection)


@dataclass(frozen=True)
class Binding(Generic[ConnectionT]):
    """What `net` and `aio` each bring to a Host."""

    runtime: Runtime
    connection_type: type[ConnectionT]
    # Calls a user's handler with the loop's own stream types.
    call_handler: Callable[[Any, MuxedStream, ConnectionT], Awaitable[object]]

    def new_host(
        self,
        signer: Signer,
        handlers: Mapping[str, Any] | None,
        agent: str,
        security: str | Sequence[str] | None,
        **options: Any,
    ) -> "Host[ConnectionT]":
        config = UpgradeConfig(
            runtime=self.runtime,
            signer=signer,
            security=security_protocols(security, initiator=options["initiator"]),
            extensions=WITH_YAMUX,
            **options,
        )
        return Host(self, config, _checked_handlers(handlers), agent)


def _checked_handlers(handlers: Mapping[str, Any] | None) -> dict[str, Any]:
    if handlers is not None and not (
        isinstance(handlers, Mapping) and all(map(callable, handlers.values()))
    ):
        raise InvalidArgument(
            "the handlers are not a dict of protocol IDs and functions",
            'pass one such as {"/echo/1.0.0": echo}, or {} for none',
        )
    return {check_protocol_id(name): handler for name, handler in (handlers or {}).items()}


class Host(Generic[ConnectionT]):
    """Set `tasks`, in which the handlers run, before the first call of `attach`."""

    tasks: TaskGroup

    def __init__(
        self,
        binding: Binding[ConnectionT],
        config: UpgradeConfig,
        handlers: dict[str, Any],
        agent: str,
    ) -> None:
        if not (isinstance(agent, str) and agent.isprintable() and len(agent) <= MAX_AGENT_SIZE):
            raise InvalidArgument(
                f"`agent=` is not printable text of up to {MAX_AGENT_SIZE} characters",
                'pass one such as "my-node/1.0"',
            )
        self.config, self._runtime = config, config.runtime
        self._binding, self._handlers = binding, handlers
        self._protocols = {identify.PROTOCOL_ID, ping.PROTOCOL_ID, *self._handlers}
        self.identify = IdentifyService(config, agent, self._protocols)
        # For each connection, the streams whose handlers run, and the calls that cancel those.
        self.sessions: dict[Session, dict[MuxedStream, Callable[[], object]]] = {}

    def attach(self, carrier: Carrier) -> tuple[Session, ConnectionT]:
        """Take on a connection. The caller must `run` the session, and then `detach` it."""

        def on_stream(stream: MuxedStream, protocol: str) -> None:
            is_ping = protocol == ping.PROTOCOL_ID
            if len(running) >= MAX_RUNNING_HANDLERS or (
                is_ping and sum(map(_is_open_ping, running)) >= ping.MAX_STREAMS
            ):
                stream.reset()
            else:
                handle = functools.partial(self._handle, stream, protocol, connection, carrier)
                running[stream] = self.tasks.start(handle, lambda: running.pop(stream))

        session = Session(self._runtime, carrier, self._protocols, on_stream)
        connection = self._binding.connection_type(session)
        running = self.sessions[session] = {}
        return session, connection

    def detach(self, session: Session) -> None:
        """Its handlers go on, as they may have data left to read."""
        session.abort()
        del self.sessions[session]

    async def _handle(
        self, stream: MuxedStream, protocol: str, connection: ConnectionT, carrier: Carrier
    ) -> None:
        try:
            if protocol in self._handlers:
                await self._binding.call_handler(self._handlers[protocol], stream, connection)
                return
            if protocol == ping.PROTOCOL_ID:
                await ping.answer(stream)
            else:
                await self.identify.answer(stream, carrier)
            stream.close()
        except BaseException as error:
            has_broken = stream.read_error is not None or stream.write_error is not None
            if not stream.is_closed:  # else all that it meant to send is on its way
                stream.reset()
            if not isinstance(error, Exception):
                raise
            _, other = ExceptionGroup("", [error]).split(self._runtime.broken_error)
            logger, peer = self._runtime.logger, connection.remote_peer_id
            if has_broken and other is None:
                logger.info("a %s stream of %s broke: %s", protocol, peer, error)
            else:
                logger.error("the handler of %s failed for %s", protocol, peer, exc_info=error)

    async def close(self) -> None:
        """Cancel the handlers, and close all connections at once."""
        sessions = list(self.sessions)
        for running in self.sessions.values():
            for cancel in running.values():
                cancel()
        for session in sessions[1:]:
            self.tasks.start(session.close)
        for session in sessions[:1]:
            await session.close()
        for session in sessions[1:]:
            await session.ended.wait()


def _is_open_ping(stream: MuxedStream) -> bool:
    return stream.protocol == ping.PROTOCOL_ID and not (stream.at_eof or stream.read_error)
