"""A SigKey as a vault holds it, and as Eidetica writes it.

In a vault it is None for the key's own public key, `*` for the global grant, or a name. Any other
kind, such as a delegation, is kept as its JSON.
"""

import contextlib
import json
from typing import Any

from p2pident.vault.entry import checked_text

GLOBAL = "*"


def _is_sigkey(value: object) -> bool:
    match value:
        case {"Direct": {"hint": dict()}} | {"Delegation": {"hint": dict(), "path": list()}}:
            return True
    return False


def from_eidetica(value: object, key_id: str) -> str | None:
    """Raises NotImplementedError for a kind that is unknown."""
    match value:
        case None:
            return None
        # The crate looks at a hint's members in this order.
        case {"Direct": {"hint": {"is_global": True, "pubkey": pubkey}}} if pubkey == key_id:
            return GLOBAL
        case {"Direct": {"hint": {"pubkey": pubkey}}} if pubkey == key_id:
            return None
        case {"Direct": {"hint": {"pubkey": str()}}}:
            pass
        case str(name) | {"Direct": str(name)} | {"Direct": {"hint": {"name": str(name)}}}:
            return None if name == key_id else checked_text(name, "a SigKey")
    if not _is_sigkey(value):
        raise NotImplementedError
    return json.dumps(value, separators=(",", ":"))


def to_eidetica(sigkey: str | None, key_id: str, *, name_global: bool = False) -> Any:
    if sigkey is None or sigkey == key_id:
        return None
    if sigkey == GLOBAL:
        # Our first release knows no `is_global`. Without a name it would take the key's own grant.
        name = {"name": GLOBAL} if name_global else {}
        return {"Direct": {"hint": {"pubkey": key_id, "is_global": True, **name}}}
    with contextlib.suppress(ValueError, RecursionError):
        if _is_sigkey(value := json.loads(sigkey)):
            return value
    return {"Direct": {"hint": {"name": sigkey}}}
