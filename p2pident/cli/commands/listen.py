"""The `listen` command."""

import contextlib
import functools
import signal
from collections.abc import Collection

import click
import trio

from p2pident import net
from p2pident._connection.acceptor import DEFAULT_ADDRESS
from p2pident._connection.address import parse_address
from p2pident.cli import inputs, options, output
from p2pident.cli.network import YAMUX, agree_on_yamux, allow_type_option, timeout_option
from p2pident.cli.passwords import PasswordSource
from p2pident.cli.reading import Reading
from p2pident.keys import KeyType, Signer

_TIME_TO_LINGER = 1.0


async def _see_off(stream: net.SecureStream) -> None:
    """Give the peer's own connect call the time to succeed before we hang up."""
    await agree_on_yamux(stream, initiator=False)
    with trio.move_on_after(_TIME_TO_LINGER), contextlib.suppress(trio.BrokenResourceError):
        async for _ in stream:
            pass


async def _listen(
    signer: Signer,
    address: str,
    count: int | None,
    timeout: float,
    allowed_types: Collection[KeyType] | None,
) -> None:
    seen = gone = 0

    async def report(stream: net.SecureStream) -> None:
        nonlocal seen, gone
        if seen == count:
            return
        seen += 1
        output.result(stream.remote_peer_id)
        await _see_off(stream)
        gone += 1
        if gone == count:
            nursery.cancel_scope.cancel()

    serve = functools.partial(
        net.serve, allowed_types=allowed_types, extensions=YAMUX, handshake_timeout=timeout
    )
    with trio.open_signal_receiver(signal.SIGINT, signal.SIGTERM) as signals:
        async with trio.open_nursery() as nursery:
            bound, *others = await nursery.start(serve, signer, report, address)
            output.result(bound)
            for other in others:
                output.note(f"also listening on {other}")
            await anext(signals)
            nursery.cancel_scope.cancel()


@click.command("listen")
@click.argument("key")
@click.argument("multiaddr", default=DEFAULT_ADDRESS)
@click.option("--count", type=click.IntRange(1), metavar="N", help="Stop after N peers.")
@timeout_option
@allow_type_option
@options.reads_key
@options.password_file()
def listen_command(
    key: str,
    multiaddr: str,
    count: int | None,
    timeout: float,
    allowed_types: set[KeyType] | None,
    reading: Reading,
    password: PasswordSource,
) -> None:
    """Print our address, then the ID of each peer that proves itself.

    KEY is a key file, a node's data folder, vault:FILE:NAME or agent:PEER_ID.
    MULTIADDR is 127.0.0.1 and a free port by default.
    """
    parse_address(multiaddr)  # before anyone types a password
    signer = inputs.open_signer(key, reading, password)
    trio.run(_listen, signer, multiaddr, count, timeout, allowed_types)
