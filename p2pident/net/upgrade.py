"""Running Noise over any Trio stream."""

from collections.abc import Collection

import trio

from p2pident._connection.upgrade import HANDSHAKE_TIMEOUT, Terms, Upgrade
from p2pident.handshake import Extensions
from p2pident.ids import PeerId
from p2pident.keys import KeyType, Signer
from p2pident.net.link import link_to
from p2pident.net.stream import SecureStream


async def _secure(transport: trio.abc.Stream, terms: Terms) -> SecureStream:
    try:
        upgrade, link = Upgrade(terms, negotiate=False), link_to(transport)
        with trio.move_on_after(terms.timeout):
            return SecureStream(link, await upgrade.run(link.wire))
        raise upgrade.timed_out()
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
    terms = Terms(
        identity, True, expect, allowed_types, prologue, extensions, static_from_identity, timeout
    )
    return await _secure(stream, terms)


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
        identity, False, expect, allowed_types, prologue, extensions, static_from_identity, timeout
    )
    return await _secure(stream, terms)
