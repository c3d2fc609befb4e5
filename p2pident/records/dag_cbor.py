"""DAG-CBOR: cbor2, held to the subset that IPLD allows."""

import contextlib
import math
from typing import Any, NoReturn

from p2pident.records.content import is_cid

_LINK = 42


class _OnlyLinks(dict[int, Any]):
    """Left to itself, cbor2 would compile a stranger's regex, or expand shared values for ever."""

    def __missing__(self, tag: int) -> NoReturn:
        raise ValueError


def encode(fields: dict[str, bytes | int]) -> bytes:
    import cbor2

    return cbor2.dumps(fields, canonical=True)


def _is_ipld(root: object) -> bool:
    import cbor2

    pending = [root]
    while pending:
        match value := pending.pop():
            case dict() if all(isinstance(key, str) for key in value):
                pending += value.values()
            case list():
                pending += value
            case cbor2.CBORTag(value=bytes(link)) if link[:1] == b"\0" and is_cid(link[1:]):
                pass
            case float() if not math.isfinite(value):
                return False
            case _ if not isinstance(value, int | float | str | bytes | None):
                return False
    return True


def decode_map(data: bytes) -> dict[str, Any]:
    """Raises ValueError."""
    import cbor2

    tags = _OnlyLinks({_LINK: lambda cid, _: cbor2.CBORTag(_LINK, cid)})
    with contextlib.suppress(cbor2.CBORError):
        fields = cbor2.loads(data, semantic_decoders=tags)
        # Padded numbers, open lengths, repeated keys and bytes at the end would not come back.
        if isinstance(fields, dict) and _is_ipld(fields) and cbor2.dumps(fields) == data:
            return fields
    raise ValueError("its data is no DAG-CBOR map")
