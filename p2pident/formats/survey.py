"""The keys of one file, each with its role, as a search of a folder needs them.

`detect` gives the one key of a file that someone has named. This lists all of them, raises
nothing, and also goes by the file's name, its folder and the files beside it.
"""

import contextlib
import itertools
import os
import re
from collections.abc import Sequence
from dataclasses import replace
from typing import NamedTuple

from p2pident.errors import InvalidId, P2PIdentError, UnknownFormat, UnsupportedKey
from p2pident.formats import detect, names, roles
from p2pident.formats.base import Found, TypeUnknown
from p2pident.formats.documents import choice
from p2pident.formats.documents.document import Document
from p2pident.formats.ethereum import keystore
from p2pident.formats.programs import table as programs
from p2pident.formats.roles import Candidate, Clues, Role
from p2pident.formats.source import Source
from p2pident.ids import PeerId

_PEER_ID = re.compile(r"(?:12D3KooW|16Uiu2|Qm|bafz|k51|k2k|kzw)[0-9A-Za-z]{40,70}")
_MAX_IDS, _LONGEST_FILE_OF_AN_ID = 256, 512
# The start of a private Ed25519 or secp256k1 protobuf, in base64 or hex.
_PRIVATE_PROTOBUF = re.compile(r"(CAESQ|CAISI[A-P]|08011240|08021220)[\w+/-]{40}")
# Kubo and js-libp2p keep keys for IPNS names in the same format as the node's own.
_IPNS_KEY = re.compile(r"keystore/key_[a-z2-7]+|pkcs8/(?!self\.).+\.data")
# A file of such a name holds one key and nothing else. A .json or .toml may hold anything.
_KEY_FILE_NAME = re.compile(r"(?i)\.?[^.]*(.*\.(key|pem|der|bin|dat|hex|b64|raw|txt|priv|pb))?")
_CERTIFICATE_ENDINGS = (".crt", ".cert", ".csr", ".pem", "-cert.pem", "_cert.pem")


class Survey(NamedTuple):
    keys: list[Candidate]
    # The peer IDs that the file states, but for those that it gives to other peers.
    ids: set[PeerId]


def _job_by_neighbours(source: Source, name: str) -> str | None:
    if name == "node_key.json" and source.has_neighbour("zetaclient_config.json"):
        return "the CometBFT key of a ZetaChain node, whose libp2p key is keyring-*/hotkey.info"
    stem = re.sub(r"(?i)([._-]key)?(\.pem)?$", "", name)
    certificates = {stem + ending for ending in _CERTIFICATE_ENDINGS} - {name}
    if name in ("key.pem", "privkey.pem"):
        certificates |= {"cert.pem", "fullchain.pem"}
    if source.has_pem and any(map(source.has_neighbour, certificates)):
        return "a TLS key, by the certificate beside it"
    return None


def clues_of_file(source: Source, folders: Sequence[str] = ()) -> Clues:
    """`folders` lead to the file from the folder that is being searched."""
    folder, name = os.path.split(os.path.abspath(source.file or ""))
    parent = os.path.basename(folder)
    section = parent if names.folder_says_job(parent) else ""
    outer = [x for x in folders[:-1] if names.folder_says_job(x) and names.other_job(x)]
    if not folders and names.other_job(section):  # its owner may call a node's folder `validator`
        section, outer = "", [section]
    is_for_ipns = _IPNS_KEY.fullmatch(f"{parent}/{name}")
    return Clues(
        re.sub(r"(?i)[_-]file$", "", name),
        section,
        " ".join(outer),
        program=source.program_by_place,
        ids=source.stated_ids,
        other_job=names.IPNS_KEY if is_for_ipns else _job_by_neighbours(source, name),
    )


def is_named_as_identity(source: Source) -> bool:
    """Whether the file's path and neighbours say that it holds a node's key, whatever it holds."""
    clues = clues_of_file(source)
    # A seed is also a peer to start from.
    is_identity = roles.judge(UnknownFormat(), clues).role is Role.IDENTITY
    return is_identity and "seed" not in names.words(clues.name)


def must_be_identity(source: Source) -> bool:
    """Whether the file is the node's key even if it cannot be read as one."""
    is_key_file = _KEY_FILE_NAME.fullmatch(os.path.basename(source.file or ""))
    return bool(is_key_file) and is_named_as_identity(source)


def _ids_in(content: str) -> set[PeerId]:
    ids = set()
    for match in itertools.islice(_PEER_ID.finditer(content), _MAX_IDS):
        with contextlib.suppress(InvalidId):
            ids.add(PeerId.parse(match[0]))
    return ids


def _in_fields(document: Document, source: Source, clues: Clues) -> Survey:
    wanted, candidates = source.wanted_field, []
    keys = document.keys() if wanted is None else choice.in_named_field(document, wanted)
    for field, key in keys.items():
        outcome: roles.Outcome
        try:
            outcome = detect.with_origin(document.checked(field, key), source)
        except P2PIdentError as error:
            outcome = error
        role, reason = key.role, key.reason
        by_file = roles.judge(key.outcome, replace(clues, program=None))
        file_says_more = role is Role.POSSIBLE or (role, by_file.role) == (
            Role.IDENTITY,
            Role.OTHER,
        )
        if wanted is not None:
            role, reason = Role.IDENTITY, "it is in the field that was asked for"
        elif clues.other_job or (field.is_plain and file_says_more):
            role, reason = by_file.role, by_file.reason
        elif reason == roles.BY_NAME and field.is_in_list:
            # A genesis file lists each validator's `node_key`, which is then the public half.
            role, reason = Role.POSSIBLE, "it is one of a list"
        format = outcome.format if isinstance(outcome, Found) else key.format
        candidates.append(replace(key, outcome=outcome, role=role, reason=reason, format=format))
    own = (x.value for x in document.fields if not names.says_other_peer(x.label))
    ids = _ids_in(b" ".join(own).decode("latin-1"))
    # A list of peers has many public keys, and none of them is this node's to lose.
    return Survey([each for each in candidates if each.is_private], ids)


def _unreadable(error: P2PIdentError, source: Source, clues: Clues) -> list[Candidate]:
    """The file as a key, if it seems to be one. Some other files fail as a key would."""
    is_bare_key = isinstance(error, TypeUnknown) and bool(source.text or len(source.data) == 32)
    format = source.encoding if is_bare_key or source.has_pem else "unknown"
    candidate = replace(roles.judge(error, clues), format=format)
    if isinstance(error, UnknownFormat) or not source.data.strip():
        return [candidate] if source.format is None and must_be_identity(source) else []
    if candidate.role is Role.POSSIBLE and _PRIVATE_PROTOBUF.search(source.text):
        return [replace(candidate, role=Role.IDENTITY, reason="it seems to hold a libp2p key")]
    is_key = (
        is_bare_key
        or isinstance(error, UnsupportedKey)
        or clues.program is not None
        or clues.name.endswith(".pem")
        or (names.says_key(clues.name) and _KEY_FILE_NAME.fullmatch(clues.name))
    )
    return [candidate] if is_key else []


def _read(source: Source, clues: Clues) -> Survey:
    document, ids = None, set[PeerId]()
    try:
        if (document := detect.as_document(source)) is not None:
            keys, ids = _in_fields(document, source, clues)
            if keys or not source.has_pem:
                return Survey(keys, ids)
        found = detect.with_origin(detect.read_whole(source, document is not None), source)
    except P2PIdentError as error:
        if document is None and len(source.data) <= _LONGEST_FILE_OF_AN_ID:
            ids = _ids_in(source.text)
            if ids and isinstance(error, UnknownFormat):
                return Survey([], ids)
        return Survey(_unreadable(error, source, clues), ids)
    if found.format in ("enr", "enode") and found.public_key is not None:
        ids.add(PeerId.from_public_key(found.public_key))
    return Survey([roles.judge(found, clues)], ids)


def _in_its_place(key: Candidate, clues: Clues, is_sample: bool) -> Candidate:
    """The role of a key, with what the place of its file adds to it or takes from it."""
    found = key.found
    if not key.is_private:
        is_other = key.role is Role.OTHER
        return key if is_other else replace(key, role=Role.OTHER, reason="only a public key")
    if found and not (found.other_job or clues.other_job):
        # A format may name a program too, but only the program's own place is evidence.
        program = programs.BY_NAME.get(found.program or "")
        if program is not None and program.keeps(os.path.abspath(key.file)):
            key = replace(key, role=Role.IDENTITY, reason=roles.kept_by(program.name))
    if key.role is Role.POSSIBLE and key.format == keystore.V3:
        return replace(key, role=Role.OTHER, reason="an Ethereum wallet's key, by its format")
    if key.role is Role.IDENTITY and is_sample:
        return replace(key, role=Role.POSSIBLE, reason="its path says that it is a sample")
    return key


def survey(source: Source, folders: Sequence[str]) -> Survey:
    """`source.file` is the file's path, and `folders` lead to it from the one being searched."""
    file, name = source.file or "", os.path.basename(source.file or "")
    # Nobody named this file, so bytes that may be a secret are never read as a public key.
    source = replace(source, section="" if names.half(name) == "public" else "private")
    source = detect.with_program(source)
    clues, is_sample = clues_of_file(source, folders), names.says_sample(folders, name)
    keys, ids = _read(source, clues)
    keys = [
        _in_its_place(replace(key, file=file), clues, is_sample)
        for key in keys
        if key.field or source.wanted_field is None
    ]
    return Survey(keys, set() if is_sample or names.says_other_peer(name) else ids | _ids_in(name))
