"""From an INPUT or KEY argument to a peer: a file, a folder, a literal, a vault or an agent."""

import os
import sys

import click

from p2pident.cli import output, progress
from p2pident.cli.passwords import PasswordSource
from p2pident.cli.public_values import StatedId
from p2pident.cli.reading import Reading, identify
from p2pident.errors import (
    InvalidArgument,
    InvalidId,
    InvalidKey,
    LimitExceeded,
    NotFound,
    PeerIdMismatch,
    PrivateKeyRequired,
    UnknownFormat,
)
from p2pident.formats import lists, names
from p2pident.formats.base import Found, Key, public_half
from p2pident.formats.convert import (
    MAX_KEY_FILE_SIZE,
    check_may_be_private,
    open_found,
    require_private,
)
from p2pident.ids.peer_id import PeerId, as_peer_id, check_expected
from p2pident.keys import PrivateKey, PublicKey, Signer
from p2pident.store import files, paths

STDIN = "-"
_AGENT, _VAULT = "agent:", "vault:"


def read_bytes(argument: str, limit: int = MAX_KEY_FILE_SIZE) -> bytes:
    if argument == STDIN:
        return files.read_bounded(sys.stdin.buffer, limit, "standard input")
    return files.read_file(paths.expand(argument), limit)


class Subject:
    """A peer as the user named it. The password is asked for only when it is needed."""

    def __init__(
        self, name: str, what: StatedId | Found, reading: Reading, password: PasswordSource
    ) -> None:
        self.name = name
        self._reading, self._password = reading, password
        self._stated_id = None
        if isinstance(what, StatedId):
            self._stated_id = stated = what.peer_id
            if reading.expect is not None and (expected := as_peer_id(reading.expect)) != stated:
                raise PeerIdMismatch(
                    f"expected peer {expected}, but this is {stated}", "check the ID"
                )
            if what.warning is not None:
                output.warn(what.warning)
            what = Found("peer-id", stated.public_key)
            if what.public_key is not None and reading.validate:
                what.public_key.validate()
        self.found = what
        if what.warning is not None:
            output.warn(what.warning)
        if what.hashed_id is not None:
            output.warn(
                f"{name} gives its ID as {what.hashed_id}, the hashed form that networks older "
                "than key inlining use; `id --as hashed` prints that one"
            )

    def key(self) -> Key:
        if self._stated_id is not None and self.found.key is None:
            raise InvalidKey(
                f"the peer ID {self._stated_id} is a hash and holds no key", "pass the public key"
            )
        password = None if self.found.unlock is None else self._password.to_open(self.name)
        with files.naming(self.name):
            return open_found(self.found, password, self._reading.key_type, self._reading.expect)

    def private_key(self) -> PrivateKey:
        if self._stated_id is not None:
            raise PrivateKeyRequired("this is a peer ID, which cannot sign", "pass the key file")
        with files.naming(self.name):
            check_may_be_private(self.found)
        key = self.key()
        with files.naming(self.name):
            return require_private(key)

    def public_key(self) -> PublicKey:
        if self.found.public_key is None:
            return public_half(self.key())
        self.found.check_expected(self.found.public_key, self._reading.expect)
        return self.found.public_key

    def peer_id(self) -> PeerId:
        if self._stated_id is not None:
            return self._stated_id
        key = self.found.public_key or public_half(self.key())
        return self.found.check_expected(key, self._reading.expect)


def _literal(argument: str, reading: Reading) -> StatedId | Found:
    try:
        if files.has_folder(argument) and not lists.is_public(argument):
            raise UnknownFormat  # a path, though many a path is base64 too
        what = identify(os.fsencode(argument), reading)
    except UnknownFormat:
        is_path = files.has_folder(argument) or not names.may_be_secret(argument)
        name = files.shown(argument) if is_path else "the argument (not shown, as it may be a key)"
        raise NotFound(
            f"{name} does not exist, and is no peer ID or public key",
            "check the path or the text",
        ) from None
    except InvalidKey as error:
        cause = f"the argument names no file, and as a key: {error.cause}"
        raise InvalidKey(cause, error.remedy, _command_remedy=error._command_remedy) from None
    if isinstance(what, Found) and what.is_private:
        raise InvalidArgument(
            "the argument is a private key, which other users and your shell's history can see",
            "put it in a file, or pipe it in and pass -",
        )
    return what


def _is_bare_id(argument: str) -> bool:
    try:
        return argument.isalnum() and bool(PeerId.parse(argument))
    except InvalidId:
        return False


def _open_folder(folder: str, reading: Reading, password: PasswordSource, search: bool) -> Subject:
    from p2pident.store import folders
    from p2pident.store.search import Search

    if search:
        with progress.shown("searching", "files") as report:
            keys = Search(folder, reading, password=lambda: password.given, report=report)
        found, choice = folders.identity_of(keys, password.path)
        if choice is not None:
            output.note(choice)
    else:
        found = folders.at_known_place(folder, reading)
    return Subject(found.file or folder, found, reading, password)


def open_file(
    argument: str, reading: Reading, password: PasswordSource, *, search: bool = False
) -> Subject:
    """A file, a node's data folder, or standard input.

    A command that creates or rewrites its FILE leaves `search` off, so that it takes no key that
    merely lies near.
    """
    argument = paths.expand(argument)
    if argument != STDIN and os.path.isdir(argument):
        subject = _open_folder(argument, reading, password, search)
    else:
        name, file = ("standard input", "") if argument == STDIN else (argument, argument)
        try:
            data = read_bytes(argument)
        except LimitExceeded as error:
            remedy = f"{error.remedy}; `p2pident id --lines` reads a list of any size"
            raise LimitExceeded(error.cause, remedy) from None
        with files.naming(name):
            subject = Subject(name, identify(data, reading, file), reading, password)
    if subject.found.is_private and subject.found.file is not None:
        files.warn_if_exposed(subject.found.file)
    return subject


def _agent_signer(argument: str) -> Signer:
    from p2pident.adapters import SshAgentSigner

    return SshAgentSigner(argument.removeprefix(_AGENT) or None)


def open_input(argument: str, reading: Reading, password: PasswordSource) -> Subject:
    if not argument:
        raise click.UsageError("the key or ID argument is empty")
    if argument.startswith(_AGENT):
        found = Found("ssh-agent", _agent_signer(argument).public_key)
        return Subject(argument, found, reading, password)
    if argument.startswith(_VAULT):
        from p2pident.cli import vault_key

        return Subject(argument, vault_key.find(argument), reading, password)
    argument = paths.expand(argument)
    # An ID means itself: a file that someone named after it must not stand in for its key.
    if argument == STDIN or (os.path.lexists(argument) and not _is_bare_id(argument)):
        return open_file(argument, reading, password, search=True)
    return Subject("the argument", _literal(argument, reading), reading, password)


def open_signer(argument: str, reading: Reading, password: PasswordSource) -> Signer:
    if argument.startswith(_AGENT):
        signer = _agent_signer(argument)
        check_expected(signer.public_key, reading.expect)
        return signer
    key = open_input(argument, reading, password).private_key()
    if argument.startswith(_VAULT):
        from p2pident.cli import vault_key

        vault_key.note_use(argument)
    return key


def named_file(file: str) -> str:
    if file in ("", STDIN):
        raise click.UsageError("FILE must name a file")
    return file
