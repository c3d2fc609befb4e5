"""What `net.Connection` and `aio.Connection` have in common."""

from collections.abc import Awaitable, Callable
from typing import TypeVar

from p2pident._connection import identify, ping
from p2pident._connection.config import HANDSHAKE_TIMEOUT, check_timeout
from p2pident._connection.identify import IdentifyInfo
from p2pident._connection.session import Session
from p2pident._connection.stream import MuxedStream
from p2pident._protocols.multistream import check_protocol_id
from p2pident._protocols.proof import VerifiedPeer
from p2pident.ids import PeerId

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
        """End the connection before its block does, for example to send a peer away.

        What has been written is delivered first. Streams that are still open fail at both ends.
        """
        await self._session.close()
        await self._session.runtime.sleep(0)

    async def _within(self, timeout: float, what: str, ask: Callable[[], Awaitable[_T]]) -> _T:
        runtime = self._session.runtime
        async with runtime.move_on_after(check_timeout(timeout)):
            return await ask()
        raise runtime.broken_error(
            f"the peer did not answer {what} within {timeout:g} s", "allow more with `timeout=`"
        )

    async def _open_stream(self, protocol: str, timeout: float) -> MuxedStream:
        check_timeout(timeout)
        stream = self._session.open_stream(check_protocol_id(protocol))
        # To wait for an answer that is known would cost the stream's first data a round trip.
        if not self._session.peer_supports(protocol):
            try:
                await self._within(timeout, f"our proposal of {protocol}", stream.wait_negotiated)
            except BaseException:
                stream.reset()
                raise
        return stream

    def __repr__(self) -> str:
        return f"<Connection to {self.remote_peer_id} over {self.transport} and {self.security}>"
