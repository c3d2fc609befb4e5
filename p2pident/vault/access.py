"""Which key may do what in which database, as Eidetica's auth settings say."""

import functools
from collections import defaultdict
from collections.abc import Iterable, Mapping
from dataclasses import dataclass
from typing import Any, Literal, Self

from p2pident._arguments import explains_wrong_types
from p2pident.errors import InvalidArgument
from p2pident.vault import auth_tree
from p2pident.vault.entry import KeyEntry
from p2pident.vault.sigkeys import GLOBAL

_RANKS = {"read": 0, "write": 1, "admin": 2}


@explains_wrong_types
@functools.total_ordering
@dataclass(frozen=True)
class Permission:
    """What a key may do in a database. The stronger permission compares as the greater.

    Attributes:
        kind: Admin is above write, and write above read.
        priority: Within a kind, the lower number is the stronger.
    """

    kind: Literal["admin", "write", "read"]
    priority: int = 0

    def __post_init__(self) -> None:
        highest = 0 if self.kind == "read" else 2**32 - 1
        if not (
            self.kind in _RANKS and type(self.priority) is int and 0 <= self.priority <= highest
        ):
            raise InvalidArgument(
                "there is no such permission", "use admin(n), write(n) or read(), with n from 0"
            )

    @classmethod
    def admin(cls, priority: int) -> Self:
        """May write, and manage other keys.

        Args:
            priority: From 0, the strongest.

        Returns:
            The permission.
        """
        return cls("admin", priority)

    @classmethod
    def write(cls, priority: int) -> Self:
        """May read and write.

        Args:
            priority: From 0, the strongest.

        Returns:
            The permission.
        """
        return cls("write", priority)

    @classmethod
    def read(cls) -> Self:
        """May only read."""
        return cls("read")

    def __lt__(self, other: Self) -> bool:
        if not isinstance(other, Permission):
            return NotImplemented
        return (_RANKS[self.kind], -self.priority) < (_RANKS[other.kind], -other.priority)


# By database, then by SigKey: a Permission, or an AuthKey as Eidetica writes it in JSON. In
# place of the SigKeys, a database may have its `_settings.auth` as Eidetica stores it.
AuthSettings = Mapping[str, Mapping[str, Any]]


@dataclass(frozen=True)
class Access:
    """A key that may use a database.

    Attributes:
        key: The vault's entry.
        sigkey: What to sign as there.
        permission: What it may do.
    """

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
        "an auth entry does not parse",
        'pass a Permission, or one like {"permissions": {"Write": 10}, "status": "Active"}',
    )


def _granted(key: KeyEntry, sigkey: str, auth: Mapping[str, Any]) -> Permission | None:
    grant = auth.get(sigkey)
    if grant is None:  # Eidetica also files a grant under the public key, with its name inside
        grant = auth.get(key.key_id)
        if not isinstance(grant, Mapping) or grant.get("name") != sigkey:
            return None
    if not isinstance(grant, Mapping):
        return _permission(grant)
    is_ours = grant.get("pubkey", key.key_id) in (key.key_id, GLOBAL)
    if not is_ours or grant.get("status", "Active") != "Active":
        return None
    return _permission(grant.get("permissions"))


def _ranked(pairs: Iterable[tuple[KeyEntry, str]], auth: Mapping[str, Any]) -> list[Access]:
    found = [Access(key, sigkey, p) for key, sigkey in pairs if (p := _granted(key, sigkey, auth))]
    return sorted(
        found, key=lambda a: (a.permission, a.key.is_default, -a.key.created_at), reverse=True
    )


@explains_wrong_types
class AccessIndex:
    """A snapshot: build another when mappings or auth settings change."""

    def __init__(self, keys: Iterable[KeyEntry], auth_settings: AuthSettings) -> None:
        self._keys = list(keys)
        self._auth = {database: auth_tree.grants(auth) for database, auth in auth_settings.items()}
        mapped = defaultdict(list)
        for key in self._keys:
            for database, sigkey in key.sigkeys.items():
                mapped[database].append((key, sigkey or key.key_id))
        self._by_database = {
            database: _ranked(pairs, self._auth.get(database, {}))
            for database, pairs in mapped.items()
        }

    def keys_for(self, database: str, minimum: Permission | None = None) -> list[Access]:
        """List the keys that are mapped to a grant in a database.

        Args:
            database: The database's ID.
            minimum: The weakest permission that will do.

        Returns:
            The strongest first, then the default key, then the oldest.
        """
        found = self._by_database.get(database, [])
        return [access for access in found if minimum is None or not access.permission < minimum]

    def best_key(self, database: str, minimum: Permission | None = None) -> Access | None:
        """Choose the key to use in a database.

        Args:
            database: The database's ID.
            minimum: The weakest permission that will do.

        Returns:
            The first of `keys_for`, or None.
        """
        return next(iter(self.keys_for(database, minimum)), None)

    def available(self, database: str) -> list[Access]:
        """List each SigKey that a key could be mapped to in a database.

        Args:
            database: The database's ID.

        Returns:
            In the order of `keys_for`. Of two that are as strong, a key's own grant comes before
            the global one, as in Eidetica.
        """
        auth, named = self._auth.get(database, {}), defaultdict(list)
        for sigkey, grant in auth.items():
            if isinstance(grant, Mapping) and isinstance(pubkey := grant.get("pubkey"), str):
                named[pubkey].append(sigkey)
        pairs = (
            (key, sigkey)
            for key in self._keys
            for sigkey in dict.fromkeys([key.key_id, *named[key.key_id], *named[GLOBAL], GLOBAL])
        )
        return _ranked(pairs, auth)
