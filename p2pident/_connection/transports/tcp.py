"""The Transport for TCP, and for WebSocket on top of it. Bare channels use its handshakes too."""

import functools
import socket
import sys
from collections.abc import Awaitable, Callable, Iterator

from p2pident._connection import sockets
from p2pident._connection.acceptor import Acceptor
from p2pident._connection.address import TCP, WSS, Address
from p2pident._connection.carrier import Carrier
from p2pident._connection.config import Attempt
from p2pident._connection.runtime import Wire
from p2pident._connection.slots import Client
from p2pident._connection.transports.tcp_carrier import SocketCarrier
from p2pident._connection.upgrade import Secured, Upgrade
from p2pident._extras import how_to_install, is_installed, require
from p2pident._protocols.layer import Layer
from p2pident._protocols.multistream import MultistreamLayer
from p2pident._threads import run_abandonable
from p2pident.errors import HandshakeError, InvalidArgument, P2PIdentError

SOCKET_KIND: socket.SocketKind = socket.SOCK_STREAM


async def prepare(attempt: Attempt, address: Address) -> None:
    if address.transport != TCP:
        require("websocket", "a WebSocket address")
    if address.transport == WSS and attempt.ssl_context is None:
        if not attempt.initiator:
            raise InvalidArgument(
                "to listen on /tls/ws takes a web certificate",
                "pass an `ssl_context=` that holds one, or listen on /ws behind a proxy",
                _command_remedy="give --web-certificate, or listen on /ws behind a proxy",
            )
        import ssl

        attempt.ssl_context = await run_abandonable(ssl.create_default_context)
    if not attempt.initiator:  # so that a bad signer or option fails here, and not at a client
        list(lower_layers(attempt, address))
        for protocol in attempt.config.security:
            await attempt.new_layer(protocol)


def lower_layers(attempt: Attempt, address: Address) -> Iterator[Layer]:
    """What lies between TCP and multistream-select, from the bottom up. `prepare` first."""
    name, is_secure = address.server_name or address.host, address.transport == WSS
    if is_secure:
        from p2pident._protocols.web_tls import WebTlsLayer

        assert attempt.ssl_context is not None
        yield WebTlsLayer(attempt.ssl_context, server_hostname=name if attempt.initiator else None)
    if address.transport != TCP:
        from p2pident._protocols.websocket import WebSocketLayer

        if attempt.initiator:
            yield WebSocketLayer.client(name, address.port, secure=is_secure, path=address.path)
        else:
            yield WebSocketLayer.server()
    if attempt.config.swarm_key is not None:
        from p2pident._protocols.pnet import PnetLayer

        yield PnetLayer(attempt.config.swarm_key)


# Dialling


async def dial(attempt: Attempt, address: Address) -> Carrier:
    secured = await secure(attempt, address)
    try:
        if attempt.on_proved is not None:
            attempt.on_proved(secured.layer.remote.peer_id)
        muxer = await secured.agree_on_muxer(attempt)
        return SocketCarrier(attempt, address.transport, secured, muxer)
    except BaseException:
        secured.socket.close()
        raise


async def dial_channel(attempt: Attempt, address: Address) -> Secured:
    """A bare channel, which has no muxer."""
    async with attempt.config.runtime.move_on_after(attempt.timeout):
        return await secure(attempt, address)
    raise attempt.timed_out()


async def secure(attempt: Attempt, address: Address) -> Secured:
    """Run the first of our handshakes that the peer has.

    A handshake's first message goes along with its proposal, which saves a round trip. A peer that
    refuses cannot parse that message, so the next proposal takes a new connection.
    """
    config = attempt.config
    for protocol in config.security:
        layer = await attempt.new_layer(protocol)
        sock = await sockets.connect(config.runtime, address)
        upgrade = Upgrade(config.runtime.wire(sock))
        try:
            for lower in lower_layers(attempt, address):
                await upgrade.add(lower)
            await upgrade.secure_outbound(protocol, layer)
            return Secured(sock, upgrade, protocol, layer)
        except BaseException as error:
            sock.close()
            if not isinstance(error, HandshakeError) or upgrade.negotiation is None:
                raise
            if protocol == config.security[-1] or not _may_have_refused(upgrade.negotiation):
                _explain(attempt, upgrade.negotiation, error)
                raise
    raise AssertionError("the last attempt returns or raises")


def _may_have_refused(negotiation: MultistreamLayer) -> bool:
    # When a peer hangs up on unread input, Windows drops what it had sent us.
    return not negotiation.established and (negotiation.has_header or sys.platform == "win32")


def _explain(attempt: Attempt, negotiation: MultistreamLayer, error: HandshakeError) -> None:
    """Raise a better error, where our own options may be the cause."""
    config = attempt.config
    if config.swarm_key is not None and not negotiation.has_header:
        raise type(error)(
            "the peer's first bytes are missing or unreadable, so its swarm key may differ",
            "check that both ends have the same swarm.key",
        ) from error
    if negotiation.refusals and attempt.muxers:  # a bare channel has no choice of handshake
        remedy = "enable that on the peer"
        if not is_installed("tls"):
            remedy += f", or add TLS here: {how_to_install('tls')}"
        elif len(config.security) == 1:
            remedy += ", or leave out `security=`"
        names = " or ".join(config.security)
        raise HandshakeError(f"the peer does not support {names}", remedy) from error


# Listening


def listen(
    acceptor: Acceptor,
    sock: socket.socket,
    address: Address,
    on_peer: Callable[[Carrier], Awaitable[object]],
) -> None:
    async def add_muxer(secured: Secured, source: Address) -> None:
        attempt, carrier = acceptor.attempt, None
        reason = "it agreed on no muxer in time"
        acceptor.upgrading += 1
        try:
            async with attempt.config.runtime.move_on_after(attempt.timeout):
                muxer = await secured.agree_on_muxer(attempt)
                carrier = SocketCarrier(attempt, address.transport, secured, muxer)
        except P2PIdentError as error:
            reason = error.cause
        finally:
            acceptor.upgrading -= 1
        if carrier is None:
            acceptor.log_refusal(source, secured.layer.remote.peer_id, reason)
        else:
            await on_peer(carrier)

    listen_for_channels(acceptor, sock, address, add_muxer)


def listen_for_channels(
    acceptor: Acceptor,
    listener: socket.socket,
    address: Address,
    on_peer: Callable[[Secured, Address], Awaitable[object]],
) -> None:
    async def serve(sock: socket.socket, client: Client, source: Address) -> None:
        secured = await acceptor.handshake(
            client, source, _upgrade(acceptor, address, sock, client)
        )
        if secured and await acceptor.admits(client, source, secured.layer.remote.peer_id):
            await on_peer(secured, source)

    acceptor.accept_forever(listener, address.transport, serve)


async def _upgrade(
    acceptor: Acceptor, address: Address, sock: socket.socket, client: Client
) -> Secured:
    attempt, limiter, runtime = acceptor.attempt, acceptor.limiter, acceptor.attempt.config.runtime
    sockets.configure(sock)
    wire, has_slot = runtime.wire(sock), runtime.event()
    client.wake = has_slot.set

    async def receive(size: int) -> bytes | bytearray:
        """A client gets a slot once it has sent something, and before that is parsed."""
        if (data := await wire.receive(size)) and not has_slot.is_set():
            limiter.ask_for_slot(client)
            if not has_slot.is_set():
                await has_slot.wait()
        return data

    upgrade = Upgrade(Wire(wire.send, receive), functools.partial(limiter.note_progress, client))
    if address.transport != TCP:  # the client speaks first, so until then it costs no layer
        await upgrade.receive()
    for layer in lower_layers(attempt, address):
        await upgrade.add(layer)
    return Secured(sock, upgrade, *await upgrade.secure_inbound(attempt))
