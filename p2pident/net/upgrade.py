"""Driving the handshake machines over a Trio stream."""

from collections.abc import Collection
from typing import NamedTuple

import trio

from p2pident._threads import run_abandonable
from p2pident.errors import HandshakeError, HandshakeTimeout
from p2pident.handshake import Extensions, Multistream, NoiseHandshake
from p2pident.handshake.noise import PROTOCOL_ID
from p2pident.handshake.static_key import has_static_key
from p2pident.ids import PeerId
from p2pident.keys import KeyType, Signer
from p2pident.net.stream import SecureStream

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


def timed_out(seconds: float) -> HandshakeTimeout:
    return HandshakeTimeout(
        f"the peer did not prove itself within the limit of {seconds:g} s; "
        "check the address, or allow more time"
    )


async def _drive(
    transport: trio.abc.Stream, machine: Multistream | NoiseHandshake, received: bytes = b""
) -> None:
    try:
        outgoing = machine.start()
        if received:
            outgoing += machine.receive(received)
        while True:
            if outgoing:
                await transport.send_all(outgoing)
            if machine.done:
                return
            if not (data := await transport.receive_some(_READ_SIZE)):
                raise trio.BrokenResourceError
            outgoing = machine.receive(data)
    except trio.BrokenResourceError as error:
        raise HandshakeError(
            "the peer hung up during the handshake; "
            "check that it is a libp2p node with Noise, and that it accepts our ID and key type"
        ) from error


async def negotiate(transport: trio.abc.Stream, *, initiator: bool) -> bytes:
    """Agree on Noise, and return whatever came after the agreement."""
    negotiation = Multistream([PROTOCOL_ID], initiator=initiator)
    await _drive(transport, negotiation)
    return negotiation.trailing_data


async def authenticate(
    transport: trio.abc.Stream, handshake: NoiseHandshake, received: bytes = b""
) -> SecureStream:
    await _drive(transport, handshake, received)
    return SecureStream(transport, handshake.channel, handshake.remote)


async def _secure(transport: trio.abc.Stream, terms: Terms, timeout: float) -> SecureStream:
    try:
        handshake = await terms.new_handshake()
        with trio.move_on_after(timeout):
            return await authenticate(transport, handshake)
        raise timed_out(timeout)
    except BaseException:
        await trio.aclose_forcefully(transport)
        raise


async def secure_outbound(
    stream: trio.abc.Stream,
    identity: Signer,
    *,
    expect: PeerId | str | None = None,
    allowed_types: Collection[KeyType] | None = None,
    prologue: bytes = b"",
    extensions: Extensions | None = None,
    static_from_identity: bool = False,
    timeout: float = HANDSHAKE_TIMEOUT,
) -> SecureStream:
    """Run Noise as the initiator. Any failure closes `stream`.

    Raises HandshakeError, HandshakeTimeout, MalformedMessage, KeyTypeNotAllowed,
    InvalidSignature or PeerIdMismatch, each before our own identity is sent.
    """
    terms = Terms(identity, True, expect, allowed_types, prologue, extensions, static_from_identity)
    return await _secure(stream, terms, timeout)


async def secure_inbound(
    stream: trio.abc.Stream,
    identity: Signer,
    *,
    expect: PeerId | str | None = None,
    allowed_types: Collection[KeyType] | None = None,
    prologue: bytes = b"",
    extensions: Extensions | None = None,
    static_from_identity: bool = False,
    timeout: float = HANDSHAKE_TIMEOUT,
) -> SecureStream:
    """Run Noise as the responder. Raises what `secure_outbound` does, and closes `stream` then."""
    terms = Terms(
        identity, False, expect, allowed_types, prologue, extensions, static_from_identity
    )
    return await _secure(stream, terms, timeout)
