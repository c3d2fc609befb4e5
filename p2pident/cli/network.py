"""The options of the network commands."""

import click

from p2pident._connection.config import HANDSHAKE_TIMEOUT, SECURITY_NAMES
from p2pident.cli import options
from p2pident.keys import KeyType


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
    help=f"For one handshake or answer; {HANDSHAKE_TIMEOUT:g} by default.",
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
