"""The `inspect` command."""

import click

from p2pident.cli import inputs, options, output
from p2pident.cli.inputs import Subject
from p2pident.cli.passwords import PasswordSource
from p2pident.cli.reading import Reading
from p2pident.ids import NodeId, PeerId, to_did_key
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
    key = subject.public_key()
    return PeerId.from_public_key(key), key


@click.command("inspect")
@click.argument("input")
@options.as_json
@options.reads_key
@options.password_file()
def inspect_command(input: str, as_json: bool, reading: Reading, password: PasswordSource) -> None:
    """Describe a key or an ID. No secret is shown."""
    subject = inputs.open_input(input, reading, password)
    peer_id, key = _visible(subject, password)
    if key is None and peer_id is None and reading.expect is not None:
        subject.public_key()  # which says why the expectation cannot be checked
    is_ed25519 = key is not None and key.key_type is KeyType.ED25519
    fields = {
        "format": subject.found.format,
        "key_type": key and str(key.key_type),
        "encrypted": subject.found.encrypted,
        "peer_id": peer_id and str(peer_id),
        "cid": peer_id and peer_id.to_cid(),
        "ipns": peer_id and peer_id.to_cid("base36"),
        "node_id": key and str(NodeId.from_public_key(key)),
        "did_key": key and to_did_key(key),
        "public_key": key and key.to_protobuf().hex(),
        "x25519_public": bytes(key.to_x25519()).hex() if key and is_ed25519 else None,
        "comment": subject.found.comment,
    }
    found = subject.found
    origin = {
        "program": found.program,
        "file": found.file if found.program or found.file != input else None,
        "field": found.field,
        "decided_by": found.decided_by,
    }
    fields |= {name: value for name, value in origin.items() if value}
    output.release_warnings()
    if as_json:
        output.result_json(fields)
        return
    fields["encrypted"] = "yes" if subject.found.encrypted else "no"
    output.result_table([(name, str(value)) for name, value in fields.items() if value])
