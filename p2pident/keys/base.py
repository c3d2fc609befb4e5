"""PublicKey and PrivateKey, and the libp2p protobuf that wraps both."""

from __future__ import annotations

import enum
import functools
import importlib
from abc import ABC, abstractmethod
from collections.abc import Callable, Collection
from typing import Any, ClassVar, Protocol, cast

from p2pident._arguments import WrongType, explains_wrong_types, type_name
from p2pident._wire import protobuf, varint
from p2pident.errors import (
    InvalidArgument,
    InvalidKey,
    InvalidSignature,
    KeyTypeNotAllowed,
    UnsupportedKey,
)
from p2pident.keys.secret import Secret, as_bytes
from p2pident.keys.x25519 import X25519PrivateKey, X25519PublicKey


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


class _Algorithm(Protocol):
    """What the module of each key type provides."""

    Public: Callable[[bytes], PublicKey]
    Private: Callable[[bytes], PrivateKey]
    generate: Callable[..., PrivateKey]


@functools.cache
def _algorithm(key_type: KeyType) -> _Algorithm:
    # On first use, so that a program loads only the libraries of the key types that it meets.
    return cast(_Algorithm, importlib.import_module(f"p2pident.keys.{key_type}"))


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


def _is_allowed(key_type: KeyType, allowed_types: Collection[KeyType]) -> bool:
    if isinstance(allowed_types, KeyType | str):
        return key_type is KeyType(allowed_types)
    try:
        return key_type in allowed_types or key_type in map(KeyType, allowed_types)
    except TypeError:
        raise WrongType(
            f"got {type_name(allowed_types)} as `allowed_types=`", "pass [KeyType.ED25519]"
        ) from None


def malformed(what: str, cause: object) -> InvalidKey:
    return InvalidKey(f"invalid {what}: {cause}", "check that the key is whole and of this type")


class PublicKey(ABC):
    """An immutable public key."""

    __slots__ = ("_raw",)
    _type: ClassVar[KeyType]
    _raw: bytes

    @staticmethod
    def from_protobuf(
        data: bytes, *, allowed_types: Collection[KeyType] | None = None
    ) -> PublicKey:
        """Parse a libp2p PublicKey message. Raises InvalidKey or KeyTypeNotAllowed."""
        key_type, raw = unwrap(as_bytes(data))
        if allowed_types is not None and not _is_allowed(key_type, allowed_types):
            raise KeyTypeNotAllowed(
                f"the peer's key type, {key_type}, is not allowed",
                "add it to `allowed_types=` to accept it",
            )
        return _algorithm(key_type).Public(raw)

    @staticmethod
    def from_raw(key_type: KeyType, raw: bytes) -> PublicKey:
        """Parse the Data field of the protobuf. Raises InvalidKey."""
        return _algorithm(KeyType(key_type)).Public(as_bytes(raw))

    @property
    def key_type(self) -> KeyType:
        return self._type

    @property
    @abstractmethod
    def curve(self) -> str | None:
        """Ed25519, secp256k1, P-256, P-384 or P-521; None for RSA."""

    def to_raw(self) -> bytes:
        """The Data field of the protobuf."""
        return self._raw

    def to_protobuf(self) -> bytes:
        return wrap(self._type._value_, self._raw)

    def verify(self, message: bytes, signature: bytes) -> None:
        """Return None if this key signed the message; raise InvalidSignature if not."""
        message = as_bytes(message, "verify(text.encode(), signature)")
        signature = as_bytes(signature, "verify(message, bytes.fromhex(signature))")
        if not self._is_signature(message, signature):
            raise InvalidSignature(
                "the signature was not made by this key over this message", "do not trust it"
            )

    @abstractmethod
    def _is_signature(self, message: bytes, signature: bytes) -> bool: ...

    def validate(self) -> None:  # noqa: B027 - parsing is the whole check for some key types
        """Raise InvalidKey unless a private key can stand behind this one."""

    def to_x25519(self) -> X25519PublicKey:
        """Convert an Ed25519 key. Raises UnsupportedKey, or InvalidKey for a bad point."""
        raise _no_x25519(self._type)

    def __eq__(self, other: object) -> bool:
        if not isinstance(other, PublicKey):
            return NotImplemented
        return self._type is other._type and self._raw == other._raw

    def __hash__(self) -> int:
        return hash(self._raw)

    def __reduce__(self) -> tuple[Callable[[bytes], PublicKey], tuple[bytes]]:
        return PublicKey.from_protobuf, (self.to_protobuf(),)

    def __repr__(self) -> str:
        return f"<PublicKey {self.curve or 'RSA'} ...{self._raw[-16:].hex()}>"


class PrivateKey(Secret, ABC):
    """A private key. `close()` it, or use it in a `with` block, to wipe it."""

    __slots__ = ("_attached", "_public_key")

    def __init__(self, raw: bytes, public_key: PublicKey) -> None:
        super().__init__(raw)
        self._public_key = public_key
        self._attached: dict[object, Any] = {}

    @staticmethod
    @explains_wrong_types
    def generate(
        key_type: KeyType = KeyType.ED25519, *, bits: int | None = None, curve: str | None = None
    ) -> PrivateKey:
        """A new key. RSA takes `bits` (2048); ECDSA takes `curve` (P-256, P-384 or P-521)."""
        key_type = KeyType(key_type)
        if bits is not None and key_type is not KeyType.RSA:
            raise InvalidArgument(
                "only RSA keys have a size to choose", f"omit bits for {key_type}"
            )
        if curve is not None and key_type is not KeyType.ECDSA:
            raise InvalidArgument(
                "only ECDSA keys have a choice of curve", f"omit it for {key_type}"
            )
        return _algorithm(key_type).generate(*(arg for arg in (bits, curve) if arg is not None))

    @staticmethod
    def from_protobuf(data: bytes) -> PrivateKey:
        """Parse a libp2p PrivateKey message. Raises InvalidKey."""
        return PrivateKey.from_raw(*unwrap(as_bytes(data)))

    @staticmethod
    def from_raw(key_type: KeyType, raw: bytes) -> PrivateKey:
        """Parse the Data field of the protobuf. Raises InvalidKey."""
        return _algorithm(KeyType(key_type)).Private(as_bytes(raw))

    @property
    def key_type(self) -> KeyType:
        return self._public_key.key_type

    @property
    def public_key(self) -> PublicKey:
        return self._public_key

    def to_raw(self) -> bytes:
        """The Data field of the protobuf: the secret, unencrypted."""
        return self._reveal()

    def to_protobuf(self) -> bytes:
        """The libp2p PrivateKey message: the secret, unencrypted."""
        return wrap(self.key_type.value, self._reveal())

    @abstractmethod
    def sign(self, message: bytes) -> bytes:
        """The libp2p signature of a message. Raises KeyClosed after `close()`."""

    def to_x25519(self) -> X25519PrivateKey:
        """Convert an Ed25519 key; close the result when done. Raises UnsupportedKey."""
        raise _no_x25519(self.key_type)

    def close(self) -> None:
        super().close()
        self._attached.clear()

    def __hash__(self) -> int:
        return hash(self._public_key)

    def __repr__(self) -> str:
        return f"<{'closed ' if self._closed else ''}PrivateKey of {self._public_key!r}>"


def _no_x25519(key_type: KeyType) -> UnsupportedKey:
    return UnsupportedKey(f"{key_type} keys have no X25519 form", "use an Ed25519 key")
