"""A bare Noise channel on asyncio: one encrypted stream on one TCP connection, with no muxer."""

import asyncio
import contextlib
import inspect
import socket
from collections.abc import Callable, Collection, Sequence
from typing import TYPE_CHECKING, Self

from p2pident._connection import entry
from p2pident._connection.acceptor import (
    DEFAULT_ADDRESS,
    MAX_HANDSHAKES,
    Acceptor,
)
from p2pident._connection.address import Address, parse_tcp_address
from p2pident._connection.config import HANDSHAKE_TIMEOUT, Attempt, UpgradeConfig
from p2pident._connection.node import multiaddrs
from p2pident._connection.transports import tcp
from p2pident._connection.upgrade import Secured
from p2pident.aio.runtime import RUNTIME, Tasks
from p2pident.aio.secure_stream import open_streams
from p2pident.handshake import Extensions
from p2pident.ids import PeerId
from p2pident.ids.admission import Admit, as_admit
from p2pident.keys import KeyType, Signer

if TYPE_CHECKING:
    from multiaddr import Multiaddr

Handler = Callable[[asyncio.StreamReader, asyncio.StreamWriter], object]

# How long a server that is closing lets a peer take what its handler had written.
_LAST_WRITES = 2.0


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
        asyncio's own reader and writer. `writer.get_extra_info` also gives "peer_id", "remote"
        (the VerifiedPeer) and "muxer". If data is cut or altered on its way, reads raise a
        MalformedMessage that is also a ConnectionError.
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
    try:
        reader, writer, _ = await open_streams(sock, layer)
    except BaseException:
        sock.close()
        raise
    return reader, writer


class Server:
    """A server that is accepting bare channels. Get one from `start_server`."""

    def __init__(
        self,
        acceptor: Acceptor,
        tasks: Tasks,
        handler: Handler,
        bound: dict[socket.socket, Address],
    ) -> None:
        self._handler, self._tasks = handler, tasks
        self._addresses = multiaddrs(list(bound.values()))
        self._transports: set[asyncio.Transport] = set()
        tasks.start(asyncio.Event().wait, self._abort_later)
        for listener, address in bound.items():
            tcp.listen_for_channels(acceptor, listener, address, self._run_handler)

    @property
    def addresses(self) -> "list[Multiaddr]":
        """The bound addresses, each with our `/p2p/` ID."""
        return list(self._addresses)

    def close(self) -> None:
        """Stop accepting, cancel the handlers, and end every connection."""
        self._tasks.cancel()

    def _abort_later(self) -> None:
        """A cancelled handler may go on to wait for a peer that never reads."""
        for transport in self._transports:
            asyncio.get_running_loop().call_later(_LAST_WRITES, transport.abort)

    async def wait_closed(self) -> None:
        """Wait for `close`, and then until no task or socket is left."""
        await self._tasks.cancelled.wait()
        await self._tasks.wait()

    async def serve_forever(self) -> None:
        """Wait for `close`. To cancel this closes the server too.

        Raises:
            KeyClosed: The identity was closed, which stopped the server.
        """
        async with self:
            await self._tasks.cancelled.wait()
        if self._tasks.failure is not None:
            raise self._tasks.failure

    async def __aenter__(self) -> Self:
        return self

    async def __aexit__(self, *_: object) -> None:
        self.close()
        await self.wait_closed()

    async def _run_handler(self, peer: Secured, _source: Address) -> None:
        try:
            reader, writer, protocol = await open_streams(peer.socket, peer.layer)
        except OSError as error:
            RUNTIME.logger.info("a connection broke: %s", error)
            return
        self._transports.add(transport := protocol.transport)
        try:
            try:
                if inspect.isawaitable(work := self._handler(reader, writer)):
                    await work
            except Exception as error:
                if isinstance(error, ConnectionError) and protocol.lost.is_set():
                    RUNTIME.logger.info("a connection broke: %s", error)
                else:
                    RUNTIME.report("unhandled exception in a handler", error)
                transport.close()
            # The handler may have passed its writer on. If not, asyncio closes it as it goes.
            del writer
            await protocol.lost.wait()
        finally:
            self._transports.remove(transport)
            try:
                if transport.is_closing():
                    async with RUNTIME.move_on_after(_LAST_WRITES):
                        await protocol.lost.wait()
            finally:
                transport.abort()
                await protocol.lost.wait()


async def start_server(
    identity: Signer,
    handler: Handler,
    address: "Multiaddr | str | Sequence[Multiaddr | str]" = DEFAULT_ADDRESS,
    *,
    admit: Admit | None = None,
    allowed_types: Collection[KeyType] | None = None,
    prologue: bytes = b"",
    extensions: Extensions | None = None,
    static_from_identity: bool = False,
    handshake_timeout: float = HANDSHAKE_TIMEOUT,
    max_handshakes: int = MAX_HANDSHAKES,
) -> Server:
    """Accept bare channels in the background. For stock libp2p nodes, use `listen`.

    A bare channel is one encrypted stream on one TCP connection, after a Noise handshake in which
    both ends prove their IDs.

    A client that fails its handshake is logged, and raises nothing.

    Args:
        identity: Our identity, or any other Signer.
        handler: Gets the reader and writer of each admitted peer. It closes the writer, or passes
            it on. Its exception goes to the loop's exception handler, and ends that connection.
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

    Returns:
        The server, whose `addresses` a peer can dial. `async with` closes it in the end.

    Raises:
        InvalidAddress: An address is malformed, or not plain TCP.
        ConnectionFailed: An address cannot be bound.
        KeyClosed: The identity was closed. If that happens later, `serve_forever` raises it.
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
    decide = as_admit(admit)
    with contextlib.ExitStack() as on_failure:
        bound = await entry.bind_for_channels(attempt, handler, address, max_handshakes, on_failure)
        on_failure.pop_all()
    return Server(
        Acceptor(attempt, decide, max_handshakes, tasks := Tasks()), tasks, handler, bound
    )
