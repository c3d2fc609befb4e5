"""Content paths, such as /ipfs/CID/file, and the CIDs and multihashes in them."""

import contextlib
import posixpath
import re

from p2pident._wire import multibase, varint
from p2pident.errors import InvalidArgument

# What Kubo reads an empty value as: the CID of no bytes.
_NO_CONTENT = "/ipfs/bafkqaaa"
# Any other character may be in a file's name: macOS puts U+202F into that of each screenshot.
_CONTROL_OR_SURROGATE = re.compile(r"[\x00-\x1f\x7f-\x9f\ud800-\udfff]")


def is_multihash(data: bytes) -> bool:
    try:
        _, offset = varint.decode(data)
        return varint.read_prefixed(data, offset)[1] == len(data)
    except ValueError:
        return False


def _is_cid_v0(data: bytes) -> bool:
    return len(data) == 34 and data.startswith(b"\x12\x20")


def _is_cid_v1(data: bytes) -> bool:
    try:
        return data[:1] == b"\x01" and is_multihash(data[varint.decode(data, 1)[1] :])
    except ValueError:
        return False


def is_cid(data: bytes) -> bool:
    return _is_cid_v0(data) or _is_cid_v1(data)


def _spells_cid(text: str) -> bool:
    try:
        if text.startswith("Qm"):
            return _is_cid_v0(multibase.decode_base58(text))
        return _is_cid_v1(multibase.decode(text))
    except ValueError:
        return False


def clean_path(text: str) -> str:
    """A path or a bare CID, as Kubo would publish it. Raises InvalidArgument."""
    if isinstance(text, str) and not _CONTROL_OR_SURROGATE.search(text):
        path = posixpath.normpath("/" + text.lstrip("/") if text[:1] == "/" else f"/ipfs/{text}")
        namespace, root, *_ = (*path[1:].split("/"), "")
        if (namespace == "ipns" and root) or (namespace in ("ipfs", "ipld") and _spells_cid(root)):
            return path + "/" if text.endswith("/") else path
    # The text is not quoted: it may be a secret pasted in the wrong place.
    raise InvalidArgument("the value is no content path", "use /ipfs/CID or /ipns/NAME")


def read_path(value: bytes) -> str:
    """A record's value as a path. Early records hold a bare CID. Raises ValueError."""
    if _is_cid_v0(value):
        return f"/ipfs/{multibase.encode_base58(value)}"
    if _is_cid_v1(value):
        return f"/ipfs/{multibase.encode(value, 'base32')}"
    with contextlib.suppress(UnicodeDecodeError):
        text = value.decode() or _NO_CONTENT
        if text.startswith("/"):
            return text
        if _spells_cid(text):
            return f"/ipfs/{text}"
    raise ValueError("its value is neither a path nor a CID")
