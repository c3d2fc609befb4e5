"""The keys of one file, each with its role, as a search of a folder needs them.

`detect` gives the one key of a file that someone has named. This lists all of them, raises
nothing, and also goes by the file's name and the files beside it.
"""

import os
import re
from dataclasses import replace
from typing import NamedTuple

from p2pident._wire import text
from p2pident.errors import InvalidId, P2PIdentError, UnknownFormat, UnsupportedKey
from p2pident.formats import detect, names, roles
from p2pident.formats.base import Found, TypeUnknown
from p2pident.formats.documents import choice
from p2pident.formats.documents.document import Document
from p2pident.formats.programs import table as programs
from p2pident.formats.roles import Candidate, Role
from p2pident.formats.source import Source
from p2pident.ids import PeerId

_ID = re.compile(r"(?:12D3KooW|16Uiu2|Qm|bafz|k51|k2k|kzw)[0-9A-Za-z]{40,70}")
_LONGEST_FILE_OF_AN_ID = 512
# Kubo and js-libp2p keep keys for IPNS names in the same format as the node's own.
_NAMED_KEY = re.compile(r"keystore/key_[a-z2-7]+|pkcs8/(?!self\.).+\.data")
_EXAMPLE = re.compile(r"\b(example|sample|template|tmpl|dist)\b")
_KEY_FILE_NAME = re.compile(r"(?i)\.?[^.]*(.*\.(key|pem|der|bin|dat|hex|b64|raw|txt|priv|pb))?")


class Survey(NamedTuple):
    keys: list[Candidate]
    # The peer IDs that the file gives as the node's own.
    ids: set[PeerId]


def _job_by_neighbours(source: Source) -> str | None:
    name = os.path.basename(source.file or "")
    if name == "node_key.json" and source.has_neighbour("zetaclient_config.json"):
        return "the CometBFT key of a ZetaChain node, whose libp2p key is keyring-*/hotkey.info"
    stem = re.sub(r"([._-]key)?(\.pem)?$", "", name)
    certificates = (stem + ending for ending in (".crt", ".cert", ".csr", "-cert.pem", "_cert.pem"))
    if source.has_pem and any(map(source.has_neighbour, certificates)):
        return "a TLS key, by the certificate beside it"
    return None


def clues_of_file(source: Source) -> roles.Clues:
    folder, name = os.path.split(os.path.abspath(source.file or ""))
    parent = os.path.basename(folder)
    is_named_key = _NAMED_KEY.fullmatch(f"{parent}/{name}")
    return roles.Clues(
        name,
        parent if names.folder_says_job(parent) else "",
        program=source.program if source.program != source.format else None,
        ids=source.stated_ids,
        other_job="a key for an IPNS name" if is_named_key else _job_by_neighbours(source),
    )


def is_named_as_identity(path: str) -> bool:
    """Whether a file's path alone says that it holds a node's key."""
    clues = clues_of_file(Source(b"", file=path))
    if not _KEY_FILE_NAME.fullmatch(clues.name):
        return False
    return roles.judge(UnknownFormat(), clues).role is Role.IDENTITY


def _ids_in(content: str) -> set[PeerId]:
    try:
        return set(map(PeerId.parse, _ID.findall(content)))
    except InvalidId:
        return set()


def _at_its_place(candidate: Candidate, source: Source) -> Candidate:
    """A format's name gives a program too, but only a place or a field of its own is evidence."""
    program = programs.recognise(found, source.file or "") if (found := candidate.found) else None
    if program is None or not candidate.is_private or not program.keeps(source.file or ""):
        return candidate
    if (found and found.other_job) or clues_of_file(source).other_job:
        return candidate
    return replace(candidate, role=Role.IDENTITY, reason=f"{program.name} keeps its identity here")


def _in_fields(document: Document, source: Source) -> list[Candidate]:
    wanted, clues, candidates = source.wanted_field, clues_of_file(source), []
    keys = document.keys() if wanted is None else choice.in_named_field(document, wanted)
    for field, candidate in keys.items():
        outcome: roles.Outcome
        try:
            outcome = detect.with_origin(document.checked(field, candidate), source)
        except P2PIdentError as error:
            outcome = error
        # The file's name speaks for its fields, but for those that are named for something else.
        by_file = roles.judge(candidate.outcome, replace(clues, program=None))
        role, reason = candidate.role, candidate.reason
        if wanted is not None:
            role, reason = Role.IDENTITY, "it is in the field that was asked for"
        elif clues.other_job or (role is Role.POSSIBLE and field.is_plain):
            role, reason = by_file.role, by_file.reason
        format = outcome.format if isinstance(outcome, Found) else candidate.format
        candidates.append(
            replace(candidate, outcome=outcome, role=role, reason=reason, format=format)
        )
    return candidates


def _is_worth_listing(error: P2PIdentError, source: Source) -> bool:
    """Most files hold no key, and a few of those fail as a damaged one would."""
    path = source.file or ""
    if isinstance(error, UnknownFormat) or not source.data.strip():
        return source.format is None and is_named_as_identity(path)
    name = os.path.basename(path)
    is_bare_key = isinstance(error, TypeUnknown) and (source.text or len(source.data) == 32)
    return bool(
        is_bare_key
        or isinstance(error, UnsupportedKey)
        or source.program != source.format
        or (names.says_key(name) and _KEY_FILE_NAME.fullmatch(name))
        or name.endswith(".pem")
    )


def _unreadable(error: P2PIdentError, source: Source) -> list[Candidate]:
    if source.wanted_field is not None or not _is_worth_listing(error, source):
        return []
    format = source.encoding if isinstance(error, TypeUnknown) or source.has_pem else "unknown"
    return [replace(roles.judge(error, clues_of_file(source)), format=format)]


def _keys_and_ids(source: Source) -> Survey:
    document, ids = None, set[PeerId]()
    try:
        if (document := detect.as_document(source)) is not None:
            ids = document.claims.own_ids()
            if keys := _in_fields(document, source):
                return Survey(keys, ids)
        found = detect.with_origin(detect.read_whole(source, document is not None), source)
    except P2PIdentError as error:
        if document is None and len(source.data) <= _LONGEST_FILE_OF_AN_ID:
            ids = _ids_in(text.decode(source.data) or "")
        is_an_id = ids and document is None and isinstance(error, UnknownFormat)
        return Survey([] if is_an_id else _unreadable(error, source), ids)
    if found.format in ("enr", "enode") and found.public_key is not None:
        ids.add(PeerId.from_public_key(found.public_key))
    keys = [roles.judge(found, clues_of_file(source))] if source.wanted_field is None else []
    return Survey(keys, ids)


def survey(source: Source) -> Survey:
    """`source.file` is the file's path."""
    file, name = source.file or "", os.path.basename(source.file or "")
    # Nobody named this file, so bytes that may be a secret are never read as a public key.
    source = replace(source, section="" if names.half(name) == "public" else "private")
    source = detect.with_program(source)
    keys, ids = _keys_and_ids(source)
    candidates = []
    for key in keys:
        candidate = replace(_at_its_place(key, source), file=file)
        if not candidate.is_private and candidate.role is not Role.OTHER:
            candidate = replace(candidate, role=Role.OTHER, reason="only a public key")
        elif candidate.role is Role.IDENTITY and _EXAMPLE.search(" ".join(names.words(name))):
            candidate = replace(candidate, role=Role.POSSIBLE, reason="its file is an example")
        candidates.append(candidate)
    return Survey(candidates, set() if names.says_other_peer(name) else ids | _ids_in(name))
