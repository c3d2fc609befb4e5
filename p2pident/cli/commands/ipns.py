"""ipns sign and ipns verify."""

import os
import re
import sys
import time
from datetime import UTC, datetime
from fractions import Fraction

import click

from p2pident.cli import inputs, options, output
from p2pident.cli.passwords import PasswordSource
from p2pident.cli.reading import Reading
from p2pident.cli.writing import check_output
from p2pident.errors import P2PIdentError, StorageError
from p2pident.ids import PeerId
from p2pident.records.ipns import DEFAULT_LIFETIME_NS, DEFAULT_TTL_NS, MAX_SIZE, SECOND, IpnsRecord
from p2pident.store import files, overwrite
from p2pident.store.overwrite import Content

_UNITS = {"ns": 1, "us": 10**3, "µs": 10**3, "ms": 10**6, "s": SECOND}
_UNITS |= {"m": 60 * SECOND, "h": 3600 * SECOND, "d": 86_400 * SECOND}
_TERM = re.compile(rf"([0-9]{{1,20}}(?:\.[0-9]{{1,20}})?)({'|'.join(_UNITS)})")


def _duration(_context: click.Context, _option: click.Parameter, text: str | None) -> int | None:
    if text is None:
        return None
    if text != "0" and (not text or _TERM.sub("", text)):
        raise click.BadParameter("use a duration such as 90s, 1.5h or 7d12h")
    return int(sum(Fraction(number) * _UNITS[unit] for number, unit in _TERM.findall(text)))


def _next_sequence(path: str, name: PeerId, given: int | None) -> int:
    """Nodes keep the record with the highest sequence, so a new one must pass the one at `path`."""
    if path == "-" or not os.path.isfile(path) or not os.path.getsize(path):
        return given or 0
    try:
        long_ago = datetime.min.replace(tzinfo=UTC)  # an expired record counts too
        old = IpnsRecord.open(files.read_file(path, MAX_SIZE), name, now=long_ago).sequence
    except StorageError:
        raise
    except P2PIdentError:
        if given is None:
            output.warn(f"{path} held no record of this name, so the sequence starts at 0")
        return given or 0
    if given is not None and given < old:
        output.warn(
            f"{path} had sequence {old}, so nodes will ignore this record if they have that"
        )
    return old + 1 if given is None else given


@click.group("ipns")
def ipns_command() -> None:
    """Sign and verify IPNS records, offline."""


@ipns_command.command("sign")
@click.argument("key", type=options.PATH)
@click.argument("value")
@click.option(
    "-o",
    "--output",
    "path",
    type=options.PATH,
    metavar="FILE",
    required=True,
    help="The record to write.",
)
@click.option(
    "--sequence",
    type=int,
    metavar="N",
    help="By default 0, or one more than the record that is replaced.",
)
@click.option("--lifetime", metavar="D", callback=_duration, help="How long it is valid: 48h.")
@click.option("--ttl", metavar="D", callback=_duration, help="How long it may be cached: 5m.")
@options.force
@options.reads_key
@options.password_file()
def sign_command(
    key: str,
    value: str,
    path: str,
    sequence: int | None,
    lifetime: int | None,
    ttl: int | None,
    force: bool,
    reading: Reading,
    password: PasswordSource,
) -> None:
    """Write a record that points KEY's name at VALUE, and print the name.

    KEY is a key file, a node's data folder, vault:FILE:NAME or agent:PEER_ID.
    VALUE is /ipfs/CID or /ipns/NAME.
    """
    lifetime = DEFAULT_LIFETIME_NS if lifetime is None else lifetime
    ttl = min(DEFAULT_TTL_NS, lifetime) if ttl is None else ttl
    if not lifetime or ttl > lifetime:
        raise click.UsageError("--lifetime must be above zero, and no shorter than --ttl")
    # What can fail does so before anyone has typed a password.
    IpnsRecord(value, sequence or 0, expires_ns=time.time_ns() + lifetime, ttl_ns=ttl)
    if path == "-" and sys.stdout.isatty():
        raise click.UsageError("a record is binary: pass -o FILE, or redirect the output")
    check_output(path, force, key if reading.field else None)
    signer = inputs.open_signer(key, reading, password)
    name = PeerId.from_public_key(signer.public_key)
    sequence = _next_sequence(path, name, sequence)
    record = IpnsRecord(value, sequence, expires_ns=time.time_ns() + lifetime, ttl_ns=ttl)
    if path == "-":
        click.echo(record.seal(signer), nl=False)
        return
    overwrite.write(path, record.seal(signer), Content.NO_SECRET, overwrite=force)
    output.result(name.to_cid("base36"))


@ipns_command.command("verify")
@click.argument("name", type=options.PATH)
@click.argument("file", type=options.PATH)
@options.reads_key
@options.password_file()
def verify_command(name: str, file: str, reading: Reading, password: PasswordSource) -> None:
    """Check that the record in FILE is NAME's and still valid, and print its value.

    NAME is a peer ID in any spelling, or a key file.
    """
    if name == file == inputs.STDIN:
        raise click.UsageError("only one argument can be standard input")
    peer_id = inputs.open_input(name, reading, password).peer_id()
    output.result(IpnsRecord.open(inputs.read_bytes(file), peer_id).value)
