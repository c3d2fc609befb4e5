"""A file with another key in the place of its own, and every other byte as it was.

Nothing is parsed and written out again. We spell the old key in every form and encoding, look for
each spelling in the file, and put the new key there in the same spelling. A change is kept only if
it is to the key's field or to an ID beside it, and the result must read back as the new key.
"""

import base64
import contextlib
import re
from collections.abc import Callable, Iterator
from dataclasses import replace

from p2pident._sealing import DEFAULT_COST, DEFAULT_LIMITS, Password
from p2pident._wire import multibase
from p2pident.errors import P2PIdentError, UnsupportedKey
from p2pident.formats import detect, names
from p2pident.formats.base import Found, Options
from p2pident.formats.convert import dump_key
from p2pident.formats.documents import fields, syntax
from p2pident.formats.documents.document import Document
from p2pident.formats.libp2p import node_key, protobuf
from p2pident.formats.programs import table as programs
from p2pident.formats.programs.program import Program
from p2pident.formats.source import Source
from p2pident.formats.standard import pkcs
from p2pident.ids import PeerId
from p2pident.keys import PrivateKey, PublicKey, bare

# Bytes to look for, and what to put in their place.
Swap = tuple[bytes, bytes]
# Is given a file before and after one swap, and says whether to keep the swap.
Accept = Callable[[bytes, bytes], bool]

_PLAIN = Options(None, "", DEFAULT_COST, DEFAULT_LIMITS)
_FORMS_OF_ANY_TYPE: tuple[Callable[[PrivateKey], bytes], ...] = (
    lambda key: key.to_protobuf(),
    lambda key: protobuf.write_py_libp2p(key, _PLAIN),
    lambda key: protobuf.write_jvm_libp2p(key, _PLAIN),
    pkcs.to_pkcs8,
    lambda key: key.public_key.to_protobuf(),
)
# These do not say their type, so only a key of the same type can take their place.
_FORMS_OF_ONE_TYPE: tuple[Callable[[PrivateKey], bytes], ...] = (
    lambda key: key.to_raw(),
    bare.private_bytes,
    lambda key: key.public_key.to_raw(),
    lambda key: bare.public_bytes(key.public_key),
)
# What wraps or spaces out a value. In UTF-16, every other byte is NUL.
_GAP = rb"(?:[\s\0]|\\[nr])*+"
_ENCODED_RUN = re.compile(rb"[\w+/-]{43,}=*")
_MAX_NESTING, _MAX_OCCURRENCES, _MAX_BASE58_SIZE = 3, 64, 8192


def _spellings(data: bytes, prefers_url: bool) -> Iterator[bytes]:
    # The two alphabets of base64 spell some keys alike, and then the first is taken.
    alphabets = [base64.b64encode(data), base64.urlsafe_b64encode(data)][
        :: -1 if prefers_url else 1
    ]
    yield from (*alphabets, *(each.rstrip(b"=") for each in alphabets))
    yield from (data.hex().encode(), data.hex().upper().encode())
    yield base64.b32encode(data).lower().rstrip(b"=")
    yield multibase.encode_base58(data[:_MAX_BASE58_SIZE]).encode()
    yield b",".join(b"%d" % byte for byte in data)


def _units(spelled: bytes) -> list[bytes]:
    """The pieces between which a line may break."""
    return re.findall(rb"\d+,?" if b"," in spelled else rb".", spelled)


def _laid_out(spelled: bytes, gaps: tuple[bytes, ...]) -> bytes:
    """The text with the old one's gaps, which go on at the same distance if it is longer."""
    *units, last = _units(spelled)
    line = next((gaps[: index + 1] for index, gap in enumerate(gaps) if gap), (b"",))
    gaps += tuple(line[index % len(line)] for index in range(len(gaps), len(units)))
    return b"".join(unit + gap for unit, gap in zip(units, gaps, strict=False)) + last


def _swap_text(data: bytes, swaps: list[Swap], accept: Accept) -> bytes:
    without_gaps = re.sub(_GAP, b"", data)
    for old, new in (swap for swap in swaps if swap[0] in without_gaps):
        pattern = (b"(%b)" % _GAP).join(map(re.escape, _units(old)))
        for match in reversed(list(re.finditer(pattern, data))[:_MAX_OCCURRENCES]):
            gaps, rest = match.groups(), data[match.end() :]
            if not any(gaps) and (pem_end := re.match(b"(%b)-----END" % _GAP, rest)):
                gaps += (pem_end[1],)  # a PEM block of one line
            changed = data[: match.start()] + _laid_out(new, gaps) + rest
            data = changed if accept(data, changed) else data
    return data


def _encoded_parts(data: bytes) -> Iterator[bytes]:
    """What the file holds in base64 or hex, where the key may be framed or encoded twice."""
    with contextlib.suppress(P2PIdentError):
        yield from (block.decode() for block in Source(data).blocks)
    for run in (each.decode() for each in _ENCODED_RUN.findall(data)):
        for text in (run, run[1:]):  # multibase has a letter in front
            for decode in (multibase.decode_hex, multibase.decode_base64):
                with contextlib.suppress(ValueError):
                    yield decode(text)


class _Swapper:
    def __init__(self, binary: list[Swap], text: list[Swap], prefers_url: bool = False) -> None:
        self._binary, self._prefers_url = binary, prefers_url
        self._text = [*self._spelled(binary), *text]

    def _spelled(self, swaps: list[Swap]) -> Iterator[Swap]:
        for swap in swaps:
            yield from zip(*(_spellings(each, self._prefers_url) for each in swap), strict=True)

    def apply(self, data: bytes, accept: Accept = lambda *_: True, depth: int = 0) -> bytes:
        for old, new in self._binary:
            data = data.replace(old, new)
        data = _swap_text(data, self._text, accept)
        parts = dict.fromkeys(_encoded_parts(data)) if depth < _MAX_NESTING else {}
        nested = [(x, changed) for x in parts if (changed := self.apply(x, depth=depth + 1)) != x]
        return _swap_text(data, list(self._spelled(nested)), accept) if nested else data


def _id_swaps(old: PublicKey, new: PublicKey) -> list[Swap]:
    ids = [[PeerId.from_public_key(key, hashed=x) for key in (old, new)] for x in (False, True)]
    forms = (str, PeerId.to_cid, lambda each: each.to_cid("base36"))
    return [(form(a).encode(), form(b).encode()) for a, b in ids for form in forms]


def _key_swaps(old: PrivateKey, new: PrivateKey, program: Program | None) -> Iterator[Swap]:
    # Two forms may spell the old key alike and the new one not, so the program's own goes first.
    if program and program.write and not (program.field or program.encrypts):
        yield program.write(old, _PLAIN), program.write(new, _PLAIN)
    is_same_type = old.public_key.curve == new.public_key.curve
    for form in _FORMS_OF_ANY_TYPE + _FORMS_OF_ONE_TYPE * is_same_type:
        with contextlib.suppress(UnsupportedKey):
            yield form(old), form(new)


def _whole_document(source: Source) -> Document | None:
    return detect.as_document(replace(source, wanted_field=""))


def _only_own_fields(source: Source, key_field: str | None) -> Accept:
    """Accepts a change to the key, to what is stated of it, or to the node's own ID.

    So a comment stays, and so does the old ID in a list of peers.
    """
    if (document := _whole_document(source)) is None:
        return lambda old, new: (Source(old).lines or old) != (Source(new).lines or new)
    keys = [each for each in document.fields if repr(each) == key_field]
    own = {*keys, *(claim for key in keys for claim in document.claims.beside(key))}
    own |= {x for x in document.fields if x.peer_id and x.is_plain and not x.is_in_list}
    paths = {each.path for each in own}

    def values(data: bytes) -> list[bytes]:
        flat = fields.flatten(syntax.parse(Source(data)), whole=True)
        return [each.value for each in flat if each.path in paths]

    return lambda old, new: values(old) != values(new)


def _written_anew(
    source: Source, found: Found, old: PrivateKey, new: PrivateKey, password: Password | None
) -> bytes:
    """For a file that hides its key behind encryption or a checksum."""
    program = programs.BY_NAME.get(found.program or "")
    format = program.name if program and program.encrypts else found.format
    is_opaque = found.encrypted or format in (node_key.NAME, "helia")
    # Outside Helia's folder, nothing shows how a keychain's password is to be used.
    if found.field or format == "js-keychain":
        return source.data
    # Bare bytes would take a key of any type, and the node would then misread it.
    is_same_type = old.public_key.curve == new.public_key.curve
    if not (is_opaque or (is_same_type and dump_key(old, format).strip() == source.data.strip())):
        return source.data
    cost = node_key.cost_of(source.data) if format == node_key.NAME else None
    data = dump_key(new, format, password, comment=found.comment or "", cost=cost or DEFAULT_COST)
    if not (blocks := Source(data).key_blocks()) or not source.key_blocks():
        return data.rstrip() + source.data[len(source.data.rstrip()) :] if source.text else data
    return _Swapper([(source.key_blocks()[0].decode(), blocks[0].decode())], []).apply(source.data)


def _reads_as(source: Source, key: PrivateKey, password: Password | None) -> bool:
    found = detect.detect(replace(source, expect=PeerId.from_public_key(key.public_key)))
    return key == (found.unlock(password or "", DEFAULT_LIMITS) if found.unlock else found.key)


def with_key(
    source: Source, found: Found, old: PrivateKey, new: PrivateKey, password: Password | None
) -> bytes:
    """`found` is what `source` was read as, and `password` is the one that opened it."""
    if program := programs.BY_NAME.get(found.program or ""):
        program.check(new)
    source = replace(source, wanted_field=found.field)
    prefers_url = found.format == "jwk" or source.token.startswith("u")
    swapper = _Swapper(
        [*_key_swaps(old, new, program)], _id_swaps(old.public_key, new.public_key), prefers_url
    )
    attempts: tuple[Callable[[], bytes], ...] = (
        lambda: swapper.apply(source.data, _only_own_fields(source, found.field)),
        lambda: _written_anew(source, found, old, new, password),
    )
    for attempt in attempts:
        with contextlib.suppress(P2PIdentError):
            data = attempt()
            if data != source.data and _reads_as(replace(source, data=data), new, password):
                return data
    old_type, new_type = (key.public_key.curve or "RSA" for key in (old, new))
    if old_type != new_type and not found.encrypted:
        raise UnsupportedKey(
            f"a key of type {new_type} cannot take the form of the {old_type} key that is there",
            f"restore a key of type {old_type}",
        )
    raise UnsupportedKey(
        f"p2pident can read this {found.program or found.format} key, but cannot write it so",
        "import the key with the program's own commands",
    )


def with_id(source: Source, old: PrivateKey, new: PrivateKey) -> bytes:
    """A file beside the key, with the new ID if it gives the old one as the node's own."""
    name, ids = source.name, _id_swaps(old.public_key, new.public_key)
    with contextlib.suppress(P2PIdentError):
        if (document := _whole_document(source)) is None:
            is_one_id = source.token.encode() in dict(ids)
            is_own = is_one_id and not {"id", "peer"}.isdisjoint(names.words(name))
        else:  # a copy of the key's own file must stay whole
            is_own = not any(
                each.public_key == old.public_key and each.is_private
                for each in document.keys().values()
            )
        if is_own and not (names.says_other_peer(name) or names.says_sample((), name)):
            return _swap_text(source.data, ids, _only_own_fields(source, None))
    return source.data


def has_key_among_settings(source: Source) -> bool:
    """Whether this is a document that holds a private key, and more than what describes it."""
    with contextlib.suppress(P2PIdentError):
        tree = syntax.parse(source)
        document = detect.as_document(source)
        if document and any(each.is_private for each in document.keys().values()):
            return fields.count_settings(tree) > 1 or "Identity" in source.json
    return False
