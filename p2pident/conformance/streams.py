"""Streams to the node, on real connections, for the protocols that follow the handshake."""

import contextlib
from collections.abc import AsyncIterator
from typing import NamedTuple

import trio

from p2pident import net
from p2pident.conformance import decisions
from p2pident.conformance.case import OUR_LIMITS, QUIC, Failed, Inconclusive, NotApplicable
from p2pident.conformance.hosts import Host
from p2pident.conformance.node import Node, Timing
from p2pident.conformance.proofs import generate
from p2pident.conformance.reader import HungUp, Reader
from p2pident.conformance.script import Stage
from p2pident.errors import P2PIdentError

_BROKEN = (P2PIdentError, trio.BrokenResourceError)


class OpenStream(NamedTuple):
    stream: net.Stream
    reader: Reader

    @property
    def our_end(self) -> tuple[str, int]:
        """The IP address and the port of our socket, which no public call gives."""
        host, port = self.stream.connection._session.carrier.local_address[:2]
        return str(host).partition("%")[0], int(str(port))


class Streams:
    """Each stream is on a new connection, with the handshake in which `node` is tested."""

    def __init__(self, host: Host, node: Node, timing: Timing) -> None:
        self._host, self._node, self.timing = host, node, timing
        self._absent: dict[str, NotApplicable] = {}  # by protocol, as finding out takes long

    async def _connect(self, owner: contextlib.AsyncExitStack) -> net.Connection:
        """Over yamux, or over mplex if that is all that the node has."""
        decisions.check_honest_peer_reaches(Stage.ANSWERED, control := await self._node.control())
        await trio.sleep(self.timing.gap / 2)
        for delay in (0, *self.timing.retry_delays):
            await trio.sleep(delay)
            try:
                return await owner.enter_async_context(
                    net.connect(
                        generate(),
                        str(self._host.address),
                        security=[control.security],
                        swarm_key=self._host.swarm_key,
                        ssl_context=self._host.attempt.ssl_context,
                        timeout=self.timing.timeout,
                    )
                )
            except P2PIdentError as error:
                cause = error.cause
        if control.has_yamux or self._host.address.transport == QUIC:
            raise Inconclusive(f"it has stopped admitting us: {cause}")
        raise NotApplicable(f"it has no yamux, and mplex gave no connection either: {cause}")

    async def _open(self, owner: contextlib.AsyncExitStack, protocol: str) -> net.Stream:
        """A node need not have the protocol, or a muxer that works: an echo says yes to any."""
        connection, cause = await self._connect(owner), "it did not answer"
        with trio.move_on_after(self.timing.timeout):
            try:
                return await connection.open_stream(protocol)
            except _BROKEN as error:
                cause = getattr(error, "cause", "it hung up")
        raise NotApplicable(f"it gives no stream for {protocol}: {cause}")

    @contextlib.asynccontextmanager
    async def open(self, protocol: str) -> AsyncIterator[OpenStream]:
        """Once the node has agreed on the protocol, a stream that breaks or stalls is a failure."""
        if protocol in self._absent:
            raise self._absent[protocol]
        async with contextlib.AsyncExitStack() as owner:
            try:
                stream = await self._open(owner, protocol)
            except NotApplicable as finding:
                self._absent[protocol] = finding
                raise
            try:
                with trio.fail_after(self.timing.timeout):
                    yield OpenStream(stream, Reader(stream.receive_some))
            except trio.TooSlowError:
                raise Failed(f"it kept us waiting for {self.timing.timeout:g} s") from None
            except HungUp:
                raise Failed("it ended the stream early") from None
            except OUR_LIMITS:
                raise
            except _BROKEN as error:
                raise Failed(getattr(error, "cause", "it broke off the stream")) from None
