"""Eidetica's UserKey records as JSON. docs/storage.md gives the fields."""

import contextlib
import dataclasses
import json
import os
import warnings
from collections.abc import Sequence
from typing import Any

from p2pident._sealing import (
    DEFAULT_COST,
    NONCE_SIZE,
    Argon2Cost,
    KdfLimits,
    Password,
    SealingKey,
    check_new_password,
    exact_bytes,
)
from p2pident._wire import multibase
from p2pident.errors import (
    InvalidArgument,
    P2PIdentError,
    PasswordRequired,
    SecurityWarning,
    UnknownFormat,
)
from p2pident.formats.base import damaged, wrong_password_or_damage
from p2pident.ids import PeerId
from p2pident.keys import KeyType, PrivateKey, PublicKey, bare
from p2pident.keys.bare import check_pair
from p2pident.vault import sigkeys
from p2pident.vault.eidetica import EIDETICA_COST
from p2pident.vault.entry import KeyEntry, checked_database, display_name

# Exports with no version are from before there was one, or are meant for Eidetica.
_VERSION = 2
_WHAT = "UserKey JSON"
_ALGORITHM = "aes-256-gcm"
# The crate 0.2.0 has this and `encryption` in place of `storage`, and seals the bare seed.
_OLD_SECRET = "private_key_bytes"


def _private_text(key: PrivateKey) -> str:
    raw = bare.private_bytes(key) if key.key_type is KeyType.ED25519 else key.to_raw()
    return f"{key.key_type}:{multibase.encode_base64(raw)}"


def _split(text: str) -> tuple[KeyType, bytes]:
    prefix, _, body = text.partition(":")
    return KeyType(prefix), multibase.decode_base64(body)


def _private_key(text: str) -> PrivateKey:
    key_type, raw = _split(text)
    if key_type is KeyType.ED25519:
        return bare.private_key("Ed25519", raw)
    return PrivateKey.from_raw(key_type, raw)


def _record(
    entry: KeyEntry, key: PrivateKey, sealing_key: SealingKey | None, eidetica: bool
) -> dict[str, Any]:
    storage: dict[str, Any] = {"type": "unencrypted", "key": _private_text(key)}
    if sealing_key is not None:
        sealed = sealing_key.seal(storage["key"].encode(), b"")
        storage = {
            "type": "encrypted",
            "algorithm": _ALGORITHM,
            "ciphertext": list(sealed[NONCE_SIZE:]),
            "nonce": list(sealed[:NONCE_SIZE]),
        }
    return {
        "key_id": entry.key_id,
        "storage": storage,
        "display_name": display_name(entry),
        "created_at": entry.created_at,
        "last_used": entry.last_used,
        "is_default": entry.is_default,
        "database_sigkeys": {
            database: sigkeys.to_eidetica(sigkey, entry.key_id, name_global=not eidetica)
            for database, sigkey in entry.sigkeys.items()
        },
    }


def dump(
    keys: Sequence[tuple[KeyEntry, PrivateKey]],
    password: Password | None,
    cost: Argon2Cost,
    limits: KdfLimits,
    eidetica: bool,
) -> str:
    check_new_password(password)
    document: dict[str, Any] = {} if eidetica else {"version": _VERSION}
    if password is None:
        return json.dumps(document | {"keys": [_record(*each, None, eidetica) for each in keys]})
    salt = multibase.encode_base64(os.urandom(16)).rstrip("=")  # Eidetica hashes this very text
    with SealingKey(exact_bytes(password), salt.encode(), cost, limits) as sealing_key:
        records = [_record(*each, sealing_key, eidetica) for each in keys]
    document |= {"password_salt": salt, "kdf": dataclasses.asdict(cost), "keys": records}
    return json.dumps(document)


def _sealed(record: dict[str, Any]) -> bytes | None:
    if _OLD_SECRET in record:
        storage = {
            **record["encryption"],
            "algorithm": _ALGORITHM,
            "ciphertext": record[_OLD_SECRET],
        }
    else:
        storage = record["storage"]
    if storage["type"] == "unencrypted":
        return None
    if storage["type"] != "encrypted" or storage["algorithm"].lower() != _ALGORITHM:
        raise ValueError
    return bytes([*storage["nonce"], *storage["ciphertext"]])


def _find_sealing_key(
    document: dict[str, Any],
    sample: bytes,
    password: Password | None,
    salt: str | None,
    limits: KdfLimits,
) -> SealingKey:
    if not password:
        raise PasswordRequired("the UserKey records are encrypted", "pass their password")
    if len(salt := salt or document.get("password_salt") or "") < 8:
        raise InvalidArgument("the records come with no salt", "pass their user's password_salt")
    stated = document.get("kdf")
    for cost in [Argon2Cost(**stated)] if stated else [EIDETICA_COST, DEFAULT_COST]:
        sealing_key = SealingKey(exact_bytes(password), salt.encode(), cost, limits)
        if sealing_key.open(sample, b"") is not None:
            return sealing_key
        sealing_key.close()
    raise wrong_password_or_damage(_WHAT)


def _sigkeys(mappings: dict[str, Any], key_id: str) -> dict[str, str | None]:
    found = {}
    for database, value in mappings.items():
        try:
            found[checked_database(database)] = sigkeys.from_eidetica(value, key_id)
        except NotImplementedError:
            warnings.warn(
                f"the SigKey for database {database!r} is of an unknown kind, and was left out; "
                "keep the original records",
                SecurityWarning,
                stacklevel=2,
            )
    return found


def _time(value: object) -> int:
    if type(value) is not int or abs(value) >= 2**63:
        raise ValueError
    return value


def _open(record: dict[str, Any], sealing_key: SealingKey | None) -> PrivateKey:
    is_old, sealed = _OLD_SECRET in record, _sealed(record)
    if sealing_key is None or sealed is None:
        secret = bytes([*record[_OLD_SECRET]]) if is_old else record["storage"]["key"].encode()
    elif (secret := sealing_key.open(sealed, b"")) is None:
        raise damaged(_WHAT, "one record does not open with the password that opens another")
    return bare.private_key("Ed25519", secret) if is_old else _private_key(secret.decode())


def _read(record: dict[str, Any], sealing_key: SealingKey | None) -> tuple[KeyEntry, PrivateKey]:
    key = check_pair(_open(record, sealing_key), PublicKey.from_raw(*_split(record["key_id"])))
    name = record.get("display_name")
    entry = KeyEntry(
        name=str(PeerId.from_public_key(key.public_key)) if name is None else name,
        public_key=key.public_key,
        created_at=_time(record["created_at"]),
        last_used=None if record.get("last_used") is None else _time(record["last_used"]),
        is_default=record.get("is_default") is True,
        sigkeys=_sigkeys(record.get("database_sigkeys", {}), record["key_id"]),
    )
    return entry, key


def _check_version(version: object) -> None:
    if type(version) is not int or version < 1:
        raise ValueError
    if version > _VERSION:
        raise UnknownFormat(f"the {_WHAT} is of a version after {_VERSION}", "upgrade p2pident")


def load(
    text: str | bytes, password: Password | None, salt: str | None, limits: KdfLimits
) -> list[tuple[KeyEntry, PrivateKey]]:
    """Read what `dump` writes, a bare list of records, or one record."""
    try:
        document = json.loads(text.removeprefix("\ufeff") if isinstance(text, str) else text)
        if isinstance(document, dict):
            _check_version(document.get("version", _VERSION))
        if isinstance(document, list) or "key_id" in document:
            document = {"keys": document if isinstance(document, list) else [document]}
        records, sealing_key = document["keys"], None
        sealed = [secret for secret in map(_sealed, records) if secret is not None]
        with contextlib.ExitStack() as wipe:
            if sealed:
                sealing_key = _find_sealing_key(document, sealed[0], password, salt, limits)
                wipe.enter_context(sealing_key)
            return [_read(record, sealing_key) for record in records]
    except P2PIdentError:
        raise
    except (ValueError, TypeError, LookupError, AttributeError, RecursionError):
        raise damaged(_WHAT, "it does not parse, or a field is missing or wrong") from None
