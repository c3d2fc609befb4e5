"""The dial path: from an address to a proved peer."""

import contextlib
import dataclasses
import functools
import sys
from collections.abc import AsyncIterator

from p2pident._connection import sockets
from p2pident._connection.address import QUIC, Address, parse_address
from p2pident._connection.carrier import Carrier, YamuxCarrier
from p2pident._connection.config import WITH_YAMUX, SwarmKey, UpgradeConfig
from p2pident._connection.host import ConnectionT, Host
from p2pident._connection.runtime import race
from p2pident._connection.upgrade import Secured, Upgrade, timed_out
from p2pident._extras import is_installed, require
from p2pident._protocols.multistream import MultistreamLayer
from p2pident.errors import HandshakeError, P2PIdentError
from p2pident.ids import PeerId


@contextlib.asynccontextmanager
async def connect(
    host: Host[ConnectionT],
    address: object,
    expect: PeerId | str | None,
    swarm_key: SwarmKey | None,
) -> AsyncIterator[ConnectionT]:
    target = parse_address(address)
    host.config.expect = target.expected_peer(expect)
    await host.config.load_swarm_key(swarm_key)
    session, connection = host.attach(await dial(host.config, target))
    try:
        async with host.config.runtime.task_group() as host.tasks:
            host.tasks.start(session.run, session.abort)
            yield connection
            await host.close()
    finally:
        host.detach(session)


async def dial(config: UpgradeConfig, address: Address) -> Carrier:
    """A whole connection, to whichever of a /dnsaddr's addresses proves itself first."""
    async with config.runtime.move_on_after(config.timeout):
        attempts = [
            functools.partial(_dial_directly, config, each)
            for each in await candidates(config, address)
        ]
        return await race(config.runtime, attempts, lambda carrier: carrier.abort())
    raise timed_out(config)


async def candidates(config: UpgradeConfig, address: Address) -> list[Address]:
    """The address itself, or those behind a /dnsaddr that we can dial."""
    if address.host_kind != "dnsaddr":
        await config.prepare(address)
        return [address]
    require("dns", "a /dnsaddr address")
    from p2pident._connection.dnsaddr import resolve_dnsaddr

    wanted = config.expect or address.peer_id
    usable, errors = [], []
    for text in await resolve_dnsaddr(f"{address}/p2p/{wanted}" if wanted else str(address)):
        try:
            await config.prepare(found := parse_address(text))
            usable.append(found)
        except P2PIdentError as error:
            errors.append(error)
    if not usable:
        raise errors[0]
    return usable


async def _dial_directly(config: UpgradeConfig, address: Address) -> Carrier:
    if config.expect is None and address.peer_id is not None:
        config = dataclasses.replace(config, expect=address.peer_id)
    if address.transport == QUIC:
        from p2pident._connection import quic

        return await quic.dial(config, address)
    secured = await secure(config, address)
    try:
        if config.on_proved is not None:
            config.on_proved(secured.layer.remote.peer_id)
        await secured.agree_on_muxer(initiator=True)
        return YamuxCarrier(config, address.transport, secured)
    except BaseException:
        secured.socket.close()
        raise


async def dial_channel(config: UpgradeConfig, address: Address) -> Secured:
    """A bare channel, which has no muxer."""
    async with config.runtime.move_on_after(config.timeout):
        return await secure(config, address)
    raise timed_out(config)


async def secure(config: UpgradeConfig, address: Address) -> Secured:
    """Run the first of our handshakes that the peer has.

    A handshake's first message goes along with its proposal, which saves a round trip. A peer that
    refuses cannot parse that message, so the next proposal takes a new connection.
    """
    for protocol in config.security:
        layer = await config.new_layer(protocol)
        sock = await sockets.connect(config.runtime, address)
        upgrade = Upgrade(config.runtime.wire(sock))
        try:
            for lower in config.lower_layers(address):
                await upgrade.add(lower)
            await upgrade.secure_outbound(protocol, layer)
            return Secured(sock, upgrade, protocol, layer)
        except BaseException as error:
            sock.close()
            if not isinstance(error, HandshakeError) or upgrade.negotiation is None:
                raise
            if protocol == config.security[-1] or not _may_have_refused(upgrade.negotiation):
                _explain(config, upgrade.negotiation, error)
                raise
    raise AssertionError("the last attempt returns or raises")


def _may_have_refused(negotiation: MultistreamLayer) -> bool:
    # When a peer hangs up on unread input, Windows drops what it had sent us.
    return not negotiation.established and (negotiation.has_header or sys.platform == "win32")


def _explain(config: UpgradeConfig, negotiation: MultistreamLayer, error: HandshakeError) -> None:
    """Raise a better error, where our own options may be the cause."""
    if config.swarm_key is not None and not negotiation.has_header:
        raise HandshakeError(
            "the peer's first bytes are missing or unreadable, so its swarm key may differ",
            "check that both ends have the same swarm.key",
        ) from error
    if negotiation.refusals and config.extensions is WITH_YAMUX:
        remedy = "enable that on the peer"
        if not is_installed("tls"):
            remedy += ", or add TLS here: in a clone of p2pident, run: pip install '.[tls]'"
        elif len(config.security) == 1:
            remedy += ", or leave out `security=`"
        names = " or ".join(config.security)
        raise HandshakeError(f"the peer does not support {names}", remedy) from error
