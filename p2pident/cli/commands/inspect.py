"""The `inspect` command."""

import contextlib
from collections.abc import Iterator

import click

from p2pident.cli import format_list, id_forms, inputs, multiaddrs, options, output
from p2pident.cli.inputs import Subject
from p2pident.cli.passwords import PasswordSource
from p2pident.cli.public_values import IsIpnsRecord
from p2pident.cli.reading import Reading
from p2pident.errors import RecordExpired
from p2pident.formats.base import Found
from p2pident.ids.peer_id import PeerId, as_peer_id
from p2pident.keys import KeyType, PublicKey


def _visible(subject: Subject, password: PasswordSource) -> tuple[PeerId | None, PublicKey | None]:
    """As much as can be told. A hash has no key, and a locked file may show nothing."""
    found = subject.found
    if found.key is None and found.format == "peer-id":
        return subject.peer_id(), None
    if found.key is None and found.unlock is None:
        return None, None
    if found.key is None and not (output.on_terminal() or password.given):
        output.note(f"{subject.name} is encrypted; pass --password-file to see its key")
        return None, None
    id_forms.check_stated_key(subject, password)
    key = subject.public_key()
    return PeerId.from_public_key(key), key


def _record_fields(found: Found, peer_id: PeerId | None) -> dict[str, object]:
    """What an ENR or an enode URL says of its node. `dial` takes all but the discovery ports."""
    if peer_id is None or found.format not in ("enr", "enode"):
        return {}
    entries = {name.decode(errors="backslashreplace"): value.hex() for name, value in found.entries}
    return {
        "sequence": found.sequence,
        "addresses": multiaddrs.to_dial(found, peer_id),
        "discovery": list(filter(multiaddrs.is_discovery, found.addresses)),
        **({"entries": entries} if entries else {}),
    }


def _ipns_fields(record: bytes, expect: PeerId | str | None) -> dict[str, object]:
    from p2pident.records import ipns

    claims = ipns.read_unverified(record)
    name = None
    if expect is not None or (claims.name is not None and claims.has_v2_signature):
        name = as_peer_id(expect or claims.name)
        with contextlib.suppress(RecordExpired):  # which comes only after all other checks
            ipns.IpnsRecord.open(record, name)
    elif claims.has_v2_signature:
        output.warn(
            "the signature could not be checked, because this record does not hold its key; "
            "pass its IPNS name with --expect"
        )
    else:
        output.warn("the signature could not be checked: it is V1 alone, which nodes refuse")
    if claims.is_expired:
        output.warn(f"the record expired at {claims.expires}")
    return {
        "format": "ipns-record",
        "peer_id": name and str(name),
        "ipns": name and name.to_cid("base36"),
        **{field: getattr(claims, field) for field in ("value", "sequence", "expires", "ttl")},
        "signature_checked": name is not None,
    }


def _key_fields(
    subject: Subject, input: str, reading: Reading, password: PasswordSource
) -> dict[str, object]:
    peer_id, key = _visible(subject, password)
    if key is None and peer_id is None and reading.expect is not None:
        subject.public_key()  # which says why the expectation cannot be checked
    is_ed25519 = key is not None and key.key_type is KeyType.ED25519
    found = subject.found
    fields: dict[str, object] = {
        "format": found.format,
        "key_type": key and str(key.key_type),
        "encrypted": found.encrypted,
        **id_forms.all_of(peer_id, key),
        "public_key": key and key.to_protobuf().hex(),
        "x25519_public": bytes(key.to_x25519()).hex() if key and is_ed25519 else None,
        **_record_fields(found, peer_id),
        "comment": found.comment,
    }
    origin = {
        "program": found.program,
        "file": found.file if found.program or found.file != input else None,
        "field": found.field,
        "decided_by": found.decided_by,
        "other_job": found.other_job,
    }
    fields |= {name: value for name, value in origin.items() if value}
    if found.network_id_warning:
        output.warn(found.network_id_warning)
    return fields


def _rows(fields: dict[str, object]) -> Iterator[tuple[str, str]]:
    for name, value in fields.items():
        if isinstance(value, bool):
            yield name, "yes" if value else "no"
        elif isinstance(value, list):
            yield from ((name, each) for each in value)
        elif isinstance(value, dict):
            yield from ((name, f"{inner}={each}") for inner, each in value.items())
        elif name == "ttl":
            yield name, f"{value} ns"
        elif value not in (None, ""):
            yield name, str(value)


@click.command("inspect", cls=format_list.Command)
@click.argument("input", type=options.PATH)
@options.as_json
@options.reads_key
@options.password_file()
def inspect_command(input: str, as_json: bool, reading: Reading, password: PasswordSource) -> None:
    """Describe a key, an ID or a record.

    It gives all of a key's names, and shows no secret.
    """
    try:
        fields = _key_fields(inputs.open_input(input, reading, password), input, reading, password)
    except IsIpnsRecord as found:
        fields = _ipns_fields(found.record, reading.expect)
    output.release_warnings()
    if as_json:
        output.result_json(fields)
    else:
        output.result_table(list(_rows(fields)))
