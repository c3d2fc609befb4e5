"""Accepting peers. Whatever a client or its handler does, it costs only that connection."""

import asyncio
import contextlib
import inspect
import logging
import socket
from collections.abc import Callable, Collection, Coroutine, Sequence
from typing import TYPE_CHECKING, Any, Self

from p2pident._connection.reception import DEFAULT_ADDRESS, MAX_HANDSHAKES, Admit, Reception
from p2pident._connection.slots import Client
from p2pident._connection.upgrade import HANDSHAKE_TIMEOUT, Session, Terms
from p2pident.aio import tcp
from p2pident.aio.streams import open_streams
from p2pident.errors import KeyClosed
from p2pident.handshake import Extensions
from p2pident.keys import KeyType, Signer

if TYPE_CHECKING:
    from multiaddr import Multiaddr

Handler = Callable[[asyncio.StreamReader, asyncio.StreamWriter], object]

# How long a server that is closing lets a peer take what its handler had written.
_LAST_WRITES = 2.0

_logger = logging.getLogger("p2pident.aio")


class Server:
    """A server that is accepting peers. Get one from `start_server`."""

    def __init__(
        self, terms: Terms, handler: Handler, admit: Admit | None, max_handshakes: int
    ) -> None:
        self._loop, self._handler = asyncio.get_running_loop(), handler
        self._reception = Reception(
            terms, admit, max_handshakes, _logger, self._loop.time, self._set_alarm
        )
        self._addresses: list[Multiaddr] = []
        self._tasks: set[asyncio.Task[None]] = set()
        self._alarm: asyncio.TimerHandle | None = None
        self._closing = asyncio.Event()
        self._failure: Exception | None = None

    @property
    def addresses(self) -> "list[Multiaddr]":
        """The bound addresses, each with our `/p2p/` ID."""
        return list(self._addresses)

    def close(self) -> None:
        """Stop accepting, cancel the handlers, and end every connection."""
        if not self._closing.is_set():
            self._closing.set()
            if self._alarm is not None:
                self._alarm.cancel()
            for task in self._tasks:
                task.cancel()

    async def wait_closed(self) -> None:
        """Wait for `close`, and then until no task or socket is left."""
        await self._closing.wait()
        if others := self._tasks - {asyncio.current_task()}:
            await asyncio.wait(others)

    async def serve_forever(self) -> None:
        """Wait for `close`; to cancel this closes the server too. Raises KeyClosed."""
        async with self:
            await self._closing.wait()
        if self._failure is not None:
            raise self._failure

    async def __aenter__(self) -> Self:
        return self

    async def __aexit__(self, *_: object) -> None:
        self.close()
        await self.wait_closed()

    async def _open(self, address: object) -> None:
        with contextlib.ExitStack() as on_failure:
            bound = await self._reception.open(address, self._loop.getaddrinfo, on_failure)
            on_failure.pop_all()
        self._addresses = list(bound.values())
        for listener in bound:
            self._spawn(self._accept_forever(listener), listener)

    def _spawn(self, work: Coroutine[Any, Any, None], sock: socket.socket) -> asyncio.Task[None]:
        # Not in the task, since one that is cancelled before its first step runs no `finally`.
        def clean_up(task: asyncio.Task[None]) -> None:
            self._tasks.remove(task)
            sock.close()

        self._tasks.add(task := self._loop.create_task(work))
        task.add_done_callback(clean_up)
        return task

    def _set_alarm(self, when: float) -> None:
        if self._alarm is not None:
            self._alarm.cancel()
        if not self._closing.is_set():
            self._alarm = self._loop.call_at(when, self._reception.lobby.on_alarm)

    def _report(self, message: str, error: Exception) -> None:
        self._loop.call_exception_handler({"message": f"p2pident: {message}", "exception": error})

    def _fail(self, error: Exception) -> None:
        self._report("the server has stopped", error)
        self._failure = error
        self.close()

    async def _accept_forever(self, listener: socket.socket) -> None:
        def attend(sock: socket.socket, client: Client) -> None:
            task = self._spawn(self._attend(sock, client), sock)
            task.add_done_callback(lambda _: self._reception.lobby.leave(client))
            client.cancel = task.cancel

        try:
            while True:
                await tcp.wait_for_clients(listener)
                if pause := self._reception.accept(listener, attend):
                    await asyncio.sleep(pause)
        except OSError as error:
            self._fail(error)

    async def _attend(self, sock: socket.socket, client: Client) -> None:
        try:
            if session := await self._reception.welcome(client, tcp.wire_of(sock), asyncio.Event()):
                await self._converse(sock, session)
        except KeyClosed as error:
            self._fail(error)
        except Exception as error:
            self._report("unhandled exception while admitting a peer", error)

    async def _converse(self, sock: socket.socket, session: Session) -> None:
        reader, writer, protocol = await open_streams(sock, session)
        transport = protocol.transport
        try:
            try:
                if inspect.isawaitable(work := self._handler(reader, writer)):
                    await work
            except Exception as error:
                if isinstance(error, ConnectionError) and protocol.lost.is_set():
                    _logger.info("a connection broke: %s", error)
                else:
                    self._report("unhandled exception in a handler", error)
                transport.close()
            # The handler may have passed its writer on. If not, asyncio closes it as it goes.
            del writer
            await protocol.lost.wait()
        finally:
            try:
                if transport.is_closing():
                    with contextlib.suppress(TimeoutError):
                        async with asyncio.timeout(_LAST_WRITES):
                            await protocol.lost.wait()
            finally:
                transport.abort()
                await protocol.lost.wait()


async def start_server(
    identity: Signer,
    handler: Handler,
    address: "Multiaddr | str | Sequence[Multiaddr | str]" = DEFAULT_ADDRESS,
    *,
    admit: Admit | None = None,
    allowed_types: Collection[KeyType] | None = None,
    prologue: bytes = b"",
    extensions: Extensions | None = None,
    static_from_identity: bool = False,
    handshake_timeout: float = HANDSHAKE_TIMEOUT,
    max_handshakes: int = MAX_HANDSHAKES,
) -> Server:
    """Run `handler(reader, writer)` for each peer that proves itself and that `admit` accepts.

    The options and errors are those of `serve`. A handler closes its writer, or passes it on. Its
    exception goes to the loop's exception handler, and ends only that connection.
    """
    terms = Terms(
        identity,
        False,
        None,
        allowed_types,
        prologue,
        extensions,
        static_from_identity,
        handshake_timeout,
    )
    server = Server(terms, handler, admit, max_handshakes)
    await server._open(address)
    return server
