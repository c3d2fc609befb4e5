"""`connect` and `listen` on Trio: whole libp2p connections, with streams, identify and ping."""

import inspect
from collections.abc import Awaitable, Callable, Collection, Mapping, Sequence
from contextlib import AbstractAsyncContextManager
from typing import TYPE_CHECKING

import trio

from p2pident._connection import entry
from p2pident._connection.acceptor import DEFAULT_ADDRESS, MAX_HANDSHAKES
from p2pident._connection.budget import MAX_BUFFERED
from p2pident._connection.config import HANDSHAKE_TIMEOUT, SwarmKey
from p2pident._connection.host import AGENT, Binding
from p2pident._connection.node import Node
from p2pident._connection.stream import MuxedStream
from p2pident.ids import PeerId
from p2pident.ids.admission import Admit
from p2pident.keys import KeyType, Signer
from p2pident.net.runtime import RUNTIME
from p2pident.net.stream import Connection, Stream

if TYPE_CHECKING:
    import ssl

    from multiaddr import Multiaddr

Handler = Callable[[Stream], Awaitable[object]]


@trio.lowlevel.disable_ki_protection  # Ctrl-C must be able to stop a user's own code
async def _call_handler(handler: Handler, muxed: MuxedStream, connection: Connection) -> None:
    await handler(stream := Stream(muxed, connection))
    stream._close(in_good_order=True)


@trio.lowlevel.disable_ki_protection
async def _call_watcher(watcher: Callable[[Connection], object], connection: Connection) -> None:
    if inspect.isawaitable(work := watcher(connection)):
        await work


BINDING = Binding(RUNTIME, Connection, _call_handler, _call_watcher)


def connect(
    identity: Signer,
    address: "Multiaddr | str | Sequence[Multiaddr | str]",
    *,
    expect: PeerId | str | None = None,
    handlers: Mapping[str, Handler] | None = None,
    security: str | Sequence[str] | None = None,
    swarm_key: SwarmKey | None = None,
    allowed_types: Collection[KeyType] | None = None,
    agent: str = AGENT,
    ssl_context: "ssl.SSLContext | None" = None,
    timeout: float = HANDSHAKE_TIMEOUT,
    muxers: str | Sequence[str] | None = None,
) -> AbstractAsyncContextManager[Connection]:
    """Connect to a libp2p node, as `async with connect(identity, address) as connection`.

    Leaving the block waits until the peer has what was written, and closes the connection. If an
    exception leaves it, the connection ends at once. To talk to several peers, use `listen`.

    Args:
        identity: Our identity, or any other Signer.
        address: A multiaddr over TCP, QUIC or WebSocket, or a `/dnsaddr`. Of a list of one peer's
            addresses, the first to answer is used.
        expect: The peer that must answer, if the address has no `/p2p/` part. With neither, any
            peer will do. It is checked before our own ID is sent.
        handlers: As in `listen`, for the streams that the peer opens.
        security: "noise", "tls" or both, the preferred one first. By default Noise, and then TLS
            if its extra is installed. QUIC always uses TLS.
        swarm_key: The `swarm.key` of a private network: its path, or its bytes.
        allowed_types: The key types that the peer may have. None accepts all four.
        agent: The program's name that we give in identify.
        ssl_context: For `/tls/ws`, the web certificates to trust; by default, the system's.
        timeout: The seconds allowed for the whole dial, our signer's time included.
        muxers: "yamux", "mplex" or both, the preferred one first; by default both. QUIC has
            streams of its own.

    Returns:
        A context manager that gives the Connection.

    Raises:
        InvalidAddress: The address is malformed, or its transport is not supported.
        ConnectionFailed: It cannot be resolved or reached. On leaving the block: data may not
            have been delivered, and its writer has had no error. It is a ConnectionError too.
        HandshakeError: The peer hung up or shares no handshake or muxer with us; or, as
            HandshakeTimeout, was too slow.
        PeerIdMismatch: Another peer answered.
        KeyTypeNotAllowed: The peer's key type is not in `allowed_types`.
        InvalidSignature: The peer's proof is false.
        InvalidCertificate: The peer's certificate breaks a rule.
        MalformedMessage: The peer's messages do not parse.
        ModuleNotFoundError: The address or `security` needs an extra that is not installed.
    """
    return entry.connect(BINDING, **locals())


def listen(
    identity: Signer,
    handlers: Mapping[str, Handler] | None = None,
    address: "Multiaddr | str | Sequence[Multiaddr | str]" = DEFAULT_ADDRESS,
    *,
    admit: Admit | None = None,
    security: str | Sequence[str] | None = None,
    swarm_key: SwarmKey | None = None,
    allowed_types: Collection[KeyType] | None = None,
    agent: str = AGENT,
    ssl_context: "ssl.SSLContext | None" = None,
    handshake_timeout: float = HANDSHAKE_TIMEOUT,
    max_handshakes: int = MAX_HANDSHAKES,
    announce: "Multiaddr | str | Sequence[Multiaddr | str] | None" = None,
    on_connection: Callable[[Connection], object] | None = None,
    max_connections: int | None = None,
    max_buffered: int = MAX_BUFFERED,
    muxers: str | Sequence[str] | None = None,
) -> AbstractAsyncContextManager[Node[Connection]]:
    """Be a libp2p node, as `async with listen(identity, handlers, address) as node`.

    The node accepts connections, makes them with `node.connect`, and answers identify and ping on
    each. Leaving the block resets the streams that are still open, cancels the handlers, and waits
    until the peers have what was written. What they do not take is logged as a warning.

    Args:
        identity: Our identity, or any other Signer.
        handlers: For each protocol ID, an async function that gets each Stream that a peer opens.
            The stream is closed when it returns. Its exception resets the stream, and is logged.
        address: One multiaddr or several; by default, a free TCP port of 127.0.0.1. With an empty
            list, the node only dials.
        admit: The IDs of the peers that we talk to, or a function of a PeerId. It applies in both
            directions, and a collection is read anew each time. None admits every peer.
        security: "noise", "tls" or both, the preferred one first. By default Noise, and then TLS
            if its extra is installed. QUIC always uses TLS.
        swarm_key: The `swarm.key` of a private network: its path, or its bytes.
        allowed_types: The key types that a peer may have. None accepts all four.
        agent: The program's name that we give in identify.
        ssl_context: For `/tls/ws`, which needs it: the web certificate to present.
        handshake_timeout: The seconds that a client has to prove itself and be admitted.
        max_handshakes: How many handshakes may run at once, on all the addresses together.
        announce: The addresses that identify tells peers, in place of the bound ones. A node
            behind a proxy or NAT needs this.
        on_connection: A function that gets each new Connection, in a task of its own. That task
            is cancelled when the node ends. Its exception is logged.
        max_connections: How many connections the node keeps; by default, what the process's limit
            on descriptors allows, less a reserve.
        max_buffered: How many bytes may lie unread in all its streams together.
        muxers: "yamux", "mplex" or both, the preferred one first. By default the node offers yamux
            to those who dial it, and falls back on mplex when it dials.

    Returns:
        A context manager that gives the Node, whose `addresses` a peer can dial.

    Raises:
        InvalidAddress: An address is malformed, or its transport is not supported.
        ConnectionFailed: An address cannot be bound.
        KeyClosed: The identity was closed. If that happens later, it ends the block.
        ModuleNotFoundError: An address or `security` needs an extra that is not installed.
    """
    return entry.listen(BINDING, **locals())
