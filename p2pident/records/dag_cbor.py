"""DAG-CBOR: cbor2, held to the subset that IPLD allows."""

import contextlib
from typing import Any, NoReturn

_LINK = 42


class _OnlyLinks(dict[int, Any]):
    """Left to itself, cbor2 would compile a stranger's regex, or expand shared values for ever."""

    def __missing__(self, tag: int) -> NoReturn:
        raise ValueError


def encode(fields: dict[str, bytes | int]) -> bytes:
    import cbor2

    return cbor2.dumps(fields, canonical=True)


def decode_map(data: bytes) -> dict[str, Any]:
    """Raises ValueError."""
    import cbor2

    tags = _OnlyLinks({_LINK: lambda cid, _: cbor2.CBORTag(_LINK, cid)})
    with contextlib.suppress(cbor2.CBORError):
        fields = cbor2.loads(data, semantic_decoders=tags)
        # Padded numbers, open lengths, repeated keys and bytes at the end would not come back.
        is_map = isinstance(fields, dict) and cbor2.dumps(fields) == data
        if is_map and all(isinstance(key, str) for key in fields):
            return dict(fields)
    raise ValueError("its data is no DAG-CBOR map")
