"""What the network commands share."""

import contextlib

import click
import trio

from p2pident import net
from p2pident._connection.config import HANDSHAKE_TIMEOUT, SECURITY_NAMES
from p2pident.cli import options
from p2pident.errors import P2PIdentError
from p2pident.handshake import Extensions, Multistream
from p2pident.keys import KeyType

# A stock node counts a connection only once it has a muxer. We agree on one, and never speak it.
YAMUX = Extensions(stream_muxers=["/yamux/1.0.0"])
_TIME_TO_AGREE = 2.0


def _seconds(_context: click.Context, _option: click.Parameter, value: float) -> float:
    if not value > 0:  # NaN too
        raise click.BadParameter("it must be a number of seconds above zero")
    return value


timeout_option = click.option(
    "--timeout",
    type=float,
    default=HANDSHAKE_TIMEOUT,
    callback=_seconds,
    metavar="SECONDS",
    help=f"For one handshake; {HANDSHAKE_TIMEOUT:g} by default.",
)
allow_type_option = click.option(
    "--allow-type",
    "allowed_types",
    type=click.Choice([str(key_type) for key_type in KeyType], case_sensitive=False),
    multiple=True,
    callback=lambda _context, _option, names: set(map(KeyType, names)) or None,
    help="Accept only peers with this type of key. May be repeated.",
)


security_option = click.option(
    "--security",
    type=click.Choice(list(SECURITY_NAMES.values()), case_sensitive=False),
    multiple=True,
    callback=lambda _context, _option, names: names or None,
    help="Use only this handshake. By default Noise, and then TLS. QUIC always uses TLS.",
)
swarm_key_option = click.option(
    "--swarm-key", type=options.PATH, metavar="FILE", help="The swarm.key of a private network."
)


async def agree_on_yamux(stream: net.SecureStream, *, initiator: bool) -> None:
    """Inside the channel, unless the extensions have done it. The peer is proved either way."""
    if stream.muxer is not None:
        return
    negotiation = Multistream(YAMUX.stream_muxers, initiator=initiator)
    with (
        trio.move_on_after(_TIME_TO_AGREE),
        contextlib.suppress(trio.BrokenResourceError, P2PIdentError),
    ):
        await stream.send_all(negotiation.start())
        while not negotiation.done and (data := await stream.receive_some()):
            await stream.send_all(negotiation.receive(data))
