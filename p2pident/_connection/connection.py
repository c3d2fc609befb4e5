"""What `net.Connection` and `aio.Connection` have in common."""

from collections.abc import Awaitable, Callable, Sequence
from typing import TYPE_CHECKING, TypeVar

from p2pident._connection import identify, ping
from p2pident._connection.config import HANDSHAKE_TIMEOUT, check_timeout
from p2pident._connection.identify import IdentifyInfo
from p2pident._connection.session import Session
from p2pident._connection.states import SessionState
from p2pident._connection.stream import MuxedStream
from p2pident._protocols.multistream import check_protocol_id
from p2pident._protocols.proof import VerifiedPeer
from p2pident.ids import PeerId

if TYPE_CHECKING:
    from multiaddr import Multiaddr

_T = TypeVar("_T")


class BaseConnection:
    """A connection to a peer that has proved itself. It carries any number of streams."""

    def __init__(self, session: Session) -> None:
        self._session = session
        self._pinger: ping.Pinger | None = None

    @property
    def remote(self) -> VerifiedPeer:
        """The peer's ID and public key."""
        return self._session.carrier.remote

    @property
    def remote_peer_id(self) -> PeerId:
        """The ID that the peer has proved."""
        return self.remote.peer_id

    @property
    def transport(self) -> str:
        """What it runs on: "tcp", "ws", "wss" or "quic-v1"."""
        return self._session.carrier.transport

    @property
    def security(self) -> str:
        """How the peer proved itself: "noise" or "tls". On QUIC it is always "tls"."""
        return self._session.carrier.security

    @property
    def muxer(self) -> str:
        """What carries its streams: "yamux", "mplex" or "quic"."""
        return self._session.carrier.muxer.name

    @property
    def remote_address(self) -> "Multiaddr":
        """The IP address and port of the other end, without a `/p2p/` part.

        A peer that dialled us does not listen there. `identify` tells where it does.
        """
        from multiaddr import Multiaddr

        return Multiaddr(str(self._session.remote_address))

    @property
    def is_inbound(self) -> bool:
        """Whether the peer dialled us."""
        return self._session.carrier.is_inbound

    @property
    def is_closed(self) -> bool:
        """Whether it has ended or is ending, so that it opens no more streams."""
        return self._session.state is not SessionState.OPEN

    async def wait_closed(self) -> None:
        """Wait until the connection has ended, for whatever reason. This raises nothing."""
        await self._session.ended.wait()

    async def identify(self, *, timeout: float = HANDSHAKE_TIMEOUT) -> IdentifyInfo:
        """Ask the peer about itself.

        Args:
            timeout: The seconds to wait for its answer.

        Returns:
            Its agent, protocols, addresses and signed record, and our address as it sees it.

        Raises:
            ConnectionFailed: The connection has ended, or the peer refuses or does not answer.
            MalformedMessage: The answer does not parse.
            LimitExceeded: The answer is too long.
        """
        return await self._within(timeout, "identify", lambda: identify.ask(self._session))

    async def ping(self, *, timeout: float = HANDSHAKE_TIMEOUT) -> float:
        """Send the peer 32 random bytes, and wait for them to come back.

        Args:
            timeout: The seconds to wait for its answer.

        Returns:
            The round trip, in seconds.

        Raises:
            ConnectionFailed: The connection has ended, or the peer refuses or does not answer.
            MalformedMessage: The peer sent other bytes back.
        """
        self._pinger = self._pinger or ping.Pinger(self._session)
        return await self._within(timeout, "the ping", self._pinger.ping)

    async def aclose(self) -> None:
        """End the connection, once the peer has what was written.

        Streams that are still open fail at both ends. If this is cancelled, the connection ends
        at once.

        Raises:
            ConnectionFailed: Data may not have been delivered, and its writer has had no error.
        """
        session = self._session
        session.waiters += 1
        try:
            session.close()
            await session.ended.wait()
        finally:
            session.waiters -= 1
            session.abort()
        if loss := session.deliveries.take_loss():
            raise session.runtime.broken_error.of(loss)

    async def _within(self, timeout: float, what: str, ask: Callable[[], Awaitable[_T]]) -> _T:
        runtime = self._session.runtime
        async with runtime.move_on_after(check_timeout(timeout)):
            return await ask()
        raise runtime.broken_error(
            f"the peer did not answer {what} within {timeout:g} s", "allow more with `timeout=`"
        )

    async def _open_stream(self, protocol: str | Sequence[str], timeout: float) -> MuxedStream:
        check_timeout(timeout)
        names = protocol if isinstance(protocol, list | tuple) and protocol else [protocol]
        protocols = list(map(check_protocol_id, names))
        # To wait for an answer that is known would cost the stream's first data a round trip.
        if self._session.peer_supports(protocols[0]):
            return self._session.open_stream(protocols[:1])
        stream = self._session.open_stream(protocols)
        try:
            await self._within(timeout, f"our proposal of {stream.name}", stream.wait_negotiated)
        except BaseException:
            stream.reset()
            raise
        return stream

    def __repr__(self) -> str:
        return f"<Connection to {self.remote_peer_id} over {self.transport} and {self.security}>"
