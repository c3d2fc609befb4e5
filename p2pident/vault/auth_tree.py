"""From `_settings.auth`, as Eidetica stores it, to plain grants by SigKey.

A document is {"children": {...}}. A value is {"Doc": ...}, {"Text": ...}, {"Int": ...} or the
tombstone "Deleted". As in the crate, a grant that does not parse grants nothing.
"""

import json
from collections.abc import Mapping
from typing import Any

from p2pident.vault.sigkeys import GLOBAL

_NOTHING = {"status": "Revoked"}


def _children(value: object) -> Mapping[str, Any] | None:
    match value:
        # The guard is for plain settings with a SigKey named "children".
        case {"children": dict(children)} if "permissions" not in children:
            return children
        case {"Doc": {"children": dict(children)}}:
            return children
    return None


def _permission(value: object) -> object:
    match _children(value):
        case {"type": {"Text": "Read"}}:
            return "Read"
        case {"type": {"Text": "Write" | "Admin" as kind}, "priority": {"Int": int(priority)}}:
            return {kind: priority % 2**32}
    return None


def _grant(value: object, pubkey: str) -> Mapping[str, Any]:
    match fields := _children(value):
        case {"permissions": stored, "status": {"Text": status}} if given := _permission(stored):
            grant = {"pubkey": pubkey, "permissions": given, "status": status}
            match fields:
                case {"name": {"Text": name}}:
                    grant["name"] = name
            return grant
    return _NOTHING


def _text_grant(value: Any) -> Mapping[str, Any] | None:
    """The crate 0.2.0 files each grant under its SigKey, as JSON text."""
    try:
        grant = json.loads(value["Text"])
        return {name: grant[name] for name in ("pubkey", "permissions", "status")}
    except (ValueError, TypeError, KeyError, RecursionError):
        return None


def is_tree(auth: object) -> bool:
    return _children(auth) is not None


def grants(auth: Mapping[str, Any]) -> dict[str, Any]:
    """Takes the tree of `auth` or of all `_settings`, or grants that are plain already."""
    if (tree := _children(auth)) is None:
        return dict(auth)
    tree = _children(tree.get("auth")) or tree
    found: dict[str, Any] = {GLOBAL: _NOTHING}
    found |= {sigkey: grant for sigkey, value in tree.items() if (grant := _text_grant(value))}
    for pubkey, value in (_children(tree.get("keys")) or {}).items():
        found[pubkey] = _grant(value, pubkey)
    if _children(tree.get("global")):
        found[GLOBAL] = _grant(tree["global"], GLOBAL)
    return found
