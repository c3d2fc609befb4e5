"""From a multiaddr to an authenticated reader and writer."""

import asyncio
import contextlib
from collections.abc import Collection
from typing import TYPE_CHECKING

from p2pident._connection.address import parse_address
from p2pident._connection.upgrade import HANDSHAKE_TIMEOUT, Terms, Upgrade
from p2pident.aio import tcp
from p2pident.aio.streams import open_streams
from p2pident.handshake import Extensions
from p2pident.ids import PeerId
from p2pident.keys import KeyType, Signer

if TYPE_CHECKING:
    from multiaddr import Multiaddr


async def open_connection(
    identity: Signer,
    address: "Multiaddr | str",
    *,
    expect: PeerId | str | None = None,
    allowed_types: Collection[KeyType] | None = None,
    prologue: bytes = b"",
    extensions: Extensions | None = None,
    static_from_identity: bool = False,
    timeout: float = HANDSHAKE_TIMEOUT,
) -> tuple[asyncio.StreamReader, asyncio.StreamWriter]:
    """Connect over TCP, agree on Noise, and authenticate, with the options and errors of `dial`.

    `writer.get_extra_info` gives "peer_id", "remote" and "muxer". After a cut or altered frame,
    reads raise a MalformedMessage that is also a ConnectionError.
    """
    target = parse_address(address)
    expect = target.expected_peer(expect)
    terms = Terms(
        identity, True, expect, allowed_types, prologue, extensions, static_from_identity, timeout
    )
    upgrade = Upgrade(terms)
    with contextlib.ExitStack() as on_failure:
        try:
            async with asyncio.timeout(timeout) as limit:
                await upgrade.prepare()
                sock = on_failure.enter_context(await tcp.connect(target))
                session = await upgrade.run(tcp.wire_of(sock))
        except TimeoutError:
            if limit.expired():  # or else it is the signer's own
                raise upgrade.timed_out() from None
            raise
        reader, writer, _ = await open_streams(sock, session)
        on_failure.pop_all()
    return reader, writer
