"""From an INPUT or KEY argument to a peer: a file, a folder, a literal, a vault or an agent."""

import contextlib
import os
import re
import sys
from dataclasses import dataclass

import click

from p2pident._wire import text
from p2pident.cli import output
from p2pident.cli.passwords import PasswordSource
from p2pident.errors import (
    InvalidArgument,
    InvalidId,
    InvalidKey,
    NotFound,
    PeerIdMismatch,
    PrivateKeyRequired,
    UnknownFormat,
)
from p2pident.formats.base import Found, Key, public_half
from p2pident.formats.convert import (
    MAX_KEY_FILE_SIZE,
    check_may_be_private,
    find,
    open_found,
    require_private,
)
from p2pident.ids.base import MAX_TEXT_LENGTH
from p2pident.ids.peer_id import PeerId, as_peer_id, check_expected
from p2pident.keys import KeyType, PrivateKey, PublicKey, Signer
from p2pident.store import files, folders
from p2pident.store.reading import find_in_folder

STDIN = "-"
_AGENT, _VAULT = "agent:", "vault:"
_MULTIADDR = re.compile(r"(?:/[^/]+)*?/(?:p2p|ipfs|ipns)/([^/]+)((?:/[^/]+)*)/?")
_MEANT_AS_ID = re.compile(r"(?:12D3|16Ui|Qm|ba[fg]|k51|k2|kzw)[0-9A-Za-z]{8,}|/(?:ip|dns|p2p).*")


@dataclass(frozen=True)
class Reading:
    """What the user said of a key."""

    format: str | None
    key_type: KeyType | None
    expect: str | None
    field: str | None = None
    validate: bool = True

    def find(self, data: bytes, file: str | None, *, is_line: bool = False) -> Found:
        return find(
            data,
            self.format,
            self.key_type,
            expect=self.expect,
            field=self.field,
            file=file,
            is_line=is_line,
            validate=self.validate,
        )


def read_bytes(argument: str, limit: int = MAX_KEY_FILE_SIZE) -> bytes:
    if argument == STDIN:
        return files.read_bounded(sys.stdin.buffer, limit, "standard input")
    return files.read_file(argument, limit)


def _parse_id(token: str) -> PeerId:
    """A peer ID, or the peer that a multiaddr leads to: its last, since a relay's comes first."""
    if not token.startswith("/") or len(token) > 4 * MAX_TEXT_LENGTH:
        return PeerId.parse(token)
    peer_id, rest = None, token
    while match := _MULTIADDR.fullmatch(rest):
        peer_id, rest = match.groups()
    if peer_id is None or "/p2p-circuit" in rest:
        raise InvalidId("the multiaddr names no peer at its end; use one that ends in /p2p/ID")
    return PeerId.parse(peer_id)


def _listed_id(line: str) -> PeerId | None:
    """The ID in a line of `ipfs key list -l`, where a label follows it."""
    first, *label = line.split()
    if not label or any(map(_MEANT_AS_ID.fullmatch, label)) or not _MEANT_AS_ID.fullmatch(first):
        return None
    with contextlib.suppress(InvalidId):
        return PeerId.parse(first)
    return None


def _stated_id(content: str) -> PeerId:
    try:
        return _parse_id(text.token(content))
    except InvalidId:
        lines = text.lines(content)
        if len(lines) > 1 and all(_MEANT_AS_ID.fullmatch(line.split()[0]) for line in lines):
            raise InvalidArgument(
                f"this is a list of {len(lines):,} IDs or addresses; pass `id --lines`"
            ) from None
        if len(lines) == 1 and (listed := _listed_id(lines[0])):
            return listed
        raise


def identify(
    data: bytes, reading: Reading, file: str | None = None, *, is_line: bool = False
) -> PeerId | Found:
    """The ID or the key that the data spells. `file` is its path: "" for standard input."""
    content = text.decode(data) or ""
    if reading.format is not None:  # a bare key in base58 may have the shape of an ID
        with contextlib.suppress(UnknownFormat):
            return reading.find(data, file, is_line=is_line)
    try:
        return _stated_id(content)
    except InvalidId as error:
        id_error = error
    try:
        return reading.find(data, file, is_line=is_line)
    except InvalidKey:
        if reading.format is None and _MEANT_AS_ID.fullmatch(text.token(content)):
            raise id_error from None
        raise


class Subject:
    """A peer as the user named it. The password is asked for only when it is needed."""

    def __init__(
        self, name: str, what: PeerId | Found, reading: Reading, password: PasswordSource
    ) -> None:
        self.name = name
        self._reading, self._password = reading, password
        self._stated_id = what if isinstance(what, PeerId) else None
        if isinstance(what, PeerId):
            if reading.expect is not None and (expected := as_peer_id(reading.expect)) != what:
                raise PeerIdMismatch(f"expected peer {expected}, but this is {what}; check the ID")
            what = Found("peer-id", what.public_key)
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
                f"the peer ID {self._stated_id} is a hash and holds no key; pass the public key"
            )
        password = None if self.found.unlock is None else self._password.to_open(self.name)
        with files.naming(self.name):
            return open_found(self.found, password, self._reading.key_type, self._reading.expect)

    def private_key(self) -> PrivateKey:
        if self._stated_id is not None:
            raise PrivateKeyRequired("this is a peer ID, which cannot sign; pass the key file")
        with files.naming(self.name):
            check_may_be_private(self.found)
        key = self.key()
        with files.naming(self.name):
            return require_private(key)

    def public_key(self) -> PublicKey:
        if self.found.public_key is None:
            return public_half(self.key())
        check_expected(self.found.public_key, self._reading.expect)
        return self.found.public_key

    def peer_id(self) -> PeerId:
        if self._stated_id is not None:
            return self._stated_id
        key = self.found.public_key or public_half(self.key())
        return check_expected(key, self._reading.expect)


def _literal(argument: str, reading: Reading) -> PeerId | Found:
    try:
        if files.has_folder(argument) and not _MULTIADDR.fullmatch(argument):
            raise UnknownFormat  # a path, though many a path is base64 too
        what = identify(os.fsencode(argument), reading)
    except UnknownFormat:
        raise NotFound(
            f"{files.shown(argument)} does not exist, and is no peer ID or public key; "
            "check the path or the text"
        ) from None
    except InvalidKey as error:
        raise InvalidKey(f"the argument names no file, and as a key: {error}") from None
    if isinstance(what, Found) and what.is_private:
        raise InvalidArgument(
            "the argument is a private key, which other users and your shell's history can see; "
            "put it in a file, or pipe it in and pass -"
        )
    return what


def _is_bare_id(argument: str) -> bool:
    try:
        return argument.isalnum() and bool(PeerId.parse(argument))
    except InvalidId:
        return False


def _open_folder(folder: str, reading: Reading, password: PasswordSource) -> Subject:
    def read(file: str) -> Found:
        data = read_bytes(file)
        with files.naming(file):
            return reading.find(data, file)

    found = find_in_folder(folder, reading.format, read, reading.expect)
    return Subject(found.file or folder, found, reading, password)


def open_file(argument: str, reading: Reading, password: PasswordSource) -> Subject:
    """A file, a node's data folder, or standard input."""
    if argument != STDIN and os.path.isdir(argument):
        subject = _open_folder(argument, reading, password)
    else:
        name, file = ("standard input", "") if argument == STDIN else (argument, argument)
        data = read_bytes(argument)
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
    # An ID means itself: a file that someone named after it must not stand in for its key.
    if argument == STDIN or (os.path.lexists(argument) and not _is_bare_id(argument)):
        return open_file(argument, reading, password)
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


def files_behind(argument: str) -> list[str]:
    """The files that a KEY argument may be read from."""
    if argument.startswith(_VAULT):
        from p2pident.cli import vault_key

        return [vault_key.split(argument)[0]]
    return folders.key_files(argument, None) if os.path.isdir(argument) else [argument]
