"""A peer ID in any spelling that people paste: alone, in a multiaddr, a URL or a document."""

import contextlib
import os
import re
import sys
from typing import NamedTuple

from p2pident import _shell
from p2pident._wire import multibase, text
from p2pident.cli import multiaddrs
from p2pident.errors import (
    AmbiguousKey,
    InvalidArgument,
    InvalidId,
    InvalidKey,
    P2PIdentError,
    UnknownFormat,
)
from p2pident.formats import lists, names
from p2pident.ids.base import MAX_TEXT_LENGTH
from p2pident.ids.peer_id import PeerId
from p2pident.keys import ed25519

# The value of --from that says that the input is a peer ID.
FORMAT = "peer-id"
# A host may be called `ipfs` too.
_PEER_IN_MULTIADDR = re.compile(
    r"/(?:p2p|ipfs)/(?<!/(?:dns|sni|ip4|ip6)/ipfs/)(?<!/dns[46]/ipfs/)"
    r"(?<!/(?:dns|sni|ip4|ip6)/p2p/)(?<!/dns[46]/p2p/)([^/]+)"
)
_IPNS_NAME = re.compile(
    r"(?:ipns://|(?:https?://)?(?=\w+\.ipns\.)|(?:https?://|(?!/ip[46]/|/dns))[\w.:/-]*?/ipns/)"
    r"(?P<name>[^/?#]+?)(?:\.ipns\.|[/?#]|$)",
    re.IGNORECASE,
)
_MEANT_AS_ID = re.compile(
    r"(?:p2p_)?(?:12D3|16Ui|Qm|ba[fg]|k51|k2|kzw)[0-9A-Za-z.\u2026]{8,}|(?:0x)?002[45]080[12]12\w*"
    r"|(?:/(?:ip|dns|p2p)|ip[fn]s://|https?://).*"
)


class StatedId(NamedTuple):
    peer_id: PeerId
    # What is wrong with the multiaddr around it.
    warning: str | None = None


class IsIpnsRecord(UnknownFormat):
    """It keeps the record for `inspect`, since standard input can be read only once."""

    def __init__(self, record: bytes) -> None:
        super().__init__("this is an IPNS record, not a key", "`p2pident inspect` shows its fields")
        self.record = record


def _in_multiaddr(address: str) -> StatedId:
    """The peer that the address leads to: its last, since a relay's comes first."""
    peers = list(_PEER_IN_MULTIADDR.finditer(address))
    if not peers or "/p2p-circuit" in address[peers[-1].end() :]:
        fault = multiaddrs.fault_in(address)
        raise InvalidId(
            "the multiaddr names no peer at its end", fault or "use one that ends in /p2p/ID"
        )
    for relay in peers[:-1]:
        if not address.startswith("/p2p-circuit", relay.end()):
            raise InvalidId(
                "the multiaddr names two peers, and the first is no relay",
                "put each address on a line of its own, and pass --lines",
            )
    return StatedId(PeerId.parse(peers[-1][1]), multiaddrs.fault_in(address))


def _from_bytes_as_text(token: str) -> PeerId | None:
    """Hex or base64. An inlined key must be a valid one, or a bare secret could pass for an ID."""
    for decode in (multibase.decode_hex, multibase.decode_base64):
        with contextlib.suppress(ValueError):
            if (key := (peer_id := PeerId(decode(token))).public_key) is not None:
                key.validate()
            return peer_id
    return None


def _two_readings() -> AmbiguousKey:
    as_id, as_key = (
        _shell.command("p2pident", *sys.argv[1:], "--from", x) for x in (FORMAT, "dep2p-spec")
    )
    return AmbiguousKey(
        "these 34 bytes fit both a hashed peer ID and a DeP2P public key",
        f"for the ID, run `{as_id}`; for the key, run `{as_key}`",
    )


def _parse(token: str) -> StatedId:
    if len(token) <= 4 * MAX_TEXT_LENGTH and not token.isalnum():
        if "ipns" in token.lower() and (url := _IPNS_NAME.match(token)):
            if "." in url["name"]:
                raise InvalidId(
                    "this IPNS name is a DNS name, which names no key",
                    "use the name that starts with k, which `ipfs resolve -r=false` shows",
                )
            return StatedId(PeerId.parse(url["name"]))
        if token.startswith("/"):
            return _in_multiaddr(token)
        if token.startswith(("ipfs://", "http://", "https://")):
            raise InvalidId("this URL names no peer", "use one with /ipns/NAME, or ipns://NAME")
    return StatedId(PeerId.parse(token))


def _parse_document(content: str) -> object:
    from p2pident.cli import list_documents

    with contextlib.suppress(P2PIdentError):  # the readers of keys say what is wrong with it
        return list_documents.parse(content)
    return None


def _lines_command(file: str | None, *options: str) -> str:
    if file:
        return _shell.suggested("id --lines", file, *options)
    return f"`{_shell.command('p2pident', 'id', '--lines', *options)}`"


def refuse_list(content: str, file: str | None) -> None:
    if (count := lists.count_if_plain(content)) > 1:
        raise lists.not_one_peer(count, _lines_command(file))


def read(content: str, file: str | None, field: str | None, is_sure: bool) -> StatedId:
    """The ID that the text is, or that its `field` holds. Raises InvalidId.

    `is_sure` says that nothing but an ID is meant, whatever else the bytes might be.
    """
    if field is not None and (tree := _parse_document(content)) is not None:
        from p2pident.cli import list_documents

        entries = list_documents.in_field(tree, len(content), field)
        if len(entries) > 1 and all(map(lists.starts_as_entry, entries)):
            raise lists.not_one_peer(len(entries), _lines_command(file, "--field", field))
        content = entries[0] if len(entries) == 1 else ""
    token, lines = text.token(content), text.lines(content)
    if token != content and len(lines) == 1 and lists.is_public(lines[0]):
        # A label follows the ID in `ipfs key list -l`, and a comma in a line out of a list.
        with contextlib.suppress(InvalidId):
            return _parse("".join(lists.split(lines[0])))
    if token != content and (count := lists.count(content)) > 1:
        raise InvalidId(f"the text names {count:,} peers", "pass one of them")
    try:
        return _parse(token)
    except InvalidId:
        if (peer_id := _from_bytes_as_text(token)) is None:
            raise
        label = f"{os.path.basename(file or '')} {field} {content.partition(token[:8])[0]}"
        if not is_sure and names.half(label) in ("private", "both"):
            raise
    if not is_sure and peer_id.public_key is None and ed25519.is_point(bytes(peer_id)[2:]):
        raise _two_readings()
    return StatedId(peer_id)


def is_meant_as_id(content: str) -> bool:
    return lists.count(content) < 2 and bool(_MEANT_AS_ID.fullmatch(text.token(content)))


def explain(error: InvalidKey, data: bytes, file: str | None) -> P2PIdentError:
    """The error for data that gave no key. If it names peers, the remedy says how to read those."""
    from p2pident.cli import list_documents
    from p2pident.records import ipns

    if isinstance(error, UnknownFormat) and ipns.is_record(data):
        return IsIpnsRecord(data)
    content = text.decode(data) or ""
    if type(error) not in (UnknownFormat, AmbiguousKey) or not (count := lists.count(content)):
        return error
    tree = _parse_document(content)
    fields = {} if tree is None else list_documents.fields_with_peers(tree, len(content))
    label, entries = max(fields.items(), key=lambda each: len(each[1]), default=("", []))
    option = ["--field", list_documents.shown(label)] if label else []
    if len(entries) == 1 and label and isinstance(error, UnknownFormat):
        return InvalidArgument(
            "the document holds no key, but names a peer",
            f"for that peer's ID, pass {_shell.command(*option)}",
        )
    if (count := count if tree is None else len(entries)) < 2:
        return error
    command = _lines_command(file, *option)
    if not label:
        return lists.not_one_peer(count, command)
    if isinstance(error, AmbiguousKey):
        return AmbiguousKey(error.cause, f"{error.remedy}; for the whole list, run {command}")
    cause = f"the document holds no key, but a list of {count:,} peers"
    return InvalidArgument(cause, f"read them all with {command}")
