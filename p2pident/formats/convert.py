"""Bytes to a key and back: detection, unlocking, and the checks that every format gets."""

import re
import warnings
from dataclasses import dataclass, replace
from typing import Any

from p2pident._sealing import (
    DEFAULT_COST,
    DEFAULT_LIMITS,
    Argon2Cost,
    KdfLimits,
    Password,
    check_new_password,
)
from p2pident.errors import (
    DamagedData,
    InvalidArgument,
    InvalidKey,
    LimitExceeded,
    PasswordRequired,
    PrivateKeyRequired,
    SecurityWarning,
    UnknownFormat,
    UnsupportedKey,
)
from p2pident.formats import table
from p2pident.formats.arguments import as_key, check_types
from p2pident.formats.base import Found, Key, Options, public_half
from p2pident.formats.detect import detect
from p2pident.formats.programs import table as programs
from p2pident.formats.source import Source
from p2pident.ids.peer_id import PeerId, as_peer_id
from p2pident.keys import KeyType, PrivateKey, PublicKey
from p2pident.keys.bare import check_pair
from p2pident.keys.secret import as_bytes

MAX_KEY_FILE_SIZE = 1024 * 1024
_LOOKS_LIKE_A_PATH = re.compile(r"(~|\.*)/.*|\S*\.\w{2,4}")


@dataclass(frozen=True)
class KeyDescription:
    """What data shows with no password. `public_key` is None where encryption hides it."""

    format: str
    encrypted: bool
    public_key: PublicKey | None
    comment: str | None


def _format_name(format: object) -> str:
    return table.lookup(format.lower() if isinstance(format, str) else "").name


def check_key(key: Key, key_type: KeyType | None, validate: bool = True) -> None:
    if validate and isinstance(key, PublicKey):
        key.validate()
    if key_type is not None and key.key_type is not KeyType(key_type):
        raise InvalidKey(
            f"the key is {key.key_type}, not {KeyType(key_type)}",
            "correct or leave out `key_type=`",
        )


def as_source(
    data: bytes | str,
    format: str | None,
    key_type: KeyType | None,
    expect: PeerId | str | None,
    field: str | None,
    **surroundings: Any,
) -> Source:
    """The arguments of `load_key`, checked. `surroundings` are further members of `Source`."""
    check_types(data=data, field=field)
    data = data.encode(errors="replace") if isinstance(data, str) else as_bytes(data)
    if len(data) > MAX_KEY_FILE_SIZE:
        raise LimitExceeded("the data is past the limit of 1 MiB for a key", "pass the key alone")
    return Source(
        data,
        None if format is None else _format_name(format),
        None if key_type is None else KeyType(key_type),
        expect=None if expect is None else as_peer_id(expect),
        wanted_field=field,
        **surroundings,
    )


def read_source(source: Source, *, validate: bool = True) -> Found:
    """All that can be read with no password."""
    found = detect(source)
    if found.key is not None:
        check_key(found.key, source.key_type, validate)
    if found.other_job and not (source.format or source.expect or found.warning):
        return replace(found, warning=f"this is not a node's identity but {found.other_job}")
    return found


def find(
    data: bytes | str,
    format: str | None,
    key_type: KeyType | None,
    *,
    expect: PeerId | str | None = None,
    field: str | None = None,
    file: str | None = None,
) -> Found:
    try:
        return read_source(as_source(data, format, key_type, expect, field, file=file))
    except UnknownFormat:
        if isinstance(data, str) and len(data) < 256 and _LOOKS_LIKE_A_PATH.fullmatch(data):
            raise UnknownFormat(
                "the data looks like a path, and is no key",
                "pass the file's contents, or use p2pident.store.load(path)",
            ) from None
        raise


def open_found(
    found: Found,
    password: Password | None,
    key_type: KeyType | None = None,
    expect: PeerId | str | None = None,
    limits: KdfLimits = DEFAULT_LIMITS,
) -> Key:
    check_types(password=password, limits=limits)
    key = found.key
    if found.unlock is not None:
        if not password:
            raise PasswordRequired("the key is encrypted", "pass its password")
        key = found.unlock(password, limits)
        check_pair(key, found.public_key or key.public_key)
        check_key(key, key_type)
    if key is None:
        raise UnsupportedKey(
            "the Multikey holds a secret key or an unknown codec, not an identity",
            "read it with p2pident.formats.Multikey",
        )
    peer_id = found.check_expected(public_half(key), expect)
    if found.network_id_warning and (expect is None or as_peer_id(expect) != peer_id):
        warnings.warn(found.network_id_warning, SecurityWarning, stacklevel=3)
    if not found.authenticated and expect is None:
        from p2pident.formats.multikey.entry import UNTAGGED_WARNING

        warnings.warn(UNTAGGED_WARNING, SecurityWarning, stacklevel=3)
    if found.warning is not None:
        warnings.warn(found.warning, SecurityWarning, stacklevel=3)
    return key


def check_may_be_private(found: Found) -> None:
    """Before asking for a private key: one that was read as public needs another remedy."""
    if found.warning is not None and not found.is_private:
        raise PrivateKeyRequired(found.warning)


def require_private(key: Key) -> PrivateKey:
    if not isinstance(key, PrivateKey):
        raise PrivateKeyRequired("this is a public key, which cannot sign", "pass the private key")
    return key


def describe_key(
    data: bytes | str,
    format: str | None = None,
    key_type: KeyType | None = None,
    *,
    field: str | None = None,
) -> KeyDescription:
    """Look at a key without unlocking it.

    Args:
        data: As for `load_key`, as are the other arguments.

    Returns:
        The format, whether the key is encrypted, and its public key if that is visible.

    Raises:
        P2PIdentError: As `load_key` does, but never for a password.
    """
    found = find(data, format, key_type, field=field)
    return KeyDescription(found.format, found.encrypted, found.public_key, found.comment)


def load_key(
    data: bytes | str,
    password: Password | None = None,
    format: str | None = None,
    key_type: KeyType | None = None,
    *,
    expect: PeerId | str | None = None,
    limits: KdfLimits = DEFAULT_LIMITS,
    field: str | None = None,
) -> PrivateKey | PublicKey:
    """Read a key in any format, alone or inside a JSON, YAML, TOML or environment file.

    Args:
        data: The key's text or bytes, up to 1 MiB. For a path, use `p2pident.store.load`.
        password: Needed only if the key is encrypted.
        format: One of `FORMATS`, where the format cannot be detected.
        key_type: The type of a bare key. Any other key must be of this type.
        expect: The peer that the key must belong to. It also decides between readings.
        limits: The most work that an encrypted key may ask for.
        field: The name or dotted path of the key in a document.

    Returns:
        The private key, or the public key if that is all there is.

    Raises:
        AmbiguousKey: The data fits several keys. The remedy names the argument that decides.
        InvalidKey: It is no key, or none that libp2p can use.
        DamagedData: It is empty, cut short or altered.
        PasswordRequired: It is encrypted, and there is no password.
        WrongPassword: The password does not open it.
        PeerIdMismatch: The key is not that of `expect`, or of an ID stated beside it.
        NotFound: `field` names no key.
        LimitExceeded: The data, or the work to unlock it, is past a limit.
        InvalidSignature: An ENR was altered.
        InvalidCertificate: A libp2p certificate was altered.
    """
    found = find(data, format, key_type, expect=expect, field=field)
    return open_found(found, password, key_type, expect, limits)


def check_can_write(format: str, key: Key, *, with_password: bool) -> None:
    row, is_private = table.lookup(format), isinstance(key, PrivateKey)
    if row.write_private is None and row.write_public is None:
        raise InvalidArgument(f"the {format} format is read-only", "write libp2p-base64 instead")
    if is_private and row.write_private is None:
        raise InvalidArgument(f"the {format} format holds public keys only", "pass key.public_key")
    if not is_private and row.write_public is None:
        raise PrivateKeyRequired(
            f"the {format} format holds private keys only",
            "for a public key, use libp2p, pem or raw-public",
        )
    if program := programs.BY_NAME.get(format):
        program.check(key)
    if with_password and not is_private:
        raise InvalidArgument("a public key takes no password", "leave the password out")
    if with_password and not row.encrypts:
        raise InvalidArgument(
            f"the {format} format cannot hold a password",
            "write it in the clear with `password=None`, "
            "or use one that can, such as p2pident, pem or openssh",
        )


def _write(row: table.Format, key: Key, options: Options) -> bytes:
    if isinstance(key, PrivateKey):
        assert row.write_private is not None
        return row.write_private(key, options)
    assert row.write_public is not None
    return row.write_public(key, options)


def dump_key(
    key: PrivateKey | PublicKey,
    format: str,
    password: Password | None = None,
    *,
    comment: str = "",
    cost: Argon2Cost = DEFAULT_COST,
    limits: KdfLimits = DEFAULT_LIMITS,
) -> bytes:
    """Write a key, and check that it reads back the same.

    Args:
        key: A private or public key. An Identity stands for its private key.
        format: One of `FORMATS`.
        password: None writes a private key unencrypted.
        comment: Kept by Multikeys and OpenSSH public keys.
        cost: The work to unlock a key in the `p2pident` format.
        limits: The most work that reading it back may take.

    Returns:
        The contents of a key file.

    Raises:
        InvalidArgument: The format is unknown or read-only, or cannot hold a password.
        UnsupportedKey: The format cannot hold this type of key.
        PrivateKeyRequired: The format holds private keys only.
        PasswordRequired: The format is always encrypted.
    """
    key, format = as_key(key), _format_name(format)
    check_types(password=password, comment=comment, cost=cost, limits=limits)
    check_new_password(password)
    check_can_write(format, key, with_password=password is not None)
    check_key(key, None)
    data = _write(table.lookup(format), key, Options(password, comment or "", cost, limits))
    # A format that cannot tell the two halves apart has a name for each.
    exact = f"{format}-{'private' if isinstance(key, PrivateKey) else 'public'}"
    exact = "raw-public" if exact == "hex-public" else exact
    read_as = exact if exact in table.BY_NAME else format
    if load_key(data, password, read_as, key.key_type, limits=limits) != key:
        raise DamagedData(
            f"the key did not read back from the {format} format, so nothing was written",
            "keep the original and report this bug",
        )
    return data
