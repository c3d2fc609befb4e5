"""Multikey: a codec, a comment and numbered attributes, for keys of any kind."""

import dataclasses
import hmac
import os
import warnings
from collections.abc import Iterator, Mapping
from types import MappingProxyType
from typing import Literal, NoReturn, Self

from p2pident._arguments import WrongType
from p2pident._sealing import (
    DEFAULT_LIMITS,
    KdfLimits,
    Password,
    check_cost,
    exact_bytes,
)
from p2pident._wire import multibase, varint
from p2pident._wire.text import token
from p2pident.errors import (
    InvalidArgument,
    PasswordRequired,
    SecurityWarning,
    UnknownFormat,
    UnsupportedKey,
)
from p2pident.formats.base import Key, damaged
from p2pident.formats.multikey import cipher
from p2pident.formats.multikey.cipher import DATA, ENCRYPTED
from p2pident.formats.multikey.codecs import SECRET_SIZES
from p2pident.keys import multicodec

Dialect = Literal["multikey", "multikey-rs"]
SIGILS: dict[Dialect, bytes] = {"multikey": b"\x3a", "multikey-rs": b"\xba\x24"}
_BUFFER = bytes | bytearray | memoryview


def _wrong_input() -> WrongType:
    return WrongType(
        "a Multikey cannot be made of this value in this way",
        "call Multikey.parse(text), Multikey.from_bytes(data) or Multikey.from_key(key)",
    )


def _binary(data: object) -> bytes:
    if not isinstance(data, _BUFFER):
        raise _wrong_input()
    return bytes(data)


def _password_bytes(password: object, method: str) -> bytes:
    if not isinstance(password, str | _BUFFER):
        raise WrongType("the password must be a str or bytes", f"call {method}(password)")
    return exact_bytes(password if isinstance(password, str) else bytes(password))


def _is_comment(comment: object) -> bool:
    return isinstance(comment, str) and comment.encode(errors="replace").decode() == comment


@dataclasses.dataclass(frozen=True, eq=False)
class Multikey:
    """An immutable Multikey. Unknown codecs and attributes survive a round trip.

    Attributes:
        codec: The kind of key: a `MultikeyCodec`, or any other multicodec number.
        comment: Free text, which is never encrypted.
        attributes: The values by number. Number 1 is the key's data.
        dialect: `"multikey"` as specified, or `"multikey-rs"` as the Rust crate writes it.
    """

    codec: int
    comment: str = ""
    attributes: Mapping[int, bytes] = dataclasses.field(default_factory=dict, repr=False)
    dialect: Dialect = "multikey"

    def __post_init__(self) -> None:
        if not isinstance(self.codec, int):
            raise _wrong_input()
        if not _is_comment(self.comment):
            raise InvalidArgument("the comment must be valid text", 'pass `comment="the relay"`')
        if not isinstance(self.attributes, Mapping) or not all(
            isinstance(number, int) and isinstance(value, _BUFFER)
            for number, value in self.attributes.items()
        ):
            raise WrongType("the attributes must map numbers to bytes", "pass {1: data}")
        if self.dialect not in tuple(SIGILS):
            raise InvalidArgument("unknown dialect", 'use "multikey" or "multikey-rs"')
        if not all(0 <= number < 2**63 for number in (self.codec, *self.attributes)):
            raise InvalidArgument(
                "a codec or attribute number is out of range", "use 0 to 2^63 - 1"
            )
        attributes = {number: bytes(value) for number, value in self.attributes.items()}
        object.__setattr__(self, "attributes", MappingProxyType(attributes))

    @classmethod
    def from_key(cls, key: Key, comment: str = "", *, dialect: Dialect = "multikey") -> Self:
        """Wrap a signing key, unencrypted.

        Args:
            key: A `PrivateKey` or a `PublicKey`.
            comment: Free text to store with it.
            dialect: Whose numbering to write.
        """
        if not isinstance(key, Key):
            raise WrongType(
                "from_key() takes a PrivateKey or a PublicKey",
                "pass identity.private_key, identity.public_key or load_key(data)",
            )
        codec, data = multicodec.encode(key)
        return cls(codec, comment, {DATA: data}, dialect)

    @classmethod
    def from_secret(
        cls,
        codec: int,
        secret: bytes | None = None,
        comment: str = "",
        *,
        dialect: Dialect = "multikey",
    ) -> Self:
        """Wrap an AES or ChaCha key, unencrypted.

        Args:
            codec: The cipher and size, such as `MultikeyCodec.AES_256`.
            secret: The key's bytes, or None for a new random key.
            comment: Free text to store with it.
            dialect: Whose numbering to write.

        Raises:
            InvalidArgument: The codec is of another kind, or the secret of another size.
        """
        if not isinstance(codec, int) or (size := SECRET_SIZES.get(codec)) is None:
            raise InvalidArgument(
                "the codec is not that of an AES or ChaCha key",
                "call Multikey.from_secret(MultikeyCodec.AES_256, secret)",
            )
        if secret is not None and not (isinstance(secret, _BUFFER) and len(secret) == size):
            raise InvalidArgument(
                "the secret does not fit the codec", f"pass {size} bytes, or None for a new key"
            )
        return cls(codec, comment, {DATA: secret or os.urandom(size)}, dialect)

    @classmethod
    def from_bytes(cls, data: bytes) -> Self:
        """Read exactly one Multikey from its binary form.

        Raises:
            UnknownFormat: The data is no Multikey.
            DamagedData: It is cut short or malformed.
            InvalidArgument: More bytes follow it.
        """
        key, end = cls._read(_binary(data), 0)
        if end != len(data):
            raise InvalidArgument("bytes follow the Multikey", "for several, use read_sequence()")
        return key

    @classmethod
    def read_sequence(cls, data: bytes) -> Iterator[Self]:
        """Iterate over Multikeys laid end to end, whatever their codecs.

        Raises:
            UnknownFormat: What comes next is no Multikey.
            DamagedData: The next one is cut short or malformed.
        """
        return cls._read_each(_binary(data))

    @classmethod
    def _read_each(cls, data: bytes) -> Iterator[Self]:
        offset = 0
        while offset < len(data):
            key, offset = cls._read(data, offset)
            yield key

    @classmethod
    def parse(cls, text: str) -> Self:
        """Read one Multikey from multibase text, as `to_text` writes it.

        Raises:
            UnknownFormat: The text is no Multikey.
            DamagedData: It is cut short or malformed.
        """
        if not isinstance(text, str):
            raise _wrong_input()
        try:
            data = multibase.decode(token(text))
        except ValueError as error:
            raise UnknownFormat(f"not a Multikey: {error}", "copy the whole text") from None
        return cls.from_bytes(data)

    @classmethod
    def _read(cls, data: bytes, offset: int) -> tuple[Self, int]:
        dialect = next((name for name in SIGILS if data.startswith(SIGILS[name], offset)), None)
        if dialect is None:
            raise UnknownFormat("not a Multikey: its sigil is missing", "check where it came from")
        attributes: dict[int, bytes] = {}
        try:
            codec, offset = varint.decode(data, offset + len(SIGILS[dialect]))
            comment, offset = varint.read_prefixed(data, offset)
            count, offset = varint.decode(data, offset)
            for _ in range(count):
                number, offset = varint.decode(data, offset)
                if number in attributes:
                    raise ValueError("an attribute is repeated")
                attributes[number], offset = varint.read_prefixed(data, offset)
            return cls(codec, comment.decode(), attributes, dialect), offset
        except UnicodeDecodeError:
            raise damaged("Multikey", "its comment is not UTF-8") from None
        except ValueError as error:
            raise damaged("Multikey", error) from None

    def to_bytes(self) -> bytes:
        """Return the binary form, which holds the secret unless it was encrypted."""
        parts = [SIGILS[self.dialect], varint.encode(self.codec)]
        parts += varint.prefixed(self.comment.encode()), varint.encode(len(self.attributes))
        for number, value in self.attributes.items():
            parts += varint.encode(number), varint.prefixed(value)
        return b"".join(parts)

    def to_text(self, base: str = "base16") -> str:
        """Return the binary form as multibase text.

        Args:
            base: One of base16, base32, base36, base58btc, base64 and base64url.
        """
        try:
            return multibase.encode(self.to_bytes(), base)
        except (ValueError, TypeError):
            raise InvalidArgument(
                "unknown base", "use base16, base32, base36, base58btc, base64 or base64url"
            ) from None

    @property
    def encrypted(self) -> bool:
        """Whether the key's data needs `decrypt` before it can be used."""
        return any(self.attributes.get(ENCRYPTED, b""))

    def _data(self) -> bytes:
        if self.encrypted:
            raise PasswordRequired("the Multikey is encrypted", "call decrypt(password) first")
        if DATA not in self.attributes:
            raise damaged("Multikey", "it has no key data")
        return self.attributes[DATA]

    def to_key(self) -> Key:
        """Return the public or private signing key.

        Raises:
            UnsupportedKey: The codec is not that of a libp2p key.
            PasswordRequired: The Multikey is encrypted.
        """
        if self.codec in multicodec.PUBLIC_CODECS:
            return multicodec.decode_public(self.codec, self._data())
        if self.codec in multicodec.PRIVATE_CODECS:
            return multicodec.decode_private(self.codec, self._data())
        raise UnsupportedKey(
            "the Multikey holds no libp2p signing key",
            "use to_secret(), or its codec and attributes",
        )

    def to_secret(self) -> bytes:
        """Return the bytes of an AES or ChaCha key.

        Raises:
            UnsupportedKey: The codec is of another kind.
            PasswordRequired: The Multikey is encrypted.
        """
        if self.codec not in SECRET_SIZES:
            raise UnsupportedKey("the Multikey holds no AES or ChaCha key", "use to_key()")
        if len(secret := self._data()) != SECRET_SIZES[self.codec]:
            raise damaged("Multikey", "its data is not the size that its codec names")
        return secret

    def encrypt(self, password: Password, *, rounds: int = 24) -> Self:
        """Return a copy encrypted with bcrypt-pbkdf and ChaCha20-Poly1305.

        Args:
            password: Used as it is, with no Unicode normalisation.
            rounds: The cost of bcrypt-pbkdf.

        Raises:
            InvalidArgument: The key is public or already encrypted, or the password is empty.
            LimitExceeded: With so many rounds, the default `KdfLimits` would not open it.
        """
        if not (secret := _password_bytes(password, "encrypt")):
            raise InvalidArgument("the password is empty", "give one, or leave out encrypt()")
        if self.encrypted or self.codec in multicodec.PUBLIC_CODECS:
            raise InvalidArgument("the Multikey is public or already encrypted", "use it as it is")
        if not isinstance(rounds, int) or rounds < 1:
            raise InvalidArgument("the rounds must be a number from 1 up", "pass `rounds=24`")
        check_cost("bcrypt-pbkdf", DEFAULT_LIMITS, bcrypt_rounds=rounds)
        self._data()
        attributes = cipher.encrypt(
            self.attributes, secret, rounds, crate_numbering=self.dialect == "multikey-rs"
        )
        return dataclasses.replace(self, attributes=attributes)

    def decrypt(self, password: Password, *, limits: KdfLimits = DEFAULT_LIMITS) -> Self:
        """Return a decrypted copy.

        The Rust crate writes no authentication tag, so a wrong password gives another key and
        no error. Decrypting such a Multikey issues a `SecurityWarning`.

        Args:
            password: The password that it was encrypted with.
            limits: The most work that its key derivation may ask for.

        Raises:
            WrongPassword: The password is wrong, or the data was altered.
            LimitExceeded: It asks for more rounds than `limits` allows.
        """
        if not isinstance(limits, KdfLimits):
            raise WrongType("the limits must be a KdfLimits", "pass KdfLimits(bcrypt_rounds=N)")
        plain = self._decrypt(password, limits)
        if not cipher.is_authenticated(self.attributes):
            warnings.warn(UNTAGGED_WARNING, SecurityWarning, stacklevel=2)
        return plain

    def _decrypt(self, password: Password, limits: KdfLimits) -> Self:
        if not self.encrypted:
            raise InvalidArgument("the Multikey is not encrypted", "use it as it is")
        if not password:
            raise PasswordRequired("the Multikey is encrypted", "pass its password")
        attributes = cipher.decrypt(self.attributes, _password_bytes(password, "decrypt"), limits)
        return dataclasses.replace(self, attributes=attributes)

    def __eq__(self, other: object) -> bool:
        if not isinstance(other, Multikey):
            return NotImplemented
        return hmac.compare_digest(self.to_bytes(), other.to_bytes())

    def __hash__(self) -> int:
        return hash((self.codec, self.comment))

    def __reduce__(self) -> NoReturn:
        raise TypeError("a Multikey may hold a secret, so it cannot be pickled; use to_bytes()")


UNTAGGED_WARNING = (
    "this Multikey is encrypted with no authentication tag, so a wrong password gives another "
    "key and no error; check its peer ID with `expect=`, then convert it"
)
