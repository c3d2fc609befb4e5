"""A server's side, from accepting a client to admitting it as a peer.

Whatever a client does, it costs only its own connection.
"""

import errno
import functools
import inspect
import socket
from collections.abc import Awaitable, Callable, Coroutine
from typing import Any, TypeVar

from p2pident._connection import peer_log, sockets
from p2pident._connection.address import Address
from p2pident._connection.config import Attempt
from p2pident._connection.limiter import HandshakeLimiter
from p2pident._connection.runtime import Runtime, TaskGroup
from p2pident._connection.slots import Client
from p2pident.errors import InvalidArgument, KeyClosed, P2PIdentError
from p2pident.ids import PeerId
from p2pident.ids.admission import AdmitFunction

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
Serve = Callable[[socket.socket, Client, Address], Coroutine[Any, Any, object]]


def check_handler(handler: object) -> None:
    if not callable(handler):
        raise InvalidArgument(
            f"the handler is a {type(handler).__name__}",
            "pass the async function itself, after the identity and before the address",
        )


def check_limits(max_handshakes: int, timeout: float) -> None:
    if not (isinstance(max_handshakes, int | float) and max_handshakes >= 1 and timeout):
        raise InvalidArgument(
            "a server needs a handshake slot and a timeout above zero", "raise them"
        )


async def ask_admit(runtime: Runtime, admit: AdmitFunction, peer_id: PeerId) -> bool:
    """An exception from `admit` is reported, and refuses the peer."""
    try:
        verdict = admit(peer_id)
        return bool(await verdict if inspect.isawaitable(verdict) else verdict)
    except Exception as error:
        runtime.report("unhandled exception while admitting a peer", error)
    return False


class Acceptor:
    """What all the listening sockets of one server share."""

    def __init__(
        self, attempt: Attempt, admit: AdmitFunction, max_handshakes: int, tasks: TaskGroup
    ) -> None:
        self.attempt, self.max_handshakes, self.tasks = attempt, max_handshakes, tasks
        self._runtime, self._admit = attempt.config.runtime, admit
        set_alarm = tasks.timer(lambda: self.limiter.on_alarm())
        self.limiter: HandshakeLimiter = HandshakeLimiter(
            max_handshakes, attempt.timeout, self._runtime.now, set_alarm
        )
        self.upgrading = 0  # the peers that have been admitted, and have no muxer yet

    def accept_forever(self, listener: socket.socket, transport: str, serve: Serve) -> None:
        """Accept on a TCP socket in the background, and close it in the end."""

        async def accept() -> None:
            backlog = 0
            while True:
                await self._runtime.wait_readable(listener)
                before, backlog = backlog, sockets.backlog_length(listener)
                if backlog > max(before, _LONG_BACKLOG):
                    self.limiter.falling_behind()
                if pause := self._accept_waiting(listener, transport, serve):
                    await self._runtime.sleep(pause)

        self.tasks.start(accept, listener.close)

    def _accept_waiting(self, listener: socket.socket, transport: str, serve: Serve) -> float:
        """Start a task for each waiting client, and say how long to pause before the next call."""
        started = 0
        for _ in range(_ACCEPTS_AT_ONCE):
            if not self.limiter.may_accept():
                return _PAUSE
            try:
                sock, source = sockets.accept(self._runtime, listener)
            except BlockingIOError:
                break
            except OSError as error:
                if error.errno in (errno.EBADF, errno.ENOTSOCK):
                    raise
                if error.errno in _OUT_OF_RESOURCES and self.limiter.out_of_descriptors():
                    self._runtime.logger.warning("cannot accept (%s); making room", error.strerror)
                return 0 if isinstance(error, ConnectionError) else _PAUSE
            if not source:  # macOS gives no address for a client that has gone already
                sock.close()
                continue
            address = Address.of_socket(source, transport)
            if client := self.limiter.enter(address.host):
                client.cancel = self.tasks.start(
                    functools.partial(serve, sock, client, address),
                    functools.partial(self._release, sock, client),
                )
                if (started := started + 1) == _STARTS_AT_ONCE:
                    break
            else:
                sock.close()
                self.log_refusal(address, None, "its source has too many that are unproved")
        return 0

    def _release(self, sock: socket.socket, client: Client) -> None:
        self.limiter.leave(client)
        sock.close()

    def log_refusal(self, source: Address, peer_id: PeerId | None, reason: str) -> None:
        peer_log.log(self._runtime.logger, peer_log.Event.REFUSED, source, peer_id, reason)

    async def handshake(self, client: Client, source: Address, steps: Awaitable[_T]) -> _T | None:
        """The result of a client's handshake; None if that failed, or the client was dropped."""
        result, reason = None, None
        try:
            result = await steps
        except KeyClosed:  # our fault, and every later client's too
            raise
        except P2PIdentError as error:
            reason = error.cause
        except Exception as error:
            self._runtime.report("unhandled exception in a handshake", error)
        finally:
            if not self.limiter.leave(client, proved=result is not None):
                result, reason = None, "it ran out of time, or kept others waiting"
            if reason is not None:
                event = (
                    peer_log.Event.UNVERIFIED if client.may_be_forged else peer_log.Event.REFUSED
                )
                peer_log.log(self._runtime.logger, event, source, None, reason)
        return result

    async def admits(self, client: Client, source: Address, peer_id: PeerId) -> bool:
        """Ask `admit`, within what is left of the client's time for its handshake."""
        runtime, reason = self._runtime, "`admit` did not answer in time"
        async with runtime.move_on_after(client.arrived + self.attempt.timeout - runtime.now()):
            if await ask_admit(runtime, self._admit, peer_id):
                return True
            reason = "we did not admit it"
        self.log_refusal(source, peer_id, reason)
        return False
