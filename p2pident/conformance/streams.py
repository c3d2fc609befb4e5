"""Streams to the node, on real connections, for the protocols that follow the handshake."""

import contextlib
from collections.abc import AsyncIterator
from typing import NamedTuple

import trio

from p2pident import net
from p2pident._connection.address import QUIC
from p2pident.conformance.case import Failed, Inconclusive, NotApplicable
from p2pident.conformance.hosts import Host
from p2pident.conformance.node import Node, Timing
from p2pident.conformance.proofs import generate
from p2pident.conformance.reader import HungUp, Reader
from p2pident.errors import P2PIdentError

_BROKEN = (P2PIdentError, trio.BrokenResourceError)


class OpenStream(NamedTuple):
    stream: net.Stream
    reader: Reader


class Streams:
    """Each stream is on a new connection, with the handshake in which `node` is tested."""

    def __init__(self, host: Host, node: Node, timing: Timing) -> None:
        self._host, self._node, self.timing = host, node, timing
        self._absent: dict[str, str] = {}  # why, by protocol

    async def _connect(self, owner: contextlib.AsyncExitStack) -> net.Connection:
        if not (control := await self._node.control()).finished:
            raise Inconclusive(f"an honest peer does not get this far: {control}")
        if not control.has_yamux and self._host.address.transport != QUIC:
            raise NotApplicable("it has no yamux, so we can open no stream")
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
                        ssl_context=self._host.config.ssl_context,
                        timeout=self.timing.timeout,
                    )
                )
            except P2PIdentError as error:
                cause = error.cause
        raise Inconclusive(f"it has stopped admitting us: {cause}")

    async def _open(self, owner: contextlib.AsyncExitStack, protocol: str) -> net.Stream:
        """A node need not have the protocol, or a muxer that works: an echo says yes to any."""
        if protocol not in self._absent:
            connection, cause = await self._connect(owner), "it did not answer"
            with trio.move_on_after(self.timing.timeout):
                try:
                    return await connection.open_stream(protocol)
                except _BROKEN as error:
                    cause = getattr(error, "cause", "it hung up")
            self._absent[protocol] = f"it gives no stream for {protocol}: {cause}"
        raise NotApplicable(self._absent[protocol])

    @contextlib.asynccontextmanager
    async def open(self, protocol: str) -> AsyncIterator[OpenStream]:
        """Once the node has agreed on the protocol, a stream that breaks or stalls is a failure."""
        async with contextlib.AsyncExitStack() as owner:
            stream = await self._open(owner, protocol)
            try:
                with trio.fail_after(self.timing.timeout):
                    yield OpenStream(stream, Reader(stream.receive_some))
            except trio.TooSlowError:
                raise Failed(f"it kept us waiting for {self.timing.timeout:g} s") from None
            except HungUp:
                raise Failed("it ended the stream early") from None
            except _BROKEN as error:
                raise Failed(getattr(error, "cause", "it broke off the stream")) from None
