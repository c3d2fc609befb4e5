"""Multikey: a codec, a comment and numbered attributes, for keys of any kind."""

import dataclasses
import enum
import hmac
import os
import warnings
from collections.abc import Iterator, Mapping
from types import MappingProxyType
from typing import Literal, NoReturn, Self

from p2pident._sealing import (
    DEFAULT_LIMITS,
    KdfLimits,
    Password,
    check_cost,
    check_new_password,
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
from p2pident.keys import multicodec
from p2pident.keys.secret import as_bytes

Dialect = Literal["multikey", "multikey-rs"]
SIGILS: dict[Dialect, bytes] = {"multikey": b"\x3a", "multikey-rs": b"\xba\x24"}


class MultikeyCodec(enum.IntEnum):
    """The codecs that we know. A Multikey may carry any other number too."""

    ED25519_PUB = 0xED
    SECP256K1_PUB = 0xE7
    P256_PUB = 0x1200
    P384_PUB = 0x1201
    P521_PUB = 0x1202
    RSA_PUB = 0x1205
    ED25519_PRIV = 0x1300
    SECP256K1_PRIV = 0x1301
    RSA_PRIV = 0x1305
    P256_PRIV = 0x1306
    P384_PRIV = 0x1307
    P521_PRIV = 0x1308
    AES_128 = 0xA0
    AES_192 = 0xA1
    AES_256 = 0xA2
    CHACHA_128 = 0xA3
    CHACHA_256 = 0xA4


_SECRET_SIZES: dict[int, int] = {
    MultikeyCodec.AES_128: 16,
    MultikeyCodec.AES_192: 24,
    MultikeyCodec.AES_256: 32,
    MultikeyCodec.CHACHA_128: 16,
    MultikeyCodec.CHACHA_256: 32,
}


@dataclasses.dataclass(frozen=True, eq=False)
class Multikey:
    """An immutable Multikey. Unknown codecs and attributes survive a round trip."""

    codec: int
    comment: str = ""
    attributes: Mapping[int, bytes] = dataclasses.field(default_factory=dict, repr=False)
    dialect: Dialect = "multikey"

    def __post_init__(self) -> None:
        if self.dialect not in SIGILS:
            raise InvalidArgument("unknown dialect", 'use "multikey" or "multikey-rs"')
        if not all(0 <= number < 2**63 for number in (self.codec, *self.attributes)):
            raise InvalidArgument(
                "a codec or attribute number is out of range", "use 0 to 2^63 - 1"
            )
        attributes = {number: as_bytes(value) for number, value in self.attributes.items()}
        object.__setattr__(self, "attributes", MappingProxyType(attributes))

    @classmethod
    def from_key(cls, key: Key, comment: str = "", *, dialect: Dialect = "multikey") -> Self:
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
        """An AES or ChaCha key; a fresh one if `secret` is None."""
        size = _SECRET_SIZES.get(codec)
        if size is None or (secret is not None and len(secret) != size):
            raise InvalidArgument("the codec must be an AES or ChaCha one, and the secret its size")
        return cls(codec, comment, {DATA: secret or os.urandom(size)}, dialect)

    @classmethod
    def from_bytes(cls, data: bytes) -> Self:
        """Read exactly one key. Raises UnknownFormat or DamagedData."""
        key, end = cls._read(as_bytes(data), 0)
        if end != len(data):
            raise InvalidArgument("bytes follow the Multikey", "for several, use read_sequence()")
        return key

    @classmethod
    def read_sequence(cls, data: bytes) -> Iterator[Self]:
        """Each of several keys laid end to end, whatever their codecs."""
        data, offset = as_bytes(data), 0
        while offset < len(data):
            key, offset = cls._read(data, offset)
            yield key

    @classmethod
    def parse(cls, text: str) -> Self:
        """Read multibase text."""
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
        parts = [SIGILS[self.dialect], varint.encode(self.codec)]
        parts += varint.prefixed(self.comment.encode()), varint.encode(len(self.attributes))
        for number, value in self.attributes.items():
            parts += varint.encode(number), varint.prefixed(value)
        return b"".join(parts)

    def to_text(self, base: str = "base16") -> str:
        """Multibase: base16, base32, base36, base58btc, base64 or base64url."""
        try:
            return multibase.encode(self.to_bytes(), base)
        except ValueError as error:
            raise InvalidArgument(str(error)) from None

    @property
    def encrypted(self) -> bool:
        return any(self.attributes.get(ENCRYPTED, b""))

    def _data(self) -> bytes:
        if self.encrypted:
            raise PasswordRequired("the Multikey is encrypted", "call decrypt(password) first")
        if DATA not in self.attributes:
            raise damaged("Multikey", "it has no key data")
        return self.attributes[DATA]

    def to_key(self) -> Key:
        """The public or private signing key. Raises UnsupportedKey for any other codec."""
        if self.codec in multicodec.PUBLIC_CODECS:
            return multicodec.decode_public(self.codec, self._data())
        if self.codec in multicodec.PRIVATE_CODECS:
            return multicodec.decode_private(self.codec, self._data())
        raise UnsupportedKey(
            f"the Multikey's codec, {self.codec:#x}, is no libp2p signing key",
            "use to_secret() or its attributes",
        )

    def to_secret(self) -> bytes:
        """The bytes of an AES or ChaCha key. Raises UnsupportedKey for any other codec."""
        if self.codec not in _SECRET_SIZES:
            raise UnsupportedKey("the Multikey holds no AES or ChaCha key", "use to_key()")
        if len(secret := self._data()) != _SECRET_SIZES[self.codec]:
            raise damaged("Multikey", "its data is not the size that its codec names")
        return secret

    def encrypt(self, password: Password, *, rounds: int = 24) -> Self:
        """A copy under bcrypt-pbkdf and ChaCha20-Poly1305, always with a tag."""
        check_new_password(password)
        if self.encrypted or self.codec in multicodec.PUBLIC_CODECS or rounds < 1:
            raise InvalidArgument("encrypt() takes a secret in the clear, and at least one round")
        check_cost("bcrypt-pbkdf", DEFAULT_LIMITS, bcrypt_rounds=rounds)
        self._data()
        attributes = cipher.encrypt(
            self.attributes,
            exact_bytes(password),
            rounds,
            crate_numbering=self.dialect == "multikey-rs",
        )
        return dataclasses.replace(self, attributes=attributes)

    def decrypt(self, password: Password, *, limits: KdfLimits = DEFAULT_LIMITS) -> Self:
        """A copy in the clear. Raises WrongPassword; warns if there is no tag to tell by."""
        plain = self._decrypt(password, limits)
        if not cipher.is_authenticated(self.attributes):
            warnings.warn(UNTAGGED_WARNING, SecurityWarning, stacklevel=2)
        return plain

    def _decrypt(self, password: Password, limits: KdfLimits) -> Self:
        if not self.encrypted:
            raise InvalidArgument("the Multikey is not encrypted", "use it as it is")
        if not password:
            raise PasswordRequired("the Multikey is encrypted", "pass its password")
        attributes = cipher.decrypt(self.attributes, exact_bytes(password), limits)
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
    "key and no error; check its peer ID with --expect (expect=), then convert it"
)
