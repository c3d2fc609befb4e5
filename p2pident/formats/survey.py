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
from typing import TYPE_CHECKING, NamedTuple

from p2pident.errors import AmbiguousKey, InvalidId, P2PIdentError, UnknownFormat, UnsupportedKey
from p2pident.formats import detect, names, roles
from p2pident.formats.base import TypeUnknown
from p2pident.formats.programs import table as programs
from p2pident.formats.programs.program import Program
from p2pident.formats.roles import Candidate, Clues, Role
from p2pident.formats.source import Source
from p2pident.ids import PeerId

if TYPE_CHECKING:
    from p2pident.formats.documents.document import Document

_PEER_ID = re.compile(r"(?:12D3KooW|16Uiu2|Qm|bafz|k51|k2k|kzw)[0-9A-Za-z]{40,70}")
_MAX_IDS, _LONGEST_FILE_OF_AN_ID = 256, 512
# The start of a private Ed25519 or secp256k1 protobuf, in base64 or hex.
_PRIVATE_PROTOBUF = re.compile(r"(CAESQ|CAISI[A-P]|08011240|08021220)[\w+/-]{40}")
# Kubo and js-libp2p keep keys for IPNS names in the same format as the node's own.
_IPNS_KEY = re.compile(r"keystore/key_[a-z2-7]+|pkcs8/(?!self\.).+\.data")
# A file of such a name holds one key and nothing else. A .json or .toml may hold anything.
_KEY_FILE_NAME = re.compile(r"(?i)\.?[^.]*(.*\.(key|pem|der|bin|dat|hex|b64|raw|txt|priv|pb))?")
# A known program has a file of each of these names, but so may any other.
_COMMON_NAMES = ("config", "keypair", "identity.json")
_KUBOS_FIELD = re.compile(rb'"(Identity|PeerID|PrivKey)"')
# The errors of a file that is whole, but holds something else than we looked for.
_UNDAMAGED = (UnknownFormat, AmbiguousKey, UnsupportedKey)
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
    # A seed is also a peer to start from. macOS keeps the attributes of NAME in ._NAME.
    is_identity = roles.judge(UnknownFormat(), clues).role is Role.IDENTITY
    return is_identity and "seed" not in names.words(clues.name) and not clues.name.startswith("._")


def must_be_identity(source: Source) -> bool:
    """Whether the file is the node's key even if it cannot be read as one."""
    is_key_file = _KEY_FILE_NAME.fullmatch(os.path.basename(source.file or ""))
    return bool(is_key_file) and is_named_as_identity(source)


def ids_in(content: str) -> set[PeerId]:
    ids = set()
    for match in itertools.islice(_PEER_ID.finditer(content), _MAX_IDS):
        with contextlib.suppress(InvalidId):
            ids.add(PeerId.parse(match[0]))
    return ids


def _in_fields(document: "Document", source: Source) -> Survey:
    from p2pident.formats.documents import choice

    wanted, candidates = source.wanted_field, []
    keys = document.keys() if wanted is None else choice.in_named_field(document, wanted)
    # A list of peers has many public keys, and none of them is this node's to lose.
    for field, key in ((field, key) for field, key in keys.items() if key.is_private):
        try:
            found = detect.with_origin(document.checked(field, key), document.source)
            candidates.append(replace(key, outcome=found, format=found.format))
        except P2PIdentError as error:
            candidates.append(replace(key, outcome=error))
    own = (x.value for x in document.fields if not names.says_other_peer(x.label))
    return Survey(candidates, ids_in(b" ".join(own).decode("latin-1")))


def _is_bare_key(error: P2PIdentError, source: Source) -> bool:
    return isinstance(error, TypeUnknown) and bool(source.text or len(source.data) == 32)


def _may_be_a_key(error: P2PIdentError, source: Source, clues: Clues) -> bool:
    """Whether a file that gave this error is worth listing. Other files fail as a key would."""
    if isinstance(error, UnknownFormat) or not source.data.strip():
        return source.format is None and (_is_keystore(source) or must_be_identity(source))
    return bool(
        clues.has_protobuf
        or _is_bare_key(error, source)
        or isinstance(error, UnsupportedKey)
        or clues.program is not None
        or clues.name.endswith(".pem")
        or _is_keystore(source)
        or (names.says_key(clues.name) and _KEY_FILE_NAME.fullmatch(clues.name))
    )


def _is_keystore(source: Source) -> bool:
    """Even one that does not parse."""
    return '"cipher' in source.text and ('"kdf' in source.text or '"box_primitive"' in source.text)


def _read(source: Source, clues: Clues) -> Survey:
    """Each key of the file, or else the file itself with the error that it gave."""
    document, ids = None, set[PeerId]()
    try:
        if (document := detect.as_document(source)) is not None:
            keys, ids = _in_fields(document, source)
            if keys or not (source.has_pem or clues.is_data_folder):
                return Survey(keys, ids)
        found = detect.with_origin(detect.read_whole(source, document is not None), source)
    except P2PIdentError as error:
        if document is None and len(source.data) <= _LONGEST_FILE_OF_AN_ID:
            ids = ids_in(source.text)
            if ids and isinstance(error, UnknownFormat):
                return Survey([], ids)
        if not (clues.is_data_folder or _may_be_a_key(error, source, clues)):
            return Survey([], ids)
        format = source.encoding if _is_bare_key(error, source) or source.has_pem else "unknown"
        return Survey([replace(roles.judge(error, clues), format=format)], ids)
    if found.format in ("enr", "enode") and found.public_key is not None:
        ids.add(PeerId.from_public_key(found.public_key))
    return Survey([roles.judge(found, clues)], ids)


def _keeper(key: Candidate, source: Source, at_place: bool) -> Program | None:
    """The program that keeps its identity just where this key is, or where it was before damage."""
    path, name = os.path.abspath(source.file or ""), os.path.basename(source.file or "")
    if found := key.found:
        owners = [each for each in [programs.BY_NAME.get(found.program or "")] if each]
    elif name == "config":
        is_kubos = source.has_neighbour("datastore_spec") or _KUBOS_FIELD.search(source.data)
        owners = [programs.BY_NAME["kubo"]] if at_place and is_kubos else []
    else:
        is_others = name in _COMMON_NAMES and isinstance(key.outcome, _UNDAMAGED)
        owners = [] if is_others or not at_place else list(programs.PROGRAMS)
    fitting = (x for x in owners if None in (key.field, x.field) or key.field == x.field)
    return next((each for each in fitting if each.keeps(path)), None)


def survey(source: Source, folders: Sequence[str], *, at_place: bool = False) -> Survey:
    """`source.file` is the file's path, and `folders` lead to it from the one being searched.

    `at_place` says that some program would keep its key there, if that folder were its own.
    """
    file, name = source.file or "", os.path.basename(source.file or "")
    # Nobody named this file, so bytes that may be a secret are never read as a public key.
    source = replace(source, section="" if names.half(name) == "public" else "private")
    source = detect.with_program(source)
    clues = replace(
        clues_of_file(source, folders),
        has_protobuf=bool(_PRIVATE_PROTOBUF.search(source.text)),
        is_data_folder=at_place,
        is_sample=names.says_sample(folders, name),
    )
    keys, ids = _read(source, clues)
    candidates = []
    for key in keys:
        program = _keeper(key, source, at_place)
        error = key.outcome if isinstance(key.outcome, P2PIdentError) else None
        # A field may be inside a keystore, or in a program's file that does not parse.
        may_hide_field = key.found.contents if key.found else program and program.field
        if source.wanted_field is not None and not (key.field or may_hide_field):
            continue
        is_others = at_place and not (key.field or program) and isinstance(error, _UNDAMAGED)
        if is_others and error and not _may_be_a_key(error, source, clues):
            continue
        # Beside the key of a program such as geth or CometBFT may lie that of a libp2p node.
        is_libp2ps = program is not None and (program.uses_libp2p or source.format == program.name)
        in_folder = replace(
            clues,
            program=program.name if program else None if key.field else clues.program,
            has_protobuf=clues.has_protobuf and not (key.field or isinstance(error, UnknownFormat)),
            is_asked_for=bool(key.field and source.wanted_field),
            is_data_folder=at_place and is_libp2ps and error is None,
        )
        candidates.append(roles.judge_in_folder(replace(key, file=file), in_folder))
    is_of_others = clues.is_sample or names.says_other_peer(name)
    return Survey(candidates, set() if is_of_others else ids | ids_in(" ".join((*folders, name))))
