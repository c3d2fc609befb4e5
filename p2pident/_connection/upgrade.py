"""The upgrade: from a bare connection to a proved peer, by adding one layer after another."""

import contextlib
import socket
from collections.abc import Callable, Collection
from typing import NamedTuple

from p2pident._connection.config import Attempt
from p2pident._connection.runtime import Wire
from p2pident._protocols.layer import Layer, LayerStack, SecurityLayer
from p2pident._protocols.multistream import MultistreamLayer
from p2pident._wire.text import printable
from p2pident.errors import HandshakeError, P2PIdentError

# Small, so that a peer that has proved nothing cannot make us hold or parse much at once.
_READ_SIZE = 4096


class HungUp(HandshakeError, ConnectionError):
    """Also a ConnectionError, as it is how a peer refuses a dial."""


def hung_up(*, has_answered: bool = True) -> HandshakeError:
    if not has_answered:
        return HungUp(
            "the peer hung up without an answer",
            "check that it is a libp2p node, and that both ends use the same of /tcp, /ws and "
            "/tls/ws on this port",
        )
    return HungUp(
        "the peer hung up during the handshake",
        "check that it is a libp2p node, and that it accepts our ID and key type",
    )


class Upgrade:
    """One end of one connection, until its handshakes are over.

    Attributes:
        stack: The layers so far.
        received: What has come out of the top layer, for whatever is put on it next.
        negotiation: The latest run of multistream-select.
    """

    def __init__(self, wire: Wire, on_progress: Callable[[], object] | None = None) -> None:
        self._wire, self._on_progress = wire, on_progress
        self._outgoing, self._has_answered = b"", False
        self.stack = LayerStack()
        self.received: list[bytes] = []
        self.negotiation: MultistreamLayer | None = None

    def _push(self, layer: Layer) -> None:
        self.stack.layers.append(layer)
        self._outgoing += self.stack.data_to_send()
        if self.received:
            early, self.received = b"".join(self.received), []
            layer.receive(early, self.received)

    async def flush(self) -> None:
        data, self._outgoing = self._outgoing + self.stack.data_to_send(), b""
        try:
            if data:
                await self._wire.send(data)
        except self._wire.broken as error:
            raise hung_up(has_answered=self._has_answered) from error

    async def receive(self) -> None:
        await self.flush()
        try:
            data = await self._wire.receive(_READ_SIZE)
        except self._wire.broken as error:
            raise hung_up(has_answered=self._has_answered) from error
        if not data:
            raise hung_up(has_answered=self._has_answered)
        self._has_answered = True
        self.stack.receive(data, self.received)

    async def _establish(self, layer: Layer, *new_layers: Layer) -> None:
        """Push layers, then send and receive until the handshake of `layer` is over."""
        try:
            for each in new_layers:
                self._push(each)
            while not layer.established:
                await self.receive()
        except P2PIdentError:
            with contextlib.suppress(P2PIdentError):  # so that the peer hears why, if it can
                await self.flush()
            raise
        if self._on_progress is not None:
            self._on_progress()

    async def add(self, layer: Layer) -> None:
        await self._establish(layer, layer)

    async def negotiate(self, protocols: Collection[str], *then: Layer, initiator: bool) -> str:
        """Agree on a protocol. The first message of `then` is sent along with the proposal."""
        self.negotiation = negotiation = MultistreamLayer(protocols, initiator=initiator)
        await self._establish(negotiation, negotiation, *then)
        self._outgoing += self.stack.data_to_send()
        self.stack.layers.remove(negotiation)
        assert negotiation.protocol is not None
        return negotiation.protocol

    async def secure_outbound(self, protocol: str, layer: SecurityLayer) -> None:
        """Propose one protocol and begin its handshake at once, which saves a round trip."""
        await self.negotiate([protocol], layer, initiator=True)
        await self._establish(layer)
        await self.flush()

    async def secure_inbound(self, attempt: Attempt) -> tuple[str, SecurityLayer]:
        protocol = await self.negotiate(attempt.config.security, initiator=False)
        await self.add(layer := await attempt.new_layer(protocol))
        await self.flush()
        return protocol, layer


class Secured(NamedTuple):
    """A TCP connection whose peer has proved itself."""

    socket: socket.socket
    upgrade: Upgrade
    protocol: str
    layer: SecurityLayer

    async def agree_on_muxer(self, attempt: Attempt) -> str:
        """Inside the channel, unless the handshake has done it."""
        if self.layer.muxer is not None:
            return self.layer.muxer
        self.layer.receive(b"", self.upgrade.received)  # what came with its last message
        try:
            muxer = await self.upgrade.negotiate(attempt.muxers, initiator=attempt.initiator)
        except HandshakeError as error:
            if (negotiation := self.upgrade.negotiation) is None or not negotiation.refusals:
                raise
            offered = self.layer.remote.extensions.stream_muxers or negotiation.refused
            theirs = printable(", ".join(offered)[:200]) or "none of them, and names no other"
            raise HandshakeError(
                f"we share no muxer with {self.layer.remote.peer_id}: we have "
                f"{', '.join(attempt.muxers)}, and it has {theirs}",
                "enable yamux on the peer, or name a muxer of the peer's in `muxers=`",
                _command_remedy="enable yamux on the peer",
            ) from error
        await self.upgrade.flush()
        return muxer
