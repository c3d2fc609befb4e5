"""The options of the network commands."""

import click

from p2pident import _shell
from p2pident._connection.config import HANDSHAKE_TIMEOUT, SECURITY_NAMES
from p2pident.cli import options, output
from p2pident.formats.convert import MAX_KEY_FILE_SIZE
from p2pident.keys import KeyType
from p2pident.store import files


def _seconds(_context: click.Context, _option: click.Parameter, value: float) -> float:
    if not value > 0:  # NaN too
        raise click.BadParameter("it must be a number of seconds above zero")
    return value


def read_swarm_key(path: str) -> bytes:
    from p2pident._protocols import pnet

    data = files.read_file(path, MAX_KEY_FILE_SIZE)
    with files.naming(path):
        key = pnet.decode_swarm_key(data)
    if (refusal := pnet.why_kubo_refuses(data)) is not None:
        mend = _shell.suggested("swarm-key", path, "--import", _shell.as_argument(path))
        output.warn(f"{path}: {refusal}; to mend it, run {mend}")
    return key


def _clean_swarm_key(_context: click.Context, _: click.Parameter, path: str | None) -> bytes | None:
    """Read once, however many nodes are dialled."""
    if path is None:
        return None
    from p2pident._protocols import pnet

    return pnet.encode_swarm_key(read_swarm_key(path))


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
    "--swarm-key",
    type=options.PATH,
    metavar="FILE",
    callback=_clean_swarm_key,
    help="The swarm.key of a private network.",
)
