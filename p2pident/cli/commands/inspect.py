"""The `inspect` command."""

from collections.abc import Iterator

import click

from p2pident.cli import format_list, id_forms, inputs, options, output
from p2pident.cli.inputs import Subject
from p2pident.cli.passwords import PasswordSource
from p2pident.cli.reading import Reading
from p2pident.formats.base import Found
from p2pident.ids import PeerId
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
    if found.format not in ("enr", "enode"):
        return {}
    discovery = [each for each in found.addresses if each.split("/")[-2] == "udp"]
    return {
        "sequence": found.sequence,
        "addresses": [f"{each}/p2p/{peer_id}" for each in found.addresses if each not in discovery],
        "discovery": discovery,
    }


def _rows(fields: dict[str, object]) -> Iterator[tuple[str, str]]:
    for name, value in fields.items():
        if isinstance(value, bool):
            yield name, "yes" if value else "no"
        elif isinstance(value, list):
            yield from ((name, each) for each in value)
        elif value not in (None, ""):
            yield name, str(value)


@click.command("inspect", epilog=format_list.EPILOG)
@click.argument("input", type=options.PATH)
@options.as_json
@options.reads_key
@options.password_file()
def inspect_command(input: str, as_json: bool, reading: Reading, password: PasswordSource) -> None:
    """Describe a key, an ID or a node record, with all its names.

    No secret is shown.
    """
    subject = inputs.open_input(input, reading, password)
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
    output.release_warnings()
    if as_json:
        output.result_json(fields)
    else:
        output.result_table(list(_rows(fields)))
