"""Which format the input is in, and what its reader makes of it."""

import os
import re
from dataclasses import replace
from typing import TYPE_CHECKING

from p2pident._deferred import Functions
from p2pident._sealing import KdfLimits, Password
from p2pident.errors import (
    AmbiguousKey,
    DamagedData,
    InvalidArgument,
    InvalidKey,
    LimitExceeded,
    UnknownFormat,
)
from p2pident.formats import lists, names, table
from p2pident.formats.base import MAY_BE_DERIVED, Found, TypeUnknown, only_identity
from p2pident.formats.documents import syntax
from p2pident.formats.libp2p import certificate, node_key, protobuf
from p2pident.formats.programs import table as programs
from p2pident.formats.source import MAX_KEYS, Source
from p2pident.formats.standard import raw
from p2pident.keys import PrivateKey

if TYPE_CHECKING:
    from p2pident.formats.documents import choice
    from p2pident.formats.documents.document import Document
else:
    choice = Functions("formats.documents.choice")

# Two kinds of document have a format name of their own.
_NAMED_FIELDS = {"Identity.PrivKey": "kubo-config", "privKey": "js-peer-id", "pubKey": "js-peer-id"}
_NAME_OF_A_ROOT = re.compile(r"(?i)seed|master|producer")
# py-libp2p's form of an identity is itself called a seed.
_NO_ROOTS = (node_key.NAME, "py-libp2p")


def _read_one(source: Source) -> Found | None:
    if source.format in (None, "libp2p") and (found := protobuf.read_armored(source)):
        return found
    if source.format is not None:
        return table.lookup(source.format).read(source)
    # A program's own field may hold what no general reader knows, such as text to be hashed.
    own = [programs.BY_NAME[source.program].read] if source.program and source.name else []
    return next(filter(None, (read(source) for read in (*own, *table.READERS))), None)


def _with_contents_read(found: Found, source: Source) -> Found:
    """A keystore of an unknown program, which unlocks to the key that the options find in it."""

    def unlock(password: Password, limits: KdfLimits) -> PrivateKey:
        assert found.contents is not None
        wanted = None if source.name else source.wanted_field
        data = found.contents(password, limits)
        try:
            inner = detect(replace(source, data=data, format=None, wanted_field=wanted))
        except TypeUnknown as error:
            raise UnknownFormat(f"in this keystore, {error.cause}", error.remedy) from None
        if not isinstance(inner.key, PrivateKey):
            raise UnknownFormat("this keystore holds no private key", "check the file")
        if inner.warning and not (wanted or source.key_type):
            raise AmbiguousKey(inner.warning, "pass `expect=`, `field=` or `key_type=`")
        return inner.key

    return replace(found, unlock=unlock)


def _read_value(source: Source) -> Found | None:
    """A file or a field that is no document."""
    lists.refuse_keys(source)
    blocks, certificates = source.key_blocks(), certificate.all_in(source)
    if len(blocks) + len(certificates) < 2:
        one = _read_one(source)
        return _with_contents_read(one, source) if one and one.contents else one
    if len(blocks) + len(certificates) > MAX_KEYS:
        raise LimitExceeded(
            f"the data is past the limit of {MAX_KEYS} keys", "pass the one that you mean"
        )
    found = [*map(certificate.peer_of, certificates)]
    if source.format != certificate.NAME:
        readings = [_read_one(source.narrowed_to(block)) for block in blocks]
        if None in readings:
            return None
        found += filter(None, readings)
    return only_identity(found)


def _unknown(source: Source, is_document: bool) -> InvalidKey:
    from p2pident.formats.standard import unusable

    unusable.explain(source)
    if source.format is not None:
        return UnknownFormat(
            f"the data is not a key in the {source.format} format",
            "leave out `format=` to have the format detected",
        )
    if source.program is not None:
        return UnknownFormat(
            f"it is {len(source.data):,} bytes, where {source.program} keeps 32 raw bytes or "
            "64 hex digits",
            "restore the key from a backup",
        )
    if is_document:
        return UnknownFormat(
            "the document holds no key in a known format",
            "check that it is the right file, or name the key's field with `field=`",
        )
    return UnknownFormat(
        "the data is in no known key format",
        "check that it is the right file and is whole, or name its format with `format=`",
    )


def _path(source: Source) -> str:
    return os.path.abspath(source.file) if source.file else ""


def with_program(source: Source) -> Source:
    """The source, with what the named program, or its file's place, says of it."""
    path = _path(source)
    if program := programs.BY_NAME.get(source.format or "") or programs.of_bare_bytes(path):
        source = program.applied_to(source)
    if path and any(each.keeps(path) for each in programs.PROGRAMS):
        source = replace(source, section="private")
    bare_type = names.type_of_node_key(os.path.basename(path))
    return source if source.program else replace(source, bare_type=bare_type)


def as_document(source: Source) -> "Document | None":
    if not source.data or (source.text.isspace() and len(source.data) != 32):
        raise DamagedData("it is empty", "restore the key from a backup")
    tree = syntax.parse(source)
    if not isinstance(tree, dict | list) or table.is_one_key(tree):
        return None
    from p2pident.formats.documents.document import Document

    return Document(tree, source, _read_value)


def read_whole(source: Source, is_document: bool) -> Found:
    """The key that the input is, where it is no document or none with a key in a field."""
    try:
        # A PEM block in another part of Kubo's config is not its key.
        if (found := None if is_document and source.json else _read_value(source)) is None:
            raise _unknown(source, is_document)
    except (InvalidKey, DamagedData):
        if (pair := raw.read_framed_pair(source)) is None:
            raise
        return pair
    # A pair in an unknown frame may have the length and the first byte of a public key.
    return (found.format == "raw-public" and raw.read_framed_pair(source)) or found


def _doubt_of_root(found: Found, source: Source) -> str | None:
    """A warning for a key whose name says that the identity may only be derived from it."""
    name = found.field or os.path.basename(source.file or "")
    is_sure = found.program or found.evidence or found.format in _NO_ROOTS or source.expect
    if is_sure or not found.is_private or not (root := _NAME_OF_A_ROOT.search(name)):
        return None
    if found.public_key is not None and source.vouches_for(found.public_key):
        return None
    return (
        f"{name} is named as a {root[0].lower()} key, and may not be the identity itself. "
        f"{MAY_BE_DERIVED}; compare the ID with the node's log"
    )


def with_origin(found: Found, source: Source) -> Found:
    """The key, with the file and the program that it came from."""
    named = programs.BY_NAME.get(source.format or "")
    # w3name reads a key that it would never write.
    if named and found.key is not None and found.key.key_type is not named.bare:
        named.check(found.key)
    program = named or programs.recognise(found, _path(source))
    name = _NAMED_FIELDS.get(found.field or "") if source.json else None
    found = replace(
        found,
        format=name or found.format,
        program=program.name if program else None,
        network_id=program.id_in_its_network(found) if program else None,
        file=source.file or None,
    )
    return replace(found, warning=found.warning or _doubt_of_root(found, source))


def detect(source: Source) -> Found:
    source = with_program(source)
    document = as_document(source)
    if document is None and source.wanted_field is not None:
        keystore = _read_value(source) if table.is_one_key(source.json) else None
        if keystore is None or keystore.contents is None:
            raise InvalidArgument("the data is one key, with no fields", "leave out `field=`")
    found = document and choice.choose(document)
    found = found or read_whole(source, document is not None)
    return with_origin(found, document.source if document else source)
