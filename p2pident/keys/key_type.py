"""The key types, and the libp2p protobuf that wraps a key of any type."""

from __future__ import annotations

import enum
from collections.abc import Collection

from p2pident._arguments import WrongType, type_name
from p2pident._wire import protobuf, varint
from p2pident.errors import InvalidArgument, InvalidKey, UnsupportedKey


class KeyType(enum.Enum):
    """A key algorithm, by its number in the libp2p protobuf. `KeyType("rsa")` works too."""

    RSA = 0
    ED25519 = 1
    SECP256K1 = 2
    ECDSA = 3

    # Enum's own hash runs in Python, and one is taken for each key that is parsed.
    __hash__ = object.__hash__

    def __str__(self) -> str:
        return self.name.lower()

    @classmethod
    def _missing_(cls, value: object) -> KeyType:
        if isinstance(value, str) and value.upper() in cls.__members__:
            return cls[value.upper()]
        raise InvalidArgument("unknown key type", "use ed25519, rsa, secp256k1 or ecdsa")


_BY_NUMBER = {key_type.value: key_type for key_type in KeyType}


def wrap(type_number: int, raw: bytes) -> bytes:
    """The key protobuf in its one deterministic spelling."""
    if len(raw) < 0x80:
        return b"\x08%c\x12%c%b" % (type_number, len(raw), raw)
    return b"\x08%c\x12%b" % (type_number, varint.prefixed(raw))


def unwrap(data: bytes) -> tuple[KeyType, bytes]:
    if len(data) > 3 and data[0] == 0x08 and data[2] == 0x12 and data[3] == len(data) - 4 < 0x80:
        key_type = _BY_NUMBER.get(data[1])  # the usual spelling needs no general parser
        if key_type is not None:
            return key_type, data[4:]
    try:
        message = protobuf.Message(data)
        number, raw = message.integer(1), message.last(2)
        if number is None or raw is None:
            raise ValueError("its type or data field is missing")
    except ValueError as error:
        raise InvalidKey(
            f"not a libp2p key protobuf: {error}", "check that it was copied whole"
        ) from None
    number &= 0xFFFF_FFFF  # protobuf truncates an enum to 32 bits
    if number not in _BY_NUMBER:
        raise UnsupportedKey(
            f"libp2p has no key type {number}", "use an Ed25519, RSA, secp256k1 or ECDSA key"
        )
    return _BY_NUMBER[number], raw


def is_allowed(key_type: KeyType, allowed_types: Collection[KeyType]) -> bool:
    if isinstance(allowed_types, KeyType | str):
        return key_type is KeyType(allowed_types)
    try:
        return key_type in allowed_types or key_type in map(KeyType, allowed_types)
    except TypeError:
        raise WrongType(
            f"got {type_name(allowed_types)} as `allowed_types=`", "pass [KeyType.ED25519]"
        ) from None
