"""All that a server decides, from binding its address to admitting a peer."""

import contextlib
import errno
import importlib
import inspect
import logging
import socket
from collections.abc import Awaitable, Callable, Sequence
from typing import TYPE_CHECKING, Protocol

from p2pident._connection import sockets
from p2pident._connection.address import parse_address
from p2pident._connection.lobby import Lobby
from p2pident._connection.slots import Client
from p2pident._connection.upgrade import Session, Terms, Upgrade, Wire
from p2pident._threads import run_abandonable
from p2pident.errors import InvalidAddress, InvalidArgument, KeyClosed, P2PIdentError
from p2pident.ids import PeerId

if TYPE_CHECKING:
    from multiaddr import Multiaddr

DEFAULT_ADDRESS = "/ip4/127.0.0.1/tcp/0"
MAX_HANDSHAKES = 256
# Many for each turn of the loop, or a busy loop would let the system's backlog fill.
_ACCEPTS_AT_ONCE = 128
_PAUSE = 0.01
_OUT_OF_RESOURCES = (errno.EMFILE, errno.ENFILE, errno.ENOMEM, errno.ENOBUFS)

Admit = Callable[[PeerId], bool | Awaitable[bool]]


class Event(Protocol):
    def set(self) -> None: ...
    def is_set(self) -> bool: ...
    async def wait(self) -> object: ...


class Reception:
    def __init__(
        self,
        terms: Terms,
        admit: Admit | None,
        max_handshakes: int,
        logger: logging.Logger,
        clock: Callable[[], float],
        set_alarm: Callable[[float], object],
    ) -> None:
        if not (max_handshakes >= 1 and terms.timeout > 0):  # NaN too
            raise InvalidArgument(
                "a server needs a handshake slot and a timeout above zero", "raise them"
            )
        self._terms, self._admit, self._logger = terms, admit, logger
        self.lobby = Lobby(max_handshakes, terms.timeout, clock, set_alarm)

    async def open(
        self, address: object, getaddrinfo: sockets.GetAddrInfo, owner: contextlib.ExitStack
    ) -> "dict[socket.socket, Multiaddr]":
        """Listen on one address or several. Gives each socket, which `owner` will close."""
        several = (
            address if isinstance(address, Sequence) and not isinstance(address, str) else None
        )
        targets = [parse_address(each) for each in ([address] if several is None else several)]
        if not targets:
            raise InvalidArgument("the list of addresses is empty", "pass one to listen on")
        peer_id = PeerId.from_public_key(self._terms.signer.public_key)
        if any(target.peer_id not in (None, peer_id) for target in targets):
            raise InvalidAddress(
                "the address names another peer than ours", "leave out its /p2p/ part"
            )
        await self._terms.new_handshake()  # a signer that cannot sign fails here, not at a client
        multiaddr = await run_abandonable(lambda: importlib.import_module("multiaddr"))
        return {
            listener: multiaddr.Multiaddr(f"{sockets.bound_address(listener)}/p2p/{peer_id}")
            for target in targets
            for listener in await sockets.listen(target, getaddrinfo, owner)
        }

    def accept(
        self, listener: socket.socket, attend: Callable[[socket.socket, Client], object]
    ) -> float:
        """Pass waiting clients to `attend`, and say how long to pause before the next call."""
        for _ in range(_ACCEPTS_AT_ONCE):
            if not self.lobby.may_accept():
                return _PAUSE
            try:
                sock, (host, *_) = listener.accept()
            except BlockingIOError:
                break
            except OSError as error:
                if error.errno in (errno.EBADF, errno.ENOTSOCK):
                    raise
                if error.errno in _OUT_OF_RESOURCES and self.lobby.out_of_descriptors():
                    self._logger.warning("cannot accept (%s); making room", error.strerror)
                return 0 if isinstance(error, ConnectionError) else _PAUSE
            if client := self.lobby.enter(host):
                attend(sock, client)
            else:
                sock.close()
                self._logger.info("refused a connection: %s has too many that are unproved", host)
        return 0

    async def welcome(self, client: Client, wire: Wire, has_slot: Event) -> Session | None:
        """Authenticate and admit a client, or give None. Raises KeyClosed, or what `admit` does."""
        upgrade, session, client.wake = Upgrade(self._terms), None, has_slot.set
        try:
            data = await upgrade.exchange(wire)
            self.lobby.ask_for_slot(client)
            if not has_slot.is_set():
                await has_slot.wait()
            session = await upgrade.run(wire, data, lambda: self.lobby.note_progress(client))
        except KeyClosed:  # our fault, and every later client's too
            raise
        except P2PIdentError as error:
            self._logger.info("refused a connection: %s", error)
        finally:
            if not self.lobby.leave(client, proved=session is not None):
                self._logger.info("dropped a client that ran out of time, or kept others waiting")
                session = None
        return session if session and await self._admits(session.remote.peer_id) else None

    async def _admits(self, peer_id: PeerId) -> bool:
        verdict = self._admit is None or self._admit(peer_id)
        if not (await verdict if inspect.isawaitable(verdict) else verdict):
            self._logger.info("did not admit %s", peer_id)
            return False
        return True
