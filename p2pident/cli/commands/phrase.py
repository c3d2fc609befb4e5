"""phrase new and phrase derive: a fleet's keys from one root."""

import contextlib
import re

import click

from p2pident import store
from p2pident.cli import inputs, options, output
from p2pident.cli.passwords import PasswordSource
from p2pident.cli.reading import Reading
from p2pident.cli.writing import check_output
from p2pident.errors import (
    AlreadyExists,
    InvalidArgument,
    InvalidKey,
    P2PIdentError,
    PeerIdMismatch,
)
from p2pident.formats.standard import phrase
from p2pident.ids.peer_id import PeerId, check_expected
from p2pident.keys import KeyType
from p2pident.store import files
from p2pident.store.reading import warn_of_unused_password

# Options, paths and names such as old-team.key are made of short English words too.
_NAME = re.compile(r"(?<!\S)(?:-[\w-]+|(?=\S*?(?:[/\\]|[a-z][._:-][a-z]))\S+)")


def refuse_words(arguments: list[str]) -> None:
    """Before any parsing, since a message about a command, file or value would quote them."""
    if phrase.looks_like_phrase(_NAME.sub("", " ".join(arguments))):
        raise InvalidArgument(
            "the arguments look like a recovery phrase, which other users and your shell's "
            "history can see",
            f"put the words in a file, then {phrase.BOTH_MEANINGS}",
        )


def _holds(file: str, peer_id: PeerId, password: PasswordSource, no_password: bool) -> bool:
    """Whether the file has this peer's private key. A wrong password for it is an error."""
    try:
        files.check_regular(file)
        subject = inputs.open_file(file, Reading(None, None, peer_id), password)
    except P2PIdentError:
        return False
    with contextlib.suppress(PeerIdMismatch, InvalidKey):
        if subject.found.public_key is not None:
            subject.peer_id()  # so that no password is asked for another peer's key
        subject.private_key().close()
        if subject.found.unlock is None and not no_password and password.given:
            warn_of_unused_password(file)
        return True
    return False


@click.group("phrase")
def phrase_command() -> None:
    """Derive many node keys from one root phrase.

    The backup of a single key is another thing: see `convert --to phrase`.
    """


@phrase_command.command("new")
@click.option(
    "-o", "--output", "file", type=options.PATH, metavar="FILE", help="Instead of standard output."
)
@options.no_password
def new(file: str | None, no_password: bool) -> None:
    """Print a new root phrase of 24 words."""
    if file is None or file == "-":
        output.result(phrase.new_root())
    elif no_password:
        files.write_file(file, f"{phrase.new_root()}\n".encode())
    else:
        raise InvalidArgument("a phrase cannot hold a password", "pass --no-password to store it")


@phrase_command.command("derive")
@click.argument("phrase_file", type=options.PATH)
@click.argument("path")
@click.option(
    "-o",
    "--output",
    "file",
    type=options.PATH,
    metavar="FILE",
    required=True,
    help="The new node key.",
)
@click.option(
    "--type",
    "key_type",
    type=click.Choice(["ed25519", "secp256k1", "ecdsa"], case_sensitive=False),
    default="ed25519",
    help="Each type has its own tree of keys. ECDSA is P-256.",
)
@click.option(
    "--passphrase-file",
    type=options.PATH,
    metavar="FILE",
    help="Read BIP-39's passphrase from FILE.",
)
@options.expect()
@options.password_file(help="Read the new key's password from FILE, as `init` does.")
@options.new_password_file
@options.no_password
@options.force
def derive(
    phrase_file: str,
    path: str,
    file: str,
    key_type: str,
    passphrase_file: str | None,
    expect: str | None,
    password: PasswordSource,
    new_password: PasswordSource,
    no_password: bool,
    force: bool,
) -> None:
    """Write the node key at PATH, such as m/0h/7h, and print its peer ID.

    If the file holds that very key already, it is left as it is, so a script can run twice.
    """
    if file in ("", "-"):
        raise click.UsageError("--output must name a file")
    if force:
        check_output(file, force, passphrase_file)
    passphrase = "" if passphrase_file is None else str(PasswordSource(passphrase_file).given)
    words = inputs.read_bytes(phrase_file)
    with phrase.derive_key(words, path, KeyType(key_type), passphrase) as key:
        peer_id = check_expected(key.public_key, expect)
        source = password if new_password.given is None else new_password
        try:
            if files.exists(file) and not force:  # before anyone types a new password
                raise files.already_exists(file)
            store.save(file, key, password=source.to_write(file, no_password), overwrite=force)
        except AlreadyExists:
            if not _holds(file, peer_id, source, no_password):
                raise
    files.warn_if_exposed(phrase_file)
    # Unquoted, m/0'/7' reaches us as m/0/7, which is another key.
    if "/" in path and not set(path) & set("'hH"):
        output.warn("no step of the path is hardened; if your shell took its quotes, write 0h")
    output.result(peer_id)
