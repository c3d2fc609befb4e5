"""listen and dial."""

import contextlib
import functools
import signal
from collections.abc import Collection

import click
import trio

from p2pident import net
from p2pident._connection.address import parse_address
from p2pident._connection.reception import DEFAULT_ADDRESS
from p2pident._connection.upgrade import HANDSHAKE_TIMEOUT
from p2pident.cli import inputs, options, output
from p2pident.cli.passwords import PasswordSource
from p2pident.cli.reading import Reading
from p2pident.errors import KeyTypeNotAllowed, P2PIdentError
from p2pident.handshake import Extensions, Multistream
from p2pident.keys import KeyType, PrivateKey, Signer

# A stock node counts a connection only once it has a muxer. We agree on one, and never speak it.
_YAMUX = Extensions(stream_muxers=["/yamux/1.0.0"])
_TIME_TO_AGREE = 2.0
_TIME_TO_LINGER = 1.0


def _seconds(_context: click.Context, _option: click.Parameter, value: float) -> float:
    if not value > 0:  # NaN too
        raise click.BadParameter("it must be a number of seconds above zero")
    return value


_timeout = click.option(
    "--timeout",
    type=float,
    default=HANDSHAKE_TIMEOUT,
    callback=_seconds,
    metavar="SECONDS",
    help=f"For one handshake; {HANDSHAKE_TIMEOUT:g} by default.",
)
_allow_type = click.option(
    "--allow-type",
    "allowed_types",
    type=click.Choice([str(key_type) for key_type in KeyType], case_sensitive=False),
    multiple=True,
    callback=lambda _context, _option, names: set(map(KeyType, names)) or None,
    help="Accept only peers with this type of key. May be repeated.",
)


async def _agree_on_yamux(stream: net.SecureStream, *, initiator: bool) -> None:
    """Inside the channel, unless the extensions have done it. The peer is proved either way."""
    if stream.muxer is not None:
        return
    negotiation = Multistream(_YAMUX.stream_muxers, initiator=initiator)
    with (
        trio.move_on_after(_TIME_TO_AGREE),
        contextlib.suppress(trio.BrokenResourceError, P2PIdentError),
    ):
        await stream.send_all(negotiation.start())
        while not negotiation.done and (data := await stream.receive_some()):
            await stream.send_all(negotiation.receive(data))


async def _see_off(stream: net.SecureStream) -> None:
    """Give the peer's own connect call the time to succeed before we hang up."""
    await _agree_on_yamux(stream, initiator=False)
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
        net.serve, allowed_types=allowed_types, extensions=_YAMUX, handshake_timeout=timeout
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
@_timeout
@_allow_type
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


async def _dial(
    signer: Signer, address: str, timeout: float, allowed_types: Collection[KeyType] | None
) -> None:
    async with await net.dial(
        signer, address, allowed_types=allowed_types, extensions=_YAMUX, timeout=timeout
    ) as stream:
        output.result(stream.remote_peer_id)
        await _agree_on_yamux(stream, initiator=True)


@click.command("dial")
@click.argument("key", nargs=-1, metavar="[KEY]")
@click.argument("multiaddr")
@_timeout
@_allow_type
@options.reads_key
@options.password_file()
def dial_command(
    key: tuple[str, ...],
    multiaddr: str,
    timeout: float,
    allowed_types: set[KeyType] | None,
    reading: Reading,
    password: PasswordSource,
) -> None:
    """Authenticate a peer, and print its ID.

    KEY is a key file, a node's data folder, vault:FILE:NAME or agent:PEER_ID.
    With none, a throwaway key asks who is there. The peer must be the one that /p2p/ names, if any.
    """
    if key[1:]:
        raise click.UsageError("there is more than one KEY before MULTIADDR")
    parse_address(multiaddr)
    if key:
        signer = inputs.open_signer(key[0], reading, password)
    elif reading.expect is not None:  # ignored, it would pass for a check of the peer
        raise click.UsageError("--expect checks KEY; to check the peer, end MULTIADDR in /p2p/ID")
    else:
        signer = PrivateKey.generate(reading.key_type or KeyType.ED25519)
    try:
        trio.run(_dial, signer, multiaddr, timeout, allowed_types)
    except KeyTypeNotAllowed as error:
        cause = str(error).rpartition(";")[0]
        raise KeyTypeNotAllowed(f"{cause}; name it with --allow-type to accept it") from None
