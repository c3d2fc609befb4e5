"""From a multiaddr to an authenticated stream."""

from collections.abc import Collection
from typing import TYPE_CHECKING

import trio

from p2pident._connection.address import parse_address
from p2pident.errors import InvalidAddress
from p2pident.handshake import Extensions
from p2pident.ids.peer_id import PeerId, as_peer_id
from p2pident.keys import KeyType, Signer
from p2pident.net import tcp
from p2pident.net.stream import SecureStream
from p2pident.net.upgrade import HANDSHAKE_TIMEOUT, Terms, authenticate, negotiate, timed_out

if TYPE_CHECKING:
    from multiaddr import Multiaddr


async def dial(
    identity: Signer,
    address: "Multiaddr | str",
    *,
    expect: PeerId | str | None = None,
    allowed_types: Collection[KeyType] | None = None,
    prologue: bytes = b"",
    extensions: Extensions | None = None,
    static_from_identity: bool = False,
    timeout: float = HANDSHAKE_TIMEOUT,
) -> SecureStream:
    """Connect over TCP, agree on Noise, and authenticate.

    The peer must be the one that `/p2p/` or `expect` names; with neither, any peer will do, and
    `remote_peer_id` says which it was. Raises InvalidAddress, InvalidId, ConnectionFailed, or
    whatever `secure_outbound` does.
    """
    target = parse_address(address)
    expect = target.peer_id if expect is None else as_peer_id(expect)
    if target.peer_id not in (None, expect):
        raise InvalidAddress("the address and `expect` name different peers; pass one of them")
    terms = Terms(identity, True, expect, allowed_types, prologue, extensions, static_from_identity)
    handshake = await terms.new_handshake()
    with trio.move_on_after(timeout):
        transport = await tcp.connect(target)
        try:
            received = await negotiate(transport, initiator=True)
            return await authenticate(transport, handshake, received)
        except BaseException:
            await trio.aclose_forcefully(transport)
            raise
    raise timed_out(timeout)
