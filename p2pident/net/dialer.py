"""From a multiaddr to an authenticated stream."""

from collections.abc import Collection
from typing import TYPE_CHECKING

import trio

from p2pident._connection.address import parse_address
from p2pident._connection.upgrade import HANDSHAKE_TIMEOUT, Terms, Upgrade
from p2pident.handshake import Extensions
from p2pident.ids import PeerId
from p2pident.keys import KeyType, Signer
from p2pident.net import tcp
from p2pident.net.link import link_to
from p2pident.net.stream import SecureStream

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
    `remote_peer_id` says which it was. `timeout` covers it all, our signer's time too. Raises
    InvalidAddress, InvalidId, ConnectionFailed, or whatever `secure_outbound` does.
    """
    target = parse_address(address)
    expect = target.expected_peer(expect)
    terms = Terms(
        identity, True, expect, allowed_types, prologue, extensions, static_from_identity, timeout
    )
    upgrade = Upgrade(terms)
    with trio.move_on_after(timeout):
        await upgrade.prepare()
        link = link_to(await tcp.connect(target))
        try:
            return SecureStream(link, await upgrade.run(link.wire))
        except BaseException:
            await trio.aclose_forcefully(link.transport)
            raise
    raise upgrade.timed_out()
