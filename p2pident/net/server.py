"""Accepting peers. Whatever a client does, it costs only its own connection."""

import contextlib
import errno
import importlib
import inspect
import logging
from collections.abc import Awaitable, Callable, Collection, Sequence
from dataclasses import dataclass
from typing import TYPE_CHECKING, NoReturn

import trio

from p2pident._connection.address import parse_address
from p2pident.errors import InvalidAddress, InvalidArgument, KeyClosed, P2PIdentError
from p2pident.handshake import Extensions
from p2pident.ids import PeerId
from p2pident.keys import KeyType, Signer
from p2pident.net import tcp
from p2pident.net.slots import Slots
from p2pident.net.stream import SecureStream
from p2pident.net.upgrade import HANDSHAKE_TIMEOUT, Terms, authenticate, negotiate

if TYPE_CHECKING:
    from multiaddr import Multiaddr
    from trio import TaskStatus  # type: ignore[attr-defined, unused-ignore]

DEFAULT_ADDRESS = "/ip4/127.0.0.1/tcp/0"
MAX_HANDSHAKES = 256
_OUT_OF_RESOURCES = (errno.EMFILE, errno.ENFILE, errno.ENOMEM, errno.ENOBUFS)

_logger = logging.getLogger("p2pident.net")


@dataclass(frozen=True)
class _Server:
    terms: Terms
    handler: Callable[[SecureStream], Awaitable[object]]
    admit: Callable[[PeerId], bool | Awaitable[bool]] | None
    timeout: float
    slots: Slots

    async def accept_forever(self, listener: trio.SocketListener, nursery: trio.Nursery) -> None:
        while True:
            try:
                transport = await listener.accept()
            except OSError as error:
                if error.errno in _OUT_OF_RESOURCES:
                    _logger.warning("cannot accept (%s); trying again shortly", error.strerror)
                elif error.errno in (errno.EBADF, errno.ENOTSOCK):
                    raise
                await trio.sleep(0.1)
                continue
            try:
                slot = await self.slots.take()
            except BaseException:
                await trio.aclose_forcefully(transport)
                raise
            nursery.start_soon(self._attend, transport, slot)

    async def _authenticate(
        self, transport: trio.SocketStream, slot: trio.CancelScope
    ) -> SecureStream | None:
        try:
            slot.deadline = trio.current_time() + self.timeout
            with slot:
                received = await negotiate(transport, initiator=False)
                self.slots.note_progress(slot)
                return await authenticate(transport, await self.terms.new_handshake(), received)
            _logger.info("dropped a handshake that ran out of time, or stalled while others waited")
        except KeyClosed:  # our fault, and every later client's too
            raise
        except P2PIdentError as error:
            _logger.info("refused a connection: %s", error)
        finally:
            self.slots.release(slot)
        return None

    async def _admits(self, peer_id: PeerId) -> bool:
        verdict = self.admit is None or self.admit(peer_id)
        if not (await verdict if inspect.isawaitable(verdict) else verdict):
            _logger.info("did not admit %s", peer_id)
            return False
        return True

    async def _attend(self, transport: trio.SocketStream, slot: trio.CancelScope) -> None:
        try:
            stream = await self._authenticate(transport, slot)
            if stream is not None and await self._admits(stream.remote_peer_id):
                await self.handler(stream)
        except* trio.BrokenResourceError as broken:
            _logger.info("a connection broke: %s", broken.exceptions[0])
        finally:
            await trio.aclose_forcefully(transport)


async def serve(
    identity: Signer,
    handler: Callable[[SecureStream], Awaitable[object]],
    address: "Multiaddr | str | Sequence[Multiaddr | str]" = DEFAULT_ADDRESS,
    *,
    admit: Callable[[PeerId], bool | Awaitable[bool]] | None = None,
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
    several = isinstance(address, Sequence) and not isinstance(address, str)
    targets = [parse_address(each) for each in (address if several else [address])]
    if not targets or max_handshakes < 1 or not handshake_timeout > 0:
        raise InvalidArgument("serve needs an address, a handshake slot and a timeout above zero")
    peer_id = PeerId.from_public_key(identity.public_key)
    if any(target.peer_id not in (None, peer_id) for target in targets):
        raise InvalidAddress("the address names another peer than ours; leave out its /p2p/ part")
    terms = Terms(identity, False, None, allowed_types, prologue, extensions, static_from_identity)
    await terms.new_handshake()  # a signer that cannot sign fails here, not at the first client
    multiaddr = await trio.to_thread.run_sync(importlib.import_module, "multiaddr")
    server = _Server(terms, handler, admit, handshake_timeout, Slots(max_handshakes))
    with contextlib.ExitStack() as sockets:
        listeners = []
        for target in targets:
            for listener in await tcp.listen(target):
                sockets.enter_context(listener.socket)
                listeners.append(listener)
        bound = [multiaddr.Multiaddr(f"{tcp.bound_address(x)}/p2p/{peer_id}") for x in listeners]
        async with trio.open_nursery() as nursery:
            for listener in listeners:
                nursery.start_soon(server.accept_forever, listener, nursery)
            task_status.started(bound)
    raise AssertionError("the accept loops never return")
