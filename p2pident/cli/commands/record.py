"""The `record` command."""

import click

from p2pident._wire import multibase
from p2pident.cli import inputs, options, output
from p2pident.cli.passwords import PasswordSource
from p2pident.cli.reading import Reading
from p2pident.errors import InvalidAddress, UnsupportedKey
from p2pident.formats.convert import find
from p2pident.formats.ethereum import endpoint, enode, enr
from p2pident.formats.ethereum.endpoint import Endpoint
from p2pident.ids import PeerId
from p2pident.keys import KeyType, PublicKey


def _endpoint(address: str, key: PublicKey) -> Endpoint:
    location, has_id, peer_id = address.strip().partition("/p2p/")
    found = endpoint.from_multiaddr(location)
    if has_id and ("/p2p-circuit" in peer_id or not PeerId.parse(peer_id.rstrip("/")).matches(key)):
        raise InvalidAddress(
            f"{found} is followed by another peer's ID or a relay",
            "give the addresses at which this key's own node listens",
        )
    if found.host in ("0.0.0.0", "::"):
        output.warn(f"no peer can reach {found}; give the address that others see the node at")
    return found


def _entries(
    _context: click.Context, _option: click.Parameter, given: list[str]
) -> dict[str, bytes]:
    entries: dict[str, bytes] = {}
    for name, has_value, value in (each.partition("=") for each in given):
        try:
            if not (has_value and name and name.isprintable()) or name in entries:
                raise ValueError
            entries[name] = multibase.decode_hex(value)
        except ValueError:
            raise click.BadParameter("write NAME=HEX, and give each name once") from None
    return entries


def _warn_of_implied_addresses(record: str, endpoints: list[Endpoint]) -> None:
    for address in find(record, "enr", None).addresses:
        if address.startswith("/ip6/") and address not in map(str, endpoints):
            output.warn(
                f"the record also announces {address}, because in an ENR an IPv6 address with no "
                "port of its own has the IPv4 one"
            )


@click.command("record")
@click.argument("key", type=options.PATH)
@click.argument("addresses", metavar="MULTIADDR...", nargs=-1, required=True)
@click.option(
    "--as",
    "form",
    type=click.Choice(["enr", "enode"], case_sensitive=False),
    default="enr",
    help="A signed node record (the default), or an enode URL.",
)
@click.option(
    "--sequence",
    type=click.IntRange(0, enr.MAX_SEQUENCE),
    metavar="N",
    help="The ENR's sequence number; 1 by default. Peers keep the highest one that they have seen.",
)
@click.option(
    "--entry",
    "entries",
    multiple=True,
    callback=_entries,
    metavar="NAME=HEX",
    help="A further entry for the ENR, such as eth2. May be repeated.",
)
@options.reads_key
@options.password_file()
def record_command(
    key: str,
    addresses: tuple[str, ...],
    form: str,
    sequence: int | None,
    entries: dict[str, bytes],
    reading: Reading,
    password: PasswordSource,
) -> None:
    """Print an Ethereum node record or enode URL.

    KEY is a secp256k1 key; for an enode URL, the public key will do. Each MULTIADDR is
    /ip4/HOST/tcp/PORT, /ip4/HOST/udp/PORT for discovery or /ip4/HOST/udp/PORT/quic-v1, or the
    same with /ip6. An enode URL has one host, which may be a /dns name, and no QUIC.
    """
    if form == "enode" and (sequence is not None or entries):
        raise click.UsageError("an enode URL has no place for --sequence or --entry")
    subject = inputs.open_input(key, reading, password)
    secret = subject.private_key() if form == "enr" else None
    public_key = subject.public_key() if secret is None else secret.public_key
    if public_key.key_type is not KeyType.SECP256K1:
        raise UnsupportedKey(
            f"an ENR or enode URL needs a secp256k1 key, and this one is {public_key.key_type}",
            "pass the node's secp256k1 key, or make one with `init --type secp256k1`",
        )
    endpoints = [_endpoint(address, public_key) for address in addresses]
    if secret is None:
        record = enode.write(public_key, endpoints)
    else:
        record = enr.write(secret, endpoints, 1 if sequence is None else sequence, entries)
        _warn_of_implied_addresses(record, endpoints)
    output.result(record)
