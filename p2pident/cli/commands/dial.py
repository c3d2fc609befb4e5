"""The `dial` command."""

from collections.abc import Collection

import click
import trio

from p2pident import net
from p2pident._connection.address import parse_address
from p2pident.cli import inputs, options, output
from p2pident.cli.network import YAMUX, agree_on_yamux, allow_type_option, timeout_option
from p2pident.cli.passwords import PasswordSource
from p2pident.cli.reading import Reading
from p2pident.keys import KeyType, PrivateKey, Signer


async def _dial(
    signer: Signer, address: str, timeout: float, allowed_types: Collection[KeyType] | None
) -> None:
    async with await net.dial(
        signer, address, allowed_types=allowed_types, extensions=YAMUX, timeout=timeout
    ) as stream:
        output.result(stream.remote_peer_id)
        await agree_on_yamux(stream, initiator=True)


@click.command("dial")
@click.argument("key", nargs=-1, metavar="[KEY]")
@click.argument("multiaddr")
@timeout_option
@allow_type_option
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
    trio.run(_dial, signer, multiaddr, timeout, allowed_types)
