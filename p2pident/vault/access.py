"""Which key may do what in which database, as Eidetica's auth settings say."""

import functools
from collections import defaultdict
from collections.abc import Iterable, Mapping
from dataclasses import dataclass
from typing import Any, Literal, Self

from p2pident.errors import InvalidArgument
from p2pident.vault.entry import KeyEntry

_RANKS = {"read": 0, "write": 1, "admin": 2}
_ANY_KEY = "*"


@functools.total_ordering
@dataclass(frozen=True)
class Permission:
    """The greater is the stronger: admin, write, read, and within a kind the lower number."""

    kind: Literal["admin", "write", "read"]
    priority: int = 0

    def __post_init__(self) -> None:
        highest = 0 if self.kind == "read" else 2**32 - 1
        if not (
            self.kind in _RANKS and type(self.priority) is int and 0 <= self.priority <= highest
        ):
            raise InvalidArgument("a permission is admin(n), write(n) or read(), with n from 0")

    @classmethod
    def admin(cls, priority: int) -> Self:
        return cls("admin", priority)

    @classmethod
    def write(cls, priority: int) -> Self:
        return cls("write", priority)

    @classmethod
    def read(cls) -> Self:
        return cls("read")

    def __lt__(self, other: Self) -> bool:
        if not isinstance(other, Permission):
            return NotImplemented
        return (_RANKS[self.kind], -self.priority) < (_RANKS[other.kind], -other.priority)


# By database, then by SigKey: a Permission, or an AuthKey as Eidetica writes it in JSON.
AuthSettings = Mapping[str, Mapping[str, Permission | Mapping[str, Any]]]


@dataclass(frozen=True)
class Access:
    """A key that reaches a database, and the SigKey to sign as there."""

    key: KeyEntry
    sigkey: str
    permission: Permission


def _permission(value: object) -> Permission:
    match value:
        case Permission():
            return value
        case "Read":
            return Permission.read()
        case {"Write": int(priority)}:
            return Permission.write(priority)
        case {"Admin": int(priority)}:
            return Permission.admin(priority)
    raise InvalidArgument(
        'an auth entry is a Permission, or like {"permissions": {"Write": 10}, "status": "Active"}'
    )


def _granted(key: KeyEntry, sigkey: str, auth: Mapping[str, Any]) -> Permission | None:
    grant = auth.get(sigkey)
    if grant is None:  # Eidetica also files a grant under the public key, with its name inside
        grant = auth.get(key.key_id)
        if not isinstance(grant, Mapping) or grant.get("name") != sigkey:
            return None
    if not isinstance(grant, Mapping):
        return _permission(grant)
    is_ours = grant.get("pubkey", key.key_id) in (key.key_id, _ANY_KEY)
    if not is_ours or grant.get("status", "Active") != "Active":
        return None
    return _permission(grant.get("permissions"))


class AccessIndex:
    """A snapshot: build another when mappings or auth settings change."""

    def __init__(self, keys: Iterable[KeyEntry], auth_settings: AuthSettings) -> None:
        self._by_database: dict[str, list[Access]] = defaultdict(list)
        for key in keys:
            for database, mapped in key.sigkeys.items():
                sigkey = mapped or key.key_id
                if permission := _granted(key, sigkey, auth_settings.get(database, {})):
                    self._by_database[database].append(Access(key, sigkey, permission))
        for found in self._by_database.values():
            found.sort(key=lambda access: (access.permission, access.key.is_default), reverse=True)

    def keys_for(self, database: str, minimum: Permission | None = None) -> list[Access]:
        """The keys that reach `minimum`: the strongest first, then the default, then the oldest."""
        found = self._by_database.get(database, [])
        return [access for access in found if minimum is None or not access.permission < minimum]

    def best_key(self, database: str, minimum: Permission | None = None) -> Access | None:
        return next(iter(self.keys_for(database, minimum)), None)
