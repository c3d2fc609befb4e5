"""From an INPUT or KEY argument to a peer: a file, standard input, a literal, or an agent's key."""

import os
import re
import sys
from dataclasses import dataclass

import click

from p2pident._wire import text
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
from p2pident.formats.convert import MAX_KEY_FILE_SIZE, find, open_found, require_private
from p2pident.ids.base import MAX_TEXT_LENGTH
from p2pident.ids.peer_id import PeerId, as_peer_id, check_expected
from p2pident.keys import KeyType, PrivateKey, PublicKey, Signer
from p2pident.store import files

STDIN = "-"
_AGENT = "agent:"
_MULTIADDR = re.compile(r"(?:/[^/]+)*?/(?:p2p|ipfs|ipns)/([^/]+)((?:/[^/]+)*)/?")
_MEANT_AS_ID = re.compile(r"(?:12D3|16Ui|Qm|ba[fg]|k51|k2)[0-9A-Za-z]{8,}|/(?:ip|dns|p2p).*")


@dataclass(frozen=True)
class Reading:
    """What the user said of a key."""

    format: str | None
    key_type: KeyType | None
    expect: str | None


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


def identify(data: bytes, reading: Reading) -> PeerId | Found:
    """The ID or the key that the data spells."""
    token = text.token(text.decode(data) or "")
    try:
        return _parse_id(token)
    except InvalidId as error:
        id_error = error
    try:
        return find(data, reading.format, reading.key_type)
    except InvalidKey:
        if reading.format is None and _MEANT_AS_ID.fullmatch(token):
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
            if what.public_key is not None:
                what.public_key.validate()
        self.found = what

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


def open_file(argument: str, reading: Reading, password: PasswordSource) -> Subject:
    name, data = "standard input" if argument == STDIN else argument, read_bytes(argument)
    with files.naming(name):
        subject = Subject(name, identify(data, reading), reading, password)
    if subject.found.is_private and argument != STDIN:
        files.warn_if_exposed(argument)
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
    # An ID means itself: a file that someone named after it must not stand in for its key.
    if argument == STDIN or (os.path.lexists(argument) and not _is_bare_id(argument)):
        return open_file(argument, reading, password)
    return Subject("the argument", _literal(argument, reading), reading, password)


def open_signer(argument: str, reading: Reading, password: PasswordSource) -> Signer:
    if not argument.startswith(_AGENT):
        return open_input(argument, reading, password).private_key()
    signer = _agent_signer(argument)
    check_expected(signer.public_key, reading.expect)
    return signer
