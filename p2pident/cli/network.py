"""listen and dial."""

import functools
import signal

import click
import trio

from p2pident import net
from p2pident._connection.address import parse_address
from p2pident.cli import inputs, options, output
from p2pident.cli.inputs import Reading
from p2pident.cli.passwords import PasswordSource
from p2pident.keys import Signer
from p2pident.net.server import DEFAULT_ADDRESS
from p2pident.net.upgrade import HANDSHAKE_TIMEOUT

_timeout = click.option(
    "--timeout",
    type=click.FloatRange(0, min_open=True),
    default=HANDSHAKE_TIMEOUT,
    metavar="SECONDS",
    help=f"For one handshake; {HANDSHAKE_TIMEOUT:g} by default.",
)


async def _listen(signer: Signer, address: str, count: int | None, timeout: float) -> None:
    seen = 0

    async def report(stream: net.SecureStream) -> None:
        nonlocal seen
        if seen != count:
            output.result(stream.remote_peer_id)
            seen += 1
        if seen == count:
            nursery.cancel_scope.cancel()

    serve = functools.partial(net.serve, signer, report, address, handshake_timeout=timeout)
    with trio.open_signal_receiver(signal.SIGINT, signal.SIGTERM) as signals:
        async with trio.open_nursery() as nursery:
            bound, *others = await nursery.start(serve)
            output.result(bound)
            for other in others:
                output.note(f"also listening on {other}")
            await anext(signals)
            nursery.cancel_scope.cancel()


@click.command("listen")
@click.argument("key")
@click.argument("multiaddr", default=DEFAULT_ADDRESS)
@click.option("--count", type=click.IntRange(1), metavar="N", help="Stop after N peers.")
@_timeout
@options.reads_key
@options.password_file()
def listen_command(
    key: str,
    multiaddr: str,
    count: int | None,
    timeout: float,
    reading: Reading,
    password: PasswordSource,
) -> None:
    """Print our address, then the ID of each peer that proves itself.

    KEY is a private key file or agent:PEER_ID. MULTIADDR is 127.0.0.1 and a free port by default.
    """
    parse_address(multiaddr)  # before anyone types a password
    trio.run(_listen, inputs.open_signer(key, reading, password), multiaddr, count, timeout)


async def _dial(signer: Signer, address: str, timeout: float) -> None:
    async with await net.dial(signer, address, timeout=timeout) as stream:
        output.result(stream.remote_peer_id)


@click.command("dial")
@click.argument("key")
@click.argument("multiaddr")
@_timeout
@options.reads_key
@options.password_file()
def dial_command(
    key: str, multiaddr: str, timeout: float, reading: Reading, password: PasswordSource
) -> None:
    """Authenticate a peer, and print its ID.

    KEY is a private key file or agent:PEER_ID. The peer must be the one that /p2p/ names, if any.
    """
    parse_address(multiaddr)
    trio.run(_dial, inputs.open_signer(key, reading, password), multiaddr, timeout)
