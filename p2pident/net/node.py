"""`connect` and `listen` on Trio: whole libp2p connections, with streams, identify and ping."""

from collections.abc import Awaitable, Callable, Collection, Mapping, Sequence
from contextlib import AbstractAsyncContextManager
from typing import TYPE_CHECKING

from p2pident._connection import dialer, listener
from p2pident._connection.acceptor import DEFAULT_ADDRESS, MAX_HANDSHAKES
from p2pident._connection.config import HANDSHAKE_TIMEOUT, SwarmKey
from p2pident._connection.host import AGENT, Binding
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


async def _call_handler(handler: Handler, muxed: MuxedStream, connection: Connection) -> None:
    await handler(stream := Stream(muxed, connection))
    stream._close(in_good_order=True)


BINDING = Binding(RUNTIME, Connection, _call_handler)


def connect(
    identity: Signer,
    address: "Multiaddr | str",
    *,
    expect: PeerId | str | None = None,
    handlers: Mapping[str, Handler] | None = None,
    security: str | Sequence[str] | None = None,
    swarm_key: SwarmKey | None = None,
    allowed_types: Collection[KeyType] | None = None,
    agent: str = AGENT,
    ssl_context: "ssl.SSLContext | None" = None,
    timeout: float = HANDSHAKE_TIMEOUT,
) -> AbstractAsyncContextManager[Connection]:
    """Connect to a libp2p node, as `async with connect(identity, address) as connection`.

    Leaving the block delivers what has been written, closes the connection and ends its tasks.

    Args:
        identity: Our identity, or any other Signer.
        address: A multiaddr over TCP, QUIC or WebSocket, or a `/dnsaddr`.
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

    Returns:
        A context manager that gives the Connection.

    Raises:
        InvalidAddress: The address is malformed, or its transport is not supported.
        ConnectionFailed: It cannot be resolved or reached.
        HandshakeError: The peer hung up or shares no handshake with us; or, as HandshakeTimeout,
            was too slow.
        PeerIdMismatch: Another peer answered.
        KeyTypeNotAllowed: The peer's key type is not in `allowed_types`.
        InvalidSignature: The peer's proof is false.
        InvalidCertificate: The peer's certificate breaks a rule.
        MalformedMessage: The peer's messages do not parse.
        ModuleNotFoundError: The address or `security` needs an extra that is not installed.
    """
    host = BINDING.new_host(
        identity,
        handlers,
        agent,
        security,
        initiator=True,
        allowed_types=allowed_types,
        ssl_context=ssl_context,
        timeout=timeout,
    )
    return dialer.connect(host, address, expect, swarm_key)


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
) -> AbstractAsyncContextManager[listener.Listener]:
    """Be a libp2p node, as `async with listen(identity, handlers, address) as listener`.

    It also answers identify and ping. Leaving the block cancels the handlers and closes every
    connection. The options that are not described here are those of `connect`.

    Args:
        identity: Our identity, or any other Signer.
        handlers: For each protocol ID, an async function that gets each Stream of an admitted peer.
            The stream is closed when it returns. Its exception resets the stream, and is logged.
        address: One multiaddr or several; by default, a free TCP port of 127.0.0.1.
        admit: The IDs that may come in, or a function of a PeerId. None admits every peer.
        ssl_context: For `/tls/ws`, which needs it: the web certificate to present.
        handshake_timeout: The seconds that a client has to prove itself.
        max_handshakes: How many handshakes may run at once, on all the addresses together.

    Returns:
        A context manager that gives the Listener, whose `addresses` a peer can dial.

    Raises:
        InvalidAddress: An address is malformed, or its transport is not supported.
        ConnectionFailed: An address cannot be bound.
        KeyClosed: The identity was closed.
        ModuleNotFoundError: An address or `security` needs an extra that is not installed.
    """
    host = BINDING.new_host(
        identity,
        handlers,
        agent,
        security,
        initiator=False,
        allowed_types=allowed_types,
        ssl_context=ssl_context,
        timeout=handshake_timeout,
    )
    return listener.listen(host, address, admit, max_handshakes, swarm_key)
