"""The `listen` command."""

import functools
import itertools
import math
import signal
import ssl
from collections.abc import Sequence
from typing import Any

import click
import trio

from p2pident import net
from p2pident._connection.acceptor import DEFAULT_ADDRESS
from p2pident._connection.address import parse_listen_address
from p2pident.cli import inputs, network, options, output
from p2pident.cli.passwords import PasswordSource
from p2pident.cli.reading import Reading
from p2pident.errors import InvalidCertificate
from p2pident.ids import PeerId
from p2pident.keys import Signer
from p2pident.store import files


def _web_context(certificate: str, key: str | None) -> ssl.SSLContext:
    context = ssl.create_default_context(ssl.Purpose.CLIENT_AUTH)
    for path in filter(None, (certificate, key)):
        with files.os_errors("read", path):
            open(path, "rb").close()  # OpenSSL would not say which of the two is missing
    try:
        context.load_cert_chain(certificate, key, password=b"")  # or OpenSSL would prompt
    except ssl.SSLError:
        raise InvalidCertificate(
            f"{certificate} is no PEM certificate with a matching, unencrypted private key",
            "put both in that file, or give the key with --web-key",
        ) from None
    return context


async def _listen(signer: Signer, addresses: Sequence[str], count: int | None, **how: Any) -> None:
    seen = 0

    def report(peer_id: PeerId) -> bool:
        nonlocal seen
        if seen == count:
            return False
        seen += 1
        new_peers.send_nowait(peer_id)
        return True

    async def print_peers() -> None:
        """Not in `report`, where a closed output would be taken for one peer's failure."""
        for _ in itertools.count() if count is None else range(count):
            output.result(await peers.receive())
        await listener._wait_until_idle()
        nursery.cancel_scope.cancel()

    new_peers, peers = trio.open_memory_channel[PeerId](math.inf)
    with trio.open_signal_receiver(signal.SIGINT, signal.SIGTERM) as signals:
        async with (
            net.listen(signer, None, addresses, admit=report, **how) as listener,
            trio.open_nursery() as nursery,
        ):
            # A name can give several addresses, and a script expects one line for each argument.
            for index, address in enumerate(listener.addresses):
                if index == 0 or addresses[1:]:
                    output.result(address)
                else:
                    output.note(f"also listening on {address}")
            nursery.start_soon(print_peers)
            await anext(signals)
            nursery.cancel_scope.cancel()


@click.command("listen")
@click.argument("key", type=options.PATH)
@click.argument("multiaddr", nargs=-1)
@click.option("--count", type=click.IntRange(1), metavar="N", help="Stop after N peers.")
@network.security_option
@network.swarm_key_option
@click.option(
    "--web-certificate",
    type=options.PATH,
    metavar="FILE",
    help="For /tls/ws: the web certificate and its chain, in PEM.",
)
@click.option(
    "--web-key",
    type=options.PATH,
    metavar="FILE",
    help="That certificate's private key, if it is in a file of its own.",
)
@network.timeout_option
@network.allow_type_option
@options.reads_key
@options.password_file()
def listen_command(
    key: str,
    multiaddr: tuple[str, ...],
    count: int | None,
    web_certificate: str | None,
    web_key: str | None,
    timeout: float,
    reading: Reading,
    password: PasswordSource,
    **how: Any,
) -> None:
    """Be a node that answers identify and ping. Print its addresses, then each peer's proved ID.

    KEY is a key file, a node's data folder, vault:FILE:NAME or agent:PEER_ID.
    MULTIADDR is 127.0.0.1 and a free TCP port by default.
    """
    addresses = multiaddr or (DEFAULT_ADDRESS,)
    for address in addresses:
        parse_listen_address(address)  # before anyone types a password
    if web_certificate is not None:
        how["ssl_context"] = _web_context(web_certificate, web_key)
    elif web_key is not None:
        raise click.UsageError("--web-key needs --web-certificate")
    signer = inputs.open_signer(key, reading, password)
    trio.run(functools.partial(_listen, signer, addresses, count, handshake_timeout=timeout, **how))
