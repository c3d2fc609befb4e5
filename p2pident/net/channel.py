"""A bare Noise channel on Trio: one encrypted stream on one TCP connection, with no muxer."""

import contextlib
import socket
from collections.abc import Awaitable, Callable, Collection, Sequence
from typing import TYPE_CHECKING, Any, NoReturn

import trio

from p2pident._connection import entry
from p2pident._connection.acceptor import (
    DEFAULT_ADDRESS,
    MAX_HANDSHAKES,
    Acceptor,
)
from p2pident._connection.address import Address, parse_tcp_address
from p2pident._connection.config import HANDSHAKE_TIMEOUT, NOISE, Attempt, UpgradeConfig
from p2pident._connection.node import multiaddrs
from p2pident._connection.transports import tcp
from p2pident._connection.upgrade import Secured, Upgrade
from p2pident.errors import InvalidArgument
from p2pident.handshake import Extensions
from p2pident.ids.admission import Admit, as_admit
from p2pident.ids.peer_id import PeerId
from p2pident.keys import KeyType, Signer
from p2pident.net.runtime import RUNTIME, NurseryTasks
from p2pident.net.secure_stream import SecureStream, wire_of

if TYPE_CHECKING:
    from multiaddr import Multiaddr
    from trio import TaskStatus  # type: ignore[attr-defined, unused-ignore]


def _socket_stream(sock: socket.socket) -> trio.SocketStream:
    return trio.SocketStream(trio.socket.from_stdlib_socket(sock))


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
    """Open a bare channel to a peer. To talk to a stock libp2p node, use `connect`.

    A bare channel is one encrypted stream on one TCP connection, after a Noise handshake in which
    both ends prove their IDs.

    Args:
        identity: Our identity, or any other Signer.
        address: A multiaddr such as `/ip4/127.0.0.1/tcp/4001/p2p/12D3KooW...`.
        expect: The peer that must answer, if the address has no `/p2p/` part. With neither, any
            peer will do. It is checked before our own ID is sent.
        allowed_types: The key types that the peer may have. None accepts all four.
        prologue: Bytes that both ends must share, or the handshake fails. libp2p leaves it empty.
        extensions: The muxers to name to the peer, if you run one of your own on the channel.
        static_from_identity: Derive Noise's key from our Ed25519 identity, as the Go library
            DeP2P does. libp2p peers do not need this.
        timeout: The seconds allowed for the whole dial, our signer's time included.

    Returns:
        The channel, whose `remote_peer_id` says who answered.
        A peer that refuses our ID does so after the handshake, so the first read finds the end.

    Raises:
        InvalidAddress: The address is malformed, or not plain TCP.
        ConnectionFailed: It cannot be resolved or reached.
        HandshakeError: The peer hung up or has no Noise; or, as HandshakeTimeout, was too slow.
        PeerIdMismatch: Another peer answered.
        KeyTypeNotAllowed: The peer's key type is not in `allowed_types`.
        InvalidSignature: The peer's proof is false.
        MalformedMessage: The peer's messages do not parse.
    """
    target = parse_tcp_address(address)
    config = UpgradeConfig(
        runtime=RUNTIME,
        signer=identity,
        allowed_types=allowed_types,
        prologue=prologue,
        extensions=extensions,
        static_from_identity=static_from_identity,
    )
    attempt = Attempt(
        config=config, initiator=True, timeout=timeout, expect=target.expected_peer(expect)
    )
    sock, _, _, layer = await tcp.dial_channel(attempt, target)
    return SecureStream(_socket_stream(sock), layer)


async def serve(
    identity: Signer,
    handler: Callable[[SecureStream], Awaitable[object]],
    address: "Multiaddr | str | Sequence[Multiaddr | str]" = DEFAULT_ADDRESS,
    *,
    admit: Admit | None = None,
    allowed_types: Collection[KeyType] | None = None,
    prologue: bytes = b"",
    extensions: Extensions | None = None,
    static_from_identity: bool = False,
    handshake_timeout: float = HANDSHAKE_TIMEOUT,
    max_handshakes: int = MAX_HANDSHAKES,
    task_status: "TaskStatus[list[Multiaddr]]" = trio.TASK_STATUS_IGNORED,
) -> NoReturn:
    """Accept bare channels until cancelled. For stock libp2p nodes, use `listen`.

    A bare channel is one encrypted stream on one TCP connection, after a Noise handshake in which
    both ends prove their IDs.

    Run it as `addresses = await nursery.start(serve, identity, handler)`. Each of those addresses
    ends in our `/p2p/` ID. A client that fails its handshake is logged, and raises nothing.

    Args:
        identity: Our identity, or any other Signer.
        handler: Gets the channel of each admitted peer, which is closed when it returns. If it
            raises trio.BrokenResourceError, that connection ends. Any other exception ends the
            server, and is raised here inside an ExceptionGroup.
        address: One multiaddr or several; by default, a free port of 127.0.0.1.
        admit: The IDs that may come in, or a function of a PeerId. A collection is read anew each
            time. None admits every peer.
        allowed_types: The key types that a peer may have. None accepts all four.
        prologue: Bytes that both ends must share, or the handshake fails. libp2p leaves it empty.
        extensions: The muxers to name to the peer, if you run one of your own on the channel.
        static_from_identity: Derive Noise's key from our Ed25519 identity, as the Go library
            DeP2P does. libp2p peers do not need this.
        handshake_timeout: The seconds that a client has to prove itself and be admitted.
        max_handshakes: How many handshakes may run at once. Further clients wait.
        task_status: Trio passes this itself.

    Raises:
        InvalidAddress: An address is malformed, or not plain TCP.
        ConnectionFailed: An address cannot be bound.
        KeyClosed: The identity was closed. Once the server runs, this too comes in a group.
    """
    config = UpgradeConfig(
        runtime=RUNTIME,
        signer=identity,
        allowed_types=allowed_types,
        prologue=prologue,
        extensions=extensions,
        static_from_identity=static_from_identity,
    )
    attempt = Attempt(config=config, initiator=False, timeout=handshake_timeout)

    @trio.lowlevel.disable_ki_protection
    async def on_peer(peer: Secured, _source: Address) -> None:
        stream = SecureStream(_socket_stream(peer.socket), peer.layer)
        try:
            await handler(stream)
        except* trio.BrokenResourceError as broken:
            RUNTIME.logger.info("a connection broke: %s", broken.exceptions[0])
        finally:
            await trio.aclose_forcefully(stream)

    decide = as_admit(admit)
    with contextlib.ExitStack() as owner:
        bound = await entry.bind_for_channels(attempt, handler, address, max_handshakes, owner)
        async with trio.open_nursery() as nursery:
            acceptor = Acceptor(attempt, decide, max_handshakes, NurseryTasks(nursery))
            for listener, each in bound.items():
                tcp.listen_for_channels(acceptor, listener, each, on_peer)
            task_status.started(multiaddrs(list(bound.values())))
    raise AssertionError("the accept loops never return")


async def _secure(
    stream: trio.abc.Stream, initiator: bool, expect: Any, timeout: float, **options: Any
) -> SecureStream:
    if not isinstance(stream, trio.abc.Stream) and not hasattr(stream, "receive_some"):
        raise InvalidArgument(
            f"the stream is a {type(stream).__name__}", "pass a trio.abc.Stream, then the identity"
        )
    try:
        config = UpgradeConfig(runtime=RUNTIME, **options)
        attempt = Attempt(config=config, initiator=initiator, expect=expect, timeout=timeout)
        with trio.move_on_after(timeout):
            upgrade = Upgrade(wire_of(stream))
            await upgrade.add(layer := await attempt.new_layer(NOISE))
            await upgrade.flush()
            return SecureStream(stream, layer)
        raise attempt.timed_out()
    except BaseException:
        await trio.aclose_forcefully(stream)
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
    """Secure a Trio stream that you already have, as the end that speaks first.

    It runs a Noise handshake, in which both ends prove their IDs. No protocol is negotiated
    first, so the other end must start Noise at once too, as `secure_inbound` does.

    Args:
        stream: Any stream to the peer. The result takes it over, and any failure closes it.
        identity: Our identity, or any other Signer.
        expect: The peer that must answer; by default, any. It is checked before our ID is sent.
        allowed_types: The key types that the peer may have. None accepts all four.
        prologue: Bytes that both ends must share, or the handshake fails. libp2p leaves it empty.
        extensions: The muxers to name to the peer, if you run one of your own on the channel.
        static_from_identity: Derive Noise's key from our Ed25519 identity, as the Go library
            DeP2P does. libp2p peers do not need this.
        timeout: The seconds allowed for the handshake, our signer's time included.

    Returns:
        The encrypted stream, whose `remote_peer_id` says who is at the other end.

    Raises:
        HandshakeError: The peer hung up; or, as HandshakeTimeout, was too slow.
        PeerIdMismatch: The peer is not the one in `expect`.
        KeyTypeNotAllowed: The peer's key type is not in `allowed_types`.
        InvalidSignature: The peer's proof is false.
        MalformedMessage: The peer's messages do not parse.
    """
    return await _secure(
        stream,
        signer=identity,
        initiator=True,
        expect=expect,
        allowed_types=allowed_types,
        prologue=prologue,
        extensions=extensions,
        static_from_identity=static_from_identity,
        timeout=timeout,
    )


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
    """Secure a Trio stream that you already have, as the end that answers.

    It runs a Noise handshake, in which both ends prove their IDs. No protocol is negotiated
    first, so the other end must start Noise at once too, as `secure_outbound` does.

    Args:
        stream: Any stream to the peer. The result takes it over, and any failure closes it.
        identity: Our identity, or any other Signer.
        expect: The peer that it must be; by default, any. It learns our ID before we learn its own.
        allowed_types: The key types that the peer may have. None accepts all four.
        prologue: Bytes that both ends must share, or the handshake fails. libp2p leaves it empty.
        extensions: The muxers to name to the peer, if you run one of your own on the channel.
        static_from_identity: Derive Noise's key from our Ed25519 identity, as the Go library
            DeP2P does. libp2p peers do not need this.
        timeout: The seconds allowed for the handshake, our signer's time included.

    Returns:
        The encrypted stream, whose `remote_peer_id` says who is at the other end.

    Raises:
        HandshakeError: The peer hung up; or, as HandshakeTimeout, was too slow.
        PeerIdMismatch: The peer is not the one in `expect`.
        KeyTypeNotAllowed: The peer's key type is not in `allowed_types`.
        InvalidSignature: The peer's proof is false.
        MalformedMessage: The peer's messages do not parse.
    """
    return await _secure(
        stream,
        signer=identity,
        initiator=False,
        expect=expect,
        allowed_types=allowed_types,
        prologue=prologue,
        extensions=extensions,
        static_from_identity=static_from_identity,
        timeout=timeout,
    )
