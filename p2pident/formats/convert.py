"""Bytes to a key and back: detection, unlocking, and the checks that every format gets."""

import warnings
from dataclasses import dataclass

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
    UnsupportedKey,
)
from p2pident.formats import table
from p2pident.formats.base import Found, Key, Options, public_half
from p2pident.formats.detect import detect
from p2pident.formats.multikey.entry import UNTAGGED_WARNING
from p2pident.formats.programs import table as programs
from p2pident.formats.source import Source
from p2pident.ids.peer_id import PeerId, as_peer_id, check_expected
from p2pident.keys import KeyType, PrivateKey, PublicKey
from p2pident.keys.library import check_pair
from p2pident.keys.secret import as_bytes

MAX_KEY_FILE_SIZE = 1024 * 1024


@dataclass(frozen=True)
class KeyDescription:
    """What data shows with no password. `public_key` is None where encryption hides it."""

    format: str
    encrypted: bool
    public_key: PublicKey | None
    comment: str | None


def _check_key(key: Key, key_type: KeyType | None, validate: bool = True) -> None:
    if validate and isinstance(key, PublicKey):
        key.validate()
    if key_type is not None and key.key_type is not KeyType(key_type):
        raise InvalidKey(
            f"the key is {key.key_type}, not {KeyType(key_type)}",
            "correct or leave out --type (key_type=)",
        )


def find(
    data: bytes | str,
    format: str | None,
    key_type: KeyType | None,
    *,
    expect: PeerId | str | None = None,
    field: str | None = None,
    file: str | None = None,
    is_line: bool = False,
    validate: bool = True,
) -> Found:
    """All that can be read with no password. `Source` says what the options mean."""
    data = data.encode(errors="replace") if isinstance(data, str) else as_bytes(data)
    if len(data) > MAX_KEY_FILE_SIZE:
        raise LimitExceeded("the data is past the limit of 1 MiB for a key", "pass the key alone")
    source = Source(
        data,
        None if format is None else table.lookup(format).name,
        None if key_type is None else KeyType(key_type),
        expect=None if expect is None else as_peer_id(expect),
        wanted_field=field,
        file=file,
        is_line=is_line,
    )
    if not data or (source.text.isspace() and len(data) != 32):
        raise DamagedData("it is empty", "restore the key from a backup")
    found = detect(source)
    if found.key is not None:
        _check_key(found.key, key_type, validate)
    return found


def open_found(
    found: Found,
    password: Password | None,
    key_type: KeyType | None = None,
    expect: PeerId | str | None = None,
    limits: KdfLimits = DEFAULT_LIMITS,
) -> Key:
    key = found.key
    if found.unlock is not None:
        if not password:
            raise PasswordRequired("the key is encrypted", "pass its password")
        key = found.unlock(password, limits)
        check_pair(key, found.public_key or key.public_key)
        _check_key(key, key_type)
    if key is None:
        raise UnsupportedKey(
            "the Multikey holds a secret key or an unknown codec, not an identity",
            "read it with p2pident.formats.Multikey",
        )
    check_expected(public_half(key), expect)
    if not found.authenticated and expect is None:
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
    """Look at a key without unlocking it. Raises as `load_key` does."""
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
    """Read a key in any format. `format`, `key_type` and `field` settle what cannot be detected.

    Raises InvalidKey (UnknownFormat, AmbiguousKey, UnsupportedKey), DamagedData,
    PasswordRequired, WrongPassword, LimitExceeded or PeerIdMismatch; NotFound for a wrong `field`;
    and InvalidSignature or InvalidCertificate for an altered ENR or certificate.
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
            "write it in the clear with "
            "--no-password (password=None), or use one that can, such as p2pident, pem or openssh",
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
    """Write a key, unencrypted if `password` is None, and check that it reads back the same.

    Multikeys and OpenSSH public keys keep `comment`; `cost` applies to our own format.
    Raises InvalidArgument, UnsupportedKey or PrivateKeyRequired if the format cannot do it.
    """
    if not isinstance(key, PrivateKey | PublicKey):
        raise InvalidArgument("dump_key takes a key", "pass identity.private_key or .public_key")
    check_new_password(password)
    check_can_write(format, key, with_password=password is not None)
    _check_key(key, None)
    data = _write(table.lookup(format), key, Options(password, comment, cost, limits))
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
