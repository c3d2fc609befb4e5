"""Which format the input is in, and what its reader makes of it."""

import os
from dataclasses import replace

from p2pident.errors import InvalidArgument, InvalidKey, LimitExceeded, UnknownFormat
from p2pident.formats import lists, names, table
from p2pident.formats.base import Found, only_identity
from p2pident.formats.documents import choice, syntax
from p2pident.formats.documents.document import MAX_KEYS, Document
from p2pident.formats.libp2p import certificate, protobuf
from p2pident.formats.programs import table as programs
from p2pident.formats.source import Source
from p2pident.formats.standard import unusable

# Two kinds of document have a format name of their own.
_NAMED_FIELDS = {"Identity.PrivKey": "kubo-config", "privKey": "js-peer-id", "pubKey": "js-peer-id"}


def _read_one(source: Source) -> Found | None:
    if source.format in (None, "libp2p") and (found := protobuf.read_armored(source)):
        return found
    if source.format is not None:
        return table.lookup(source.format).read(source)
    # A program's own field may hold what no general reader knows, such as text to be hashed.
    own = [programs.BY_NAME[source.program].read] if source.program and source.name else []
    return next(filter(None, (read(source) for read in (*own, *table.READERS))), None)


def _read_value(source: Source) -> Found | None:
    """A file or a field that is no document."""
    lists.refuse_keys(source)
    blocks, certificates = source.key_blocks(), certificate.all_in(source)
    if len(blocks) + len(certificates) < 2:
        return _read_one(source)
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


def as_document(source: Source) -> Document | None:
    tree = syntax.parse(source)
    is_document = isinstance(tree, dict | list) and not table.is_one_key(tree)
    return Document(tree, source, _read_value) if is_document else None


def read_whole(source: Source, is_document: bool) -> Found:
    """The key that the input is, where it is no document or none with a key in a field."""
    # A PEM block in another part of Kubo's config is not its key.
    if (found := None if is_document and source.json else _read_value(source)) is None:
        raise _unknown(source, is_document)
    return found


def with_origin(found: Found, source: Source) -> Found:
    """The key, with the file and the program that it came from."""
    named = programs.BY_NAME.get(source.format or "")
    # w3name reads a key that it would never write.
    if named and found.key is not None and found.key.key_type is not named.bare:
        named.check(found.key)
    program = named or programs.recognise(found, _path(source))
    name = _NAMED_FIELDS.get(found.field or "") if source.json else None
    return replace(
        found,
        format=name or found.format,
        program=program.name if program else None,
        network_id=program.id_in_its_network(found) if program else None,
        file=source.file or None,
    )


def detect(source: Source) -> Found:
    source = with_program(source)
    document = as_document(source)
    if document is None and source.wanted_field is not None:
        raise InvalidArgument("the data is one key, with no fields", "leave out `field=`")
    found = document and choice.choose(document)
    return with_origin(found or read_whole(source, document is not None), source)
