"""`connect` and `listen` on asyncio: whole libp2p connections, with streams, identify and ping."""

import inspect
from collections.abc import Collection, Mapping, Sequence
from contextlib import AbstractAsyncContextManager
from typing import TYPE_CHECKING

from p2pident._connection import dialer, listener
from p2pident._connection.acceptor import DEFAULT_ADDRESS, MAX_HANDSHAKES
from p2pident._connection.config import HANDSHAKE_TIMEOUT, SwarmKey
from p2pident._connection.host import AGENT, Binding
from p2pident._connection.stream import MuxedStream
from p2pident.aio.channel import Handler
from p2pident.aio.runtime import RUNTIME
from p2pident.aio.stream import Connection, reader_and_writer
from p2pident.ids import PeerId
from p2pident.ids.admission import Admit
from p2pident.keys import KeyType, Signer

if TYPE_CHECKING:
    import ssl

    from multiaddr import Multiaddr


async def _call_handler(handler: Handler, muxed: MuxedStream, connection: Connection) -> None:
    reader, writer = reader_and_writer(muxed, connection)
    if inspect.isawaitable(work := handler(reader, writer)):
        await work


_BINDING = Binding(RUNTIME, Connection, _call_handler)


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

    The arguments and the errors are those of `p2pident.net.connect`.

    Returns:
        A context manager that gives the Connection.
    """
    host = _BINDING.new_host(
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
    connection. The other arguments and the errors are those of `p2pident.net.listen`.

    Args:
        handlers: For each protocol ID, a function that gets the reader and writer of each stream of
            an admitted peer. It closes the writer, or passes it on. Its exception resets the
            stream, and is logged.

    Returns:
        A context manager that gives the Listener, whose `addresses` a peer can dial.
    """
    host = _BINDING.new_host(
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
