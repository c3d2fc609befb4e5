"""What `listen` and `connect` do, on any loop. `net` and `aio` document their arguments."""

import contextlib
import socket
from collections.abc import AsyncIterator, Callable, Collection, Sequence
from typing import TYPE_CHECKING, Any

from p2pident._connection import dialer, transports
from p2pident._connection.acceptor import Acceptor, check_handler, check_limits
from p2pident._connection.address import Address, listed, parse_listen_address, parse_tcp_address
from p2pident._connection.config import (
    HANDSHAKE_TIMEOUT,
    Attempt,
    SwarmKey,
    UpgradeConfig,
    muxer_protocols,
    security_protocols,
)
from p2pident._connection.host import Binding, ConnectionT, Host, HostOptions
from p2pident._connection.identify import parse_announced
from p2pident._connection.node import Node
from p2pident.errors import InvalidArgument
from p2pident.ids import PeerId
from p2pident.ids.admission import Admit, as_admit
from p2pident.keys import KeyType, Signer

if TYPE_CHECKING:
    import ssl

Names = str | Sequence[str] | None


@contextlib.asynccontextmanager
async def listen(
    binding: Binding[ConnectionT],
    identity: Signer,
    address: object,
    *,
    admit: Admit | None,
    security: Names,
    muxers: Names,
    swarm_key: SwarmKey | None,
    allowed_types: Collection[KeyType] | None,
    ssl_context: "ssl.SSLContext | None",
    handshake_timeout: float,
    max_handshakes: int,
    announce: object,
    **host_options: Any,
) -> AsyncIterator[Node[ConnectionT]]:
    options, decide = HostOptions(**host_options), as_admit(admit)
    check_limits(max_handshakes, handshake_timeout)
    config = await UpgradeConfig(
        runtime=binding.runtime,
        signer=identity,
        security=security_protocols(security, listens=True),
        allowed_types=allowed_types,
        # So that one quick stream cannot fill the whole budget when its reader pauses.
        max_window_growth=int(min(options.max_buffered, 2**32) // 4),
    ).with_swarm_key(swarm_key)
    attempt = Attempt(
        config=config,
        initiator=False,
        timeout=handshake_timeout,
        muxers=muxer_protocols(muxers, initiator=False),
        ssl_context=ssl_context,
    )
    with contextlib.ExitStack() as owner:
        sockets = await transports.bind(attempt, address, parse_listen_address, owner)
        bound, peer_id = list(sockets.values()), PeerId.from_public_key(identity.public_key)
        announced = None if announce is None else parse_announced(announce, peer_id)
        async with binding.runtime.task_group() as tasks:
            with Host(binding, config, options, tasks, bound, announced) as host:
                acceptor = Acceptor(attempt, decide, max_handshakes, tasks)
                for sock, each in sockets.items():
                    transports.transport_for(each).listen(acceptor, sock, each, host.serve)
                yield Node(host, acceptor, bound, decide, muxer_protocols(muxers, initiator=True))
                await host.close()


@contextlib.asynccontextmanager
async def connect(
    binding: Binding[ConnectionT],
    identity: Signer,
    address: object,
    *,
    expect: PeerId | str | None = None,
    security: Names = None,
    muxers: Names = None,
    swarm_key: SwarmKey | None = None,
    allowed_types: Collection[KeyType] | None = None,
    ssl_context: "ssl.SSLContext | None" = None,
    timeout: float = HANDSHAKE_TIMEOUT,
    on_proved: Callable[[PeerId], object] | None = None,
    **host_options: Any,
) -> AsyncIterator[ConnectionT]:
    config = UpgradeConfig(
        runtime=binding.runtime,
        signer=identity,
        security=security_protocols(security, listens=False),
        allowed_types=allowed_types,
    )
    options, target = HostOptions(**host_options), dialer.Target.parse(address, expect)
    attempt = Attempt(
        config=await config.with_swarm_key(swarm_key),
        initiator=True,
        timeout=timeout,
        expect=target.peer_id,
        muxers=muxer_protocols(muxers, initiator=True),
        ssl_context=ssl_context,
        on_proved=on_proved,
    )
    carrier = await dialer.dial(attempt, target)
    async with binding.runtime.task_group() as tasks:
        with Host(binding, config, options, tasks) as host:
            connection = host.adopt(carrier)
            connection._session.waiters += 1  # so that a loss is raised below, and not logged
            yield connection
            host.begin_closing()
            await connection.aclose()


async def bind_for_channels(
    attempt: Attempt,
    handler: object,
    address: object,
    max_handshakes: int,
    owner: contextlib.ExitStack,
) -> dict[socket.socket, Address]:
    """Check the arguments of a server of bare channels, and bind its sockets."""
    check_handler(handler)
    check_limits(max_handshakes, attempt.timeout)
    if not (addresses := listed(address)):
        raise InvalidArgument("the list of addresses is empty", "pass one to listen on")
    return await transports.bind(attempt, addresses, parse_tcp_address, owner)
