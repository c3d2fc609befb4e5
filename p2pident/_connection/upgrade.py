"""From a bare connection to a proved peer: multistream-select, then Noise, as one machine."""

from collections.abc import Awaitable, Callable, Collection
from typing import NamedTuple

from p2pident._protocols.noise.handshake import PROTOCOL_ID
from p2pident._protocols.noise.static_key import has_static_key
from p2pident._threads import run_abandonable
from p2pident.errors import HandshakeError, HandshakeTimeout, InvalidArgument
from p2pident.handshake import Extensions, Multistream, NoiseChannel, NoiseHandshake, VerifiedPeer
from p2pident.ids import PeerId
from p2pident.keys import KeyType, Signer

HANDSHAKE_TIMEOUT = 15.0
# Small, so that a peer that has proved nothing cannot make us hold or parse much at once.
_READ_SIZE = 4096


class Terms(NamedTuple):
    """All that one end brings to its handshakes."""

    signer: Signer
    initiator: bool
    expect: PeerId | str | None
    allowed_types: Collection[KeyType] | None
    prologue: bytes
    extensions: Extensions | None
    static_from_identity: bool
    timeout: float

    def _new_handshake(self) -> NoiseHandshake:
        return NoiseHandshake(
            self.signer,
            initiator=self.initiator,
            expect=self.expect,
            allowed_types=self.allowed_types,
            prologue=self.prologue,
            extensions=self.extensions,
            static_from_identity=self.static_from_identity,
        )

    async def new_handshake(self) -> NoiseHandshake:
        if has_static_key(self.signer, self.static_from_identity):
            return self._new_handshake()
        # It will sign, which an agent or a large RSA key is slow to do.
        return await run_abandonable(self._new_handshake)

    def muxer_with(self, remote: VerifiedPeer) -> str | None:
        """The initiator's first muxer that the responder also names."""
        if self.extensions is None:
            return None
        ours, theirs = self.extensions.stream_muxers, remote.extensions.stream_muxers
        offered, accepted = (ours, theirs) if self.initiator else (theirs, ours)
        return next((muxer for muxer in offered if muxer in accepted), None)


class Wire(NamedTuple):
    """An event loop's calls for one connection, and what they raise when it breaks."""

    send: Callable[[bytes], Awaitable[object]]
    receive: Callable[[int], Awaitable[bytes | bytearray]]
    broken: type[Exception]


class Session(NamedTuple):
    channel: NoiseChannel
    remote: VerifiedPeer
    muxer: str | None


def _hung_up() -> HandshakeError:
    return HandshakeError(
        "the peer hung up during the handshake",
        "check that it is a libp2p node with Noise, and that it accepts our ID and key type",
    )


class Upgrade:
    """One end of one connection. An initiator must `prepare` before it can `run`."""

    def __init__(self, terms: Terms, *, negotiate: bool = True) -> None:
        if not terms.timeout >= 0:  # NaN too
            raise InvalidArgument("the timeout is negative or no number", "pass it in seconds")
        self._terms = terms
        self._negotiation = (
            Multistream([PROTOCOL_ID], initiator=terms.initiator) if negotiate else None
        )
        self._handshake: NoiseHandshake | None = None
        self._outgoing = self._negotiation.start() if self._negotiation else b""

    async def prepare(self) -> NoiseHandshake:
        """Make our half of the handshake, which may wait for the signer."""
        if self._handshake is None:
            self._handshake = await self._terms.new_handshake()
            # Noise is our only proposal, so its first message need not wait for the answer.
            self._outgoing += self._handshake.start()
        return self._handshake

    async def exchange(self, wire: Wire) -> bytes | bytearray:
        """Send what is due, and return what comes next."""
        if self._outgoing:
            await self._flush(wire)
        try:
            if data := await wire.receive(_READ_SIZE):
                return data
        except wire.broken as error:
            raise _hung_up() from error
        raise _hung_up()

    async def _flush(self, wire: Wire) -> None:
        outgoing, self._outgoing = self._outgoing, b""
        try:
            await wire.send(outgoing)
        except wire.broken as error:
            raise _hung_up() from error

    async def run(
        self,
        wire: Wire,
        data: bytes | bytearray = b"",
        on_agreed: Callable[[], object] = lambda: None,
    ) -> Session:
        """Finish, from `data` that an `exchange` has brought. `on_agreed` marks Noise's start."""
        if (negotiation := self._negotiation) is not None:
            self._outgoing += negotiation.receive(data)
            while not negotiation.done:
                data = await self.exchange(wire)
                self._outgoing += negotiation.receive(data)
            data = negotiation.trailing_data
            on_agreed()
        handshake = await self.prepare()
        if data:
            self._outgoing += handshake.receive(data)
        while not handshake.done:
            data = await self.exchange(wire)
            self._outgoing += handshake.receive(data)
        if self._outgoing:
            await self._flush(wire)
        remote = handshake.remote
        return Session(handshake.channel, remote, self._terms.muxer_with(remote))

    def timed_out(self) -> HandshakeTimeout:
        what, check = "the peer did not prove itself", "the address"
        if self._handshake is None:
            what, check = "our own signer did not answer", "its agent or device"
        return HandshakeTimeout(
            f"{what} within the limit of {self._terms.timeout:g} s",
            f"check {check}, or allow more time",
        )
