"""A server's side, from binding its addresses to admitting a peer.

Whatever a client does, it costs only its own connection.
"""

import contextlib
import errno
import functools
import importlib
import inspect
import socket
from collections.abc import Awaitable, Callable, Iterable
from typing import TYPE_CHECKING, TypeVar

from p2pident._connection import sockets
from p2pident._connection.address import QUIC, TCP, Address
from p2pident._connection.config import UpgradeConfig
from p2pident._connection.limiter import HandshakeLimiter
from p2pident._connection.runtime import TaskGroup, Wire
from p2pident._connection.slots import Client
from p2pident._connection.upgrade import Secured, Upgrade
from p2pident._threads import run_abandonable
from p2pident.errors import InvalidAddress, InvalidArgument, KeyClosed, P2PIdentError
from p2pident.ids import PeerId
from p2pident.ids.admission import Admit, as_admit
from p2pident.keys.preload import load_algorithms

if TYPE_CHECKING:
    from multiaddr import Multiaddr

DEFAULT_ADDRESS = "/ip4/127.0.0.1/tcp/0"
MAX_HANDSHAKES = 256
# For each turn of the loop. The system's backlog fills if a turn takes too few clients from it, or
# starts so many handshakes that the next turn is late.
_ACCEPTS_AT_ONCE, _STARTS_AT_ONCE = 256, 24
# Half of Linux's backlog. Once that is full, any client's SYN is dropped and costs it a second.
_LONG_BACKLOG = 2048
_PAUSE = 0.01
_OUT_OF_RESOURCES = (*sockets.OUT_OF_DESCRIPTORS, errno.ENOMEM, errno.ENOBUFS)


_T = TypeVar("_T")
OnPeer = Callable[[Secured], Awaitable[object]]


def check_handler(handler: object) -> None:
    if not callable(handler):
        raise InvalidArgument(
            f"the handler is a {type(handler).__name__}",
            "pass the async function itself, after the identity and before the address",
        )


def _load_libraries() -> None:
    # An import needs a descriptor, and a busy server may have none left when a peer comes.
    importlib.import_module("p2pident.records.address")
    load_algorithms()


class Acceptor:
    """Call `bind`, then `start`, then `accept_forever` for each socket."""

    limiter: HandshakeLimiter
    tasks: TaskGroup

    def __init__(self, config: UpgradeConfig, admit: Admit | None, max_handshakes: int) -> None:
        if not (isinstance(max_handshakes, int | float) and max_handshakes >= 1 and config.timeout):
            raise InvalidArgument(
                "a server needs a handshake slot and a timeout above zero", "raise them"
            )
        self.config, self._runtime, self._logger = config, config.runtime, config.runtime.logger
        self._admit, self.max_handshakes = as_admit(admit), max_handshakes
        self.peer_id = PeerId.from_public_key(config.signer.public_key)
        self._is_stopping = False
        self.bound: dict[socket.socket, Address] = {}

    async def bind(
        self, addresses: object, parse: Callable[[object], Address], owner: contextlib.ExitStack
    ) -> "list[Multiaddr]":
        """Listen on one address or several, with sockets that `owner` will close."""
        is_list = isinstance(addresses, Iterable) and not hasattr(addresses, "to_bytes")
        texts = addresses if is_list and not isinstance(addresses, str) else [addresses]
        assert isinstance(texts, Iterable)
        if not (parsed := list(map(parse, texts))):
            raise InvalidArgument("the list of addresses is empty", "pass one to listen on")
        if any(address.peer_id not in (None, self.peer_id) for address in parsed):
            raise InvalidAddress(
                "the address names another peer than ours", "leave out its /p2p/ part"
            )
        await self._rehearse(parsed)
        await run_abandonable(_load_libraries)
        from multiaddr import Multiaddr

        for address in parsed:
            self.bound |= await sockets.bind(self._runtime, address, owner)
        return [Multiaddr(f"{address}/p2p/{self.peer_id}") for address in self.bound.values()]

    async def _rehearse(self, addresses: list[Address]) -> None:
        """Make each layer once, so that a bad signer or option fails here and not at a client."""
        config = self.config
        for address in addresses:
            await config.prepare(address)
            if address.transport == QUIC:
                from p2pident._connection.quic import load_context

                await load_context(config)
            else:
                list(config.lower_layers(address))
                for protocol in config.security:
                    await config.new_layer(protocol)

    def stop_admitting(self) -> None:
        self._is_stopping = True

    def start(self, tasks: TaskGroup) -> None:
        set_alarm = tasks.timer(lambda: self.limiter.on_alarm())
        self.tasks = tasks
        self.limiter = HandshakeLimiter(
            self.max_handshakes, self.config.timeout, self._runtime.now, set_alarm
        )

    def accept_forever(self, listener: socket.socket, on_peer: OnPeer) -> Callable[[], object]:
        """Accept on a TCP socket in the background. Returns the call that stops and closes it."""

        async def accept() -> None:
            backlog = 0
            while True:
                await self._runtime.wait_readable(listener)
                before, backlog = backlog, sockets.backlog_length(listener)
                if backlog > max(before, _LONG_BACKLOG):
                    self.limiter.falling_behind()
                if pause := self._accept_waiting(listener, on_peer):
                    await self._runtime.sleep(pause)

        return self.tasks.start(accept, listener.close)

    def _accept_waiting(self, listener: socket.socket, on_peer: OnPeer) -> float:
        """Start a task for each waiting client, and say how long to pause before the next call."""
        started = 0
        for _ in range(_ACCEPTS_AT_ONCE):
            if not self.limiter.may_accept():
                return _PAUSE
            try:
                sock, (host, *_) = listener.accept()
            except BlockingIOError:
                break
            except OSError as error:
                if error.errno in (errno.EBADF, errno.ENOTSOCK):
                    raise
                if error.errno in _OUT_OF_RESOURCES and self.limiter.out_of_descriptors():
                    self._logger.warning("cannot accept (%s); making room", error.strerror)
                return 0 if isinstance(error, ConnectionError) else _PAUSE
            if client := self.limiter.enter(host):
                client.cancel = self.tasks.start(
                    functools.partial(self._serve, sock, client, self.bound[listener], on_peer),
                    functools.partial(self._release, sock, client),
                )
                if (started := started + 1) == _STARTS_AT_ONCE:
                    break
            else:
                sock.close()
                self._logger.info("refused a connection: %s has too many that are unproved", host)
        return 0

    def _release(self, sock: socket.socket, client: Client) -> None:
        self.limiter.leave(client)
        sock.close()

    async def _serve(
        self, sock: socket.socket, client: Client, address: Address, on_peer: OnPeer
    ) -> None:
        secured = await self.handshake(client, self._upgrade(sock, client, address))
        if secured is not None and await self.admits(secured.layer.remote.peer_id):
            await on_peer(secured)

    async def handshake(self, client: Client, steps: Awaitable[_T]) -> _T | None:
        """The result of a client's handshake; None if that failed, or the client was dropped."""
        result = None
        try:
            result = await steps
        except KeyClosed:  # our fault, and every later client's too
            raise
        except P2PIdentError as error:
            self._logger.info("refused a connection: %s", error)
        except Exception as error:
            self._runtime.report("unhandled exception in a handshake", error)
        finally:
            if not self.limiter.leave(client, proved=result is not None):
                self._logger.info("dropped a client that ran out of time, or kept others waiting")
                result = None
        return result

    async def _upgrade(self, sock: socket.socket, client: Client, address: Address) -> Secured:
        sockets.configure(sock)
        wire, has_slot = self._runtime.wire(sock), self._runtime.event()
        client.wake = has_slot.set

        async def receive(size: int) -> bytes | bytearray:
            """A client gets a slot once it has sent something, and before that is parsed."""
            if (data := await wire.receive(size)) and not has_slot.is_set():
                self.limiter.ask_for_slot(client)
                if not has_slot.is_set():
                    await has_slot.wait()
            return data

        upgrade = Upgrade(Wire(wire.send, receive), lambda: self.limiter.note_progress(client))
        if address.transport != TCP:  # the client speaks first, so until then it costs no layer
            await upgrade.receive()
        for layer in self.config.lower_layers(address):
            await upgrade.add(layer)
        return Secured(sock, upgrade, *await upgrade.secure_inbound(self.config))

    async def admits(self, peer_id: PeerId) -> bool:
        """Ask `admit`. An exception from it is reported, and refuses the peer."""
        try:
            verdict = self._admit(peer_id)
            if await verdict if inspect.isawaitable(verdict) else verdict:
                return not self._is_stopping
        except Exception as error:
            self._runtime.report("unhandled exception while admitting a peer", error)
        self._logger.info("did not admit %s", peer_id)
        return False
