"""PublicKey and PrivateKey. Each key type has a subclass of both in its own module."""

from __future__ import annotations

import functools
import importlib
from abc import ABC, abstractmethod
from collections.abc import Callable, Collection
from typing import Any, ClassVar, Protocol, cast

from p2pident._arguments import explains_wrong_types
from p2pident.errors import (
    InvalidArgument,
    InvalidKey,
    InvalidSignature,
    KeyTypeNotAllowed,
    UnsupportedKey,
)
from p2pident.keys.key_type import KeyType as KeyType
from p2pident.keys.key_type import is_allowed
from p2pident.keys.key_type import unwrap as unwrap
from p2pident.keys.key_type import wrap as wrap
from p2pident.keys.secret import Secret, as_bytes
from p2pident.keys.x25519 import X25519PrivateKey, X25519PublicKey


class _Algorithm(Protocol):
    """What the module of each key type provides."""

    Public: Callable[[bytes], PublicKey]
    Private: Callable[[bytes], PrivateKey]
    generate: Callable[..., PrivateKey]


@functools.cache
def _algorithm(key_type: KeyType) -> _Algorithm:
    # On first use, so that a program loads only the libraries of the key types that it meets.
    return cast(_Algorithm, importlib.import_module(f"p2pident.keys.{key_type}"))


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
        """Parse a public key as libp2p sends it.

        Args:
            data: A libp2p PublicKey message.
            allowed_types: The key types to accept. None accepts all.

        Returns:
            The key.

        Raises:
            InvalidKey: The bytes are not a usable key.
            KeyTypeNotAllowed: The key's type is not in `allowed_types`.
        """
        key_type, raw = unwrap(as_bytes(data))
        if allowed_types is not None and not is_allowed(key_type, allowed_types):
            raise KeyTypeNotAllowed(
                f"the peer's key type, {key_type}, is not allowed",
                "add it to `allowed_types=` to accept it",
            )
        return _algorithm(key_type).Public(raw)

    @staticmethod
    def from_raw(key_type: KeyType, raw: bytes) -> PublicKey:
        """Parse a key without the protobuf around it.

        Args:
            key_type: The key's type.
            raw: The protobuf's Data field.

        Returns:
            The key.

        Raises:
            InvalidKey: The bytes are not a usable key.
        """
        return _algorithm(KeyType(key_type)).Public(as_bytes(raw))

    @property
    def key_type(self) -> KeyType:
        """The key's algorithm."""
        return self._type

    @property
    @abstractmethod
    def curve(self) -> str | None:
        """Ed25519, secp256k1, P-256, P-384 or P-521; None for RSA."""

    def to_raw(self) -> bytes:
        """The Data field of the protobuf."""
        return self._raw

    def to_protobuf(self) -> bytes:
        """The libp2p PublicKey message."""
        return wrap(self._type._value_, self._raw)

    def verify(self, message: bytes, signature: bytes) -> None:
        """Check that this key signed a message. It returns None if so.

        Args:
            message: The bytes that were signed.
            signature: What `sign` returned.

        Raises:
            InvalidSignature: It was not made by this key over this message.
        """
        message = as_bytes(message, "verify(text.encode(), signature)")
        signature = as_bytes(signature, "verify(message, bytes.fromhex(signature))")
        if not self._is_signature(message, signature):
            raise InvalidSignature(
                "the signature was not made by this key over this message", "do not trust it"
            )

    @abstractmethod
    def _is_signature(self, message: bytes, signature: bytes) -> bool: ...

    def validate(self) -> None:  # noqa: B027 - parsing is the whole check for some key types
        """Check that a private key can exist for this one.

        Raises:
            InvalidKey: None can.
        """

    def to_x25519(self) -> X25519PublicKey:
        """The X25519 form of an Ed25519 key, for key exchange.

        Raises:
            UnsupportedKey: The key is of another type.
            InvalidKey: It is no valid point.
        """
        raise _no_x25519(self._type)

    def encrypt(self, message: bytes) -> bytes:
        """Encrypt a message that only this key's owner can read, with `Identity.decrypt`.

        It is libsodium's sealed box. Anyone can make one, so it does not prove who sent it.

        Args:
            message: The bytes to hide.

        Returns:
            The sealed message, 48 bytes longer.

        Raises:
            UnsupportedKey: The key is not Ed25519.
            InvalidKey: It is no valid point.
        """
        from p2pident.keys import sealed_box

        return sealed_box.seal(self.to_x25519(), message)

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
        """Make a random key.

        Args:
            key_type: The algorithm.
            bits: For RSA: 2048, the default, to 8192.
            curve: For ECDSA: P-256, the default, P-384 or P-521.

        Returns:
            The key.

        Raises:
            InvalidArgument: `bits` or `curve` does not go with the type.
            UnsupportedKey: libp2p has no such size or curve.
        """
        key_type = KeyType(key_type)
        if bits is not None and key_type is not KeyType.RSA:
            raise InvalidArgument(
                "only RSA keys have a size to choose", f"leave out `bits=` for {key_type}"
            )
        if curve is not None and key_type is not KeyType.ECDSA:
            raise InvalidArgument(
                "only ECDSA keys have a choice of curve", f"leave out `curve=` for {key_type}"
            )
        return _algorithm(key_type).generate(*(arg for arg in (bits, curve) if arg is not None))

    @staticmethod
    def from_protobuf(data: bytes) -> PrivateKey:
        """Parse a private key as libp2p stores it.

        Args:
            data: A libp2p PrivateKey message.

        Returns:
            The key.

        Raises:
            InvalidKey: The bytes are not a usable key.
        """
        return PrivateKey.from_raw(*unwrap(as_bytes(data)))

    @staticmethod
    def from_raw(key_type: KeyType, raw: bytes) -> PrivateKey:
        """Parse a key without the protobuf around it.

        Args:
            key_type: The key's type.
            raw: The protobuf's Data field.

        Returns:
            The key.

        Raises:
            InvalidKey: The bytes are not a usable key.
        """
        return _algorithm(KeyType(key_type)).Private(as_bytes(raw))

    @property
    def key_type(self) -> KeyType:
        """The key's algorithm."""
        return self._public_key.key_type

    @property
    def public_key(self) -> PublicKey:
        """The half that may be shared."""
        return self._public_key

    def to_raw(self) -> bytes:
        """The Data field of the protobuf: the secret, unencrypted."""
        return self._reveal()

    def to_protobuf(self) -> bytes:
        """The libp2p PrivateKey message: the secret, unencrypted."""
        return wrap(self.key_type.value, self._reveal())

    @abstractmethod
    def sign(self, message: bytes) -> bytes:
        """Sign a message as libp2p does.

        Args:
            message: The bytes to sign.

        Returns:
            The signature, for `PublicKey.verify`.

        Raises:
            KeyClosed: The key was closed.
        """

    def to_x25519(self) -> X25519PrivateKey:
        """The X25519 form of an Ed25519 key. Close it when done.

        Raises:
            UnsupportedKey: The key is of another type.
        """
        raise _no_x25519(self.key_type)

    def close(self) -> None:
        """Wipe the key. Any later use raises KeyClosed."""
        super().close()
        self._attached.clear()

    def __hash__(self) -> int:
        return hash(self._public_key)

    def __repr__(self) -> str:
        return f"<{'closed ' if self._closed else ''}PrivateKey of {self._public_key!r}>"


def _no_x25519(key_type: KeyType) -> UnsupportedKey:
    return UnsupportedKey(
        f"{key_type} keys have no X25519 form, which encryption and shared secrets need",
        "use an Ed25519 key",
    )
