"""Accepting peers. Whatever a client does, it costs only its own connection."""

import contextlib
import logging
import socket
from collections.abc import Awaitable, Callable, Collection, Sequence
from typing import TYPE_CHECKING, NoReturn

import trio

from p2pident._connection.reception import DEFAULT_ADDRESS, MAX_HANDSHAKES, Admit, Reception
from p2pident._connection.slots import Client
from p2pident._connection.upgrade import HANDSHAKE_TIMEOUT, Terms
from p2pident.handshake import Extensions
from p2pident.keys import KeyType, Signer
from p2pident.net.link import link_to
from p2pident.net.stream import SecureStream

if TYPE_CHECKING:
    from multiaddr import Multiaddr
    from trio import TaskStatus  # type: ignore[attr-defined, unused-ignore]

_logger = logging.getLogger("p2pident.net")


class _Server:
    def __init__(
        self,
        terms: Terms,
        handler: Callable[[SecureStream], Awaitable[object]],
        admit: Admit | None,
        max_handshakes: int,
    ) -> None:
        self._handler, self._alarm = handler, trio.CancelScope()
        self.reception = Reception(
            terms, admit, max_handshakes, _logger, trio.current_time, self._set_alarm
        )

    def _set_alarm(self, deadline: float) -> None:
        self._alarm.deadline = deadline

    async def keep_time(self) -> None:
        while True:
            with self._alarm:
                await trio.sleep_forever()
            self._alarm = trio.CancelScope()
            self.reception.lobby.on_alarm()

    async def accept_forever(self, listener: socket.socket, nursery: trio.Nursery) -> None:
        def attend(sock: socket.socket, client: Client) -> None:
            scope = trio.CancelScope()
            client.cancel = scope.cancel
            nursery.start_soon(self._attend, sock, client, scope)

        while True:
            await trio.lowlevel.wait_readable(listener.fileno())
            if pause := self.reception.accept(listener, attend):
                await trio.sleep(pause)

    async def _attend(self, sock: socket.socket, client: Client, scope: trio.CancelScope) -> None:
        with trio.socket.from_stdlib_socket(sock) as connected, scope:
            link = link_to(trio.SocketStream(connected))
            try:
                if session := await self.reception.welcome(client, link.wire, trio.Event()):
                    await self._handler(SecureStream(link, session))
            except* trio.BrokenResourceError as broken:
                _logger.info("a connection broke: %s", broken.exceptions[0])


async def serve(
    identity: Signer,
    handler: Callable[[SecureStream], Awaitable[object]],
    address: "Multiaddr | str | Sequence[Multiaddr | str]" = DEFAULT_ADDRESS,
    *,
    admit: Admit | None = None,
    allowed_types: Collection[KeyType] | None = None,
    prologue: bytes = b"",
    extensions: Extensions | None = None,
    static_from_identity: bool = False,
    handshake_timeout: float = HANDSHAKE_TIMEOUT,
    max_handshakes: int = MAX_HANDSHAKES,
    task_status: "TaskStatus[list[Multiaddr]]" = trio.TASK_STATUS_IGNORED,
) -> NoReturn:
    """Run `handler` for each peer that proves itself and that `admit` accepts, until cancelled.

    `nursery.start` returns the bound addresses, each with our `/p2p/` ID. A stream is closed when
    its handler returns. A trio.BrokenResourceError from a handler ends that connection; any other
    exception ends the server, as elsewhere in Trio. Raises InvalidAddress or ConnectionFailed.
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
    server = _Server(terms, handler, admit, max_handshakes)
    with contextlib.ExitStack() as sockets:
        bound = await server.reception.open(address, trio.socket.getaddrinfo, sockets)
        async with trio.open_nursery() as nursery:
            nursery.start_soon(server.keep_time)
            for listener in bound:
                nursery.start_soon(server.accept_forever, listener, nursery)
            task_status.started(list(bound.values()))
    raise AssertionError("the accept loops never return")
