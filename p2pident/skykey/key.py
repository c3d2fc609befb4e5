"""A Skykey: a name, a type, an XChaCha20 key and a nonce."""

from __future__ import annotations

import base64
import enum
import hmac
import os
from collections.abc import Iterable
from urllib.parse import parse_qs, quote

from p2pident._arguments import explains_wrong_types
from p2pident._wire import multibase
from p2pident._wire.text import trim
from p2pident.errors import InvalidArgument, InvalidKey, NotFound
from p2pident.keys.secret import Secret, as_bytes
from p2pident.skykey import sia

KEY_SIZE, NONCE_SIZE, ID_SIZE = 32, 24, 16
ENTROPY_SIZE = KEY_SIZE + NONCE_SIZE
MAX_NAME_SIZE = 128
_SCHEME = "skykey:"


class SkykeyType(enum.Enum):
    """Whether a file shows which key it is under. `SkykeyType("private-id")` works too."""

    PUBLIC_ID = 1
    PRIVATE_ID = 2

    def __str__(self) -> str:
        return self.name.lower().replace("_", "-")

    @classmethod
    def _missing_(cls, value: object) -> SkykeyType:
        for member in cls:
            if value == str(member):
                return member
        raise InvalidKey("invalid Skykey type", "use public-id (1) or private-id (2)")


def name_bytes(name: str) -> bytes:
    # Go's strings are any bytes, so a stored name need not be UTF-8.
    try:
        data = name.encode(errors="surrogateescape")
    except UnicodeEncodeError:
        raise InvalidKey("the Skykey's name is not valid Unicode", "choose another") from None
    if len(data) > MAX_NAME_SIZE:
        raise InvalidKey(
            f"the Skykey's name is past the limit of {MAX_NAME_SIZE} bytes", "shorten it"
        )
    return data


@explains_wrong_types
class Skykey(Secret):
    """A symmetric key of Skynet, or a subkey of one: the same key under another nonce.

    Args:
        name: At most 128 bytes.
        type: Whether files show which key they are under.
        entropy: 32 bytes of key, then 24 of nonce.

    Raises:
        InvalidKey: The name or the entropy has the wrong size.
    """

    __slots__ = ("_id", "_name", "_type")

    def __init__(self, name: str, type: SkykeyType, entropy: bytes) -> None:
        entropy = as_bytes(entropy)
        if len(entropy) != ENTROPY_SIZE:
            raise InvalidKey(
                f"a Skykey has {ENTROPY_SIZE} bytes of key and nonce, not {len(entropy)}",
                "check that it was copied whole",
            )
        super().__init__(entropy)
        self._name = name_bytes(name).decode(errors="surrogateescape")
        self._type = SkykeyType(type)
        named = sia.specifier("Skykey") + sia.u64(self._type.value)
        self._id = sia.digest(named + sia.prefixed(entropy[:KEY_SIZE]))[:ID_SIZE]

    @classmethod
    def generate(cls, name: str, type: SkykeyType = SkykeyType.PRIVATE_ID) -> Skykey:
        """Make a random key.

        Args:
            name: At most 128 bytes.
            type: Whether files show which key they are under.

        Returns:
            The key.
        """
        return cls(name, type, os.urandom(ENTROPY_SIZE))

    @classmethod
    def parse(cls, uri: str) -> Skykey:
        """Read a shared key.

        Args:
            uri: What `to_uri` gave, with or without its scheme and its name.

        Returns:
            The key.

        Raises:
            InvalidKey: The text is no Skykey.
        """
        body, _, query = trim(uri).partition("?")
        if body[: len(_SCHEME)].lower() == _SCHEME:
            body = body[len(_SCHEME) :]
        try:
            data = multibase.decode_base64(body)
            name = parse_qs(query, errors="surrogateescape").get("name", [""])[0]
            type_byte, entropy = data[0], data[1:]
        except (ValueError, IndexError):
            raise InvalidKey("not a Skykey", "it is `skykey:` and 76 base64 characters") from None
        return cls(name, SkykeyType(type_byte), entropy)

    def to_uri(self) -> str:
        """The form to share: the secret, unencrypted."""
        uri = _SCHEME + multibase.encode_base64url(bytes(self))
        return f"{uri}?name={quote(name_bytes(self._name), safe='')}" if self._name else uri

    def __bytes__(self) -> bytes:
        """The type byte, the key and the nonce."""
        return bytes([self._type.value]) + self._reveal()

    @property
    def name(self) -> str:
        """The label by which a store finds it."""
        return self._name

    @property
    def type(self) -> SkykeyType:
        """Whether files show which key they are under."""
        return self._type

    @property
    def id(self) -> str:
        """In URL-safe base64. A key and all its subkeys share it."""
        return base64.urlsafe_b64encode(self._id).decode()

    @property
    def nonce(self) -> bytes:
        """The 24 bytes that tell its subkeys apart."""
        return self._reveal()[KEY_SIZE:]

    def renamed(self, name: str) -> Skykey:
        """Copy the key under another name.

        Args:
            name: The new name.

        Returns:
            The copy.
        """
        return Skykey(name, self._type, self._reveal())

    def file_key(self, nonce: bytes | None = None) -> Skykey:
        """Derive the subkey for one file.

        Args:
            nonce: An existing file's 24 bytes. None takes fresh ones.

        Returns:
            The file key.
        """
        nonce = os.urandom(NONCE_SIZE) if nonce is None else as_bytes(nonce)
        if len(nonce) != NONCE_SIZE:
            raise InvalidArgument(
                f"a nonce is {NONCE_SIZE} bytes, not {len(nonce)}", "pass it whole"
            )
        return Skykey(self._name, self._type, self._reveal()[:KEY_SIZE] + nonce)

    def _with_hashed_nonce(self, data: bytes) -> Skykey:
        return self.file_key(sia.digest(data)[:NONCE_SIZE])

    def derive(self, derivation: bytes) -> Skykey:
        """Derive the subkey for one purpose.

        Args:
            derivation: Bytes that name the purpose.

        Returns:
            The subkey.
        """
        return self._with_hashed_nonce(sia.prefixed(self.nonce) + sia.prefixed(derivation))

    def base_sector_key(self) -> Skykey:
        """From a file key, the subkey for the file's first sector."""
        return self.derive(sia.specifier("BaseSectorNonce"))

    def fanout_key(self) -> Skykey:
        """From a file key, the subkey for the rest of the file."""
        return self.derive(sia.specifier("FanoutNonce"))

    def piece_key(self, chunk: int, piece: int) -> Skykey:
        """From a fanout key, derive the subkey for one piece of a file.

        Args:
            chunk: The chunk's index.
            piece: The piece's index in that chunk.

        Returns:
            The subkey.
        """
        if not (0 <= chunk < 2**64 and 0 <= piece < 2**64):
            raise InvalidArgument("a chunk or piece index is out of range", "use 0 to 2^64 - 1")
        return self._with_hashed_nonce(self.nonce + sia.u64(chunk) + sia.u64(piece))

    def apply_cipher(self, data: bytes) -> bytes:
        """Encrypt or decrypt, with no authentication. Use a subkey for one plaintext only.

        Args:
            data: The plaintext or the ciphertext.

        Returns:
            The other of the two.
        """
        entropy = self._reveal()
        return sia.xchacha20(entropy[:KEY_SIZE], entropy[KEY_SIZE:], as_bytes(data))

    def file_identifier(self) -> bytes:
        """Of a file key, the 16 bytes by which a file names it: the ID, or the private one."""
        if self._type is SkykeyType.PUBLIC_ID:
            return self._id
        subkey = self.derive(sia.specifier("SFEncIDDerivPath"))
        return subkey.apply_cipher(sia.specifier("SkyfileEncID"))

    def __eq__(self, other: object) -> bool:
        if not isinstance(other, Skykey):
            return NotImplemented
        return hmac.compare_digest(bytes(self), bytes(other)) and self._name == other._name

    def __hash__(self) -> int:
        return hash(self._id)

    def __repr__(self) -> str:
        return f"<Skykey {self._name!r} {self._type} {self.id}>"


def find_file_key(keys: Skykey | Iterable[Skykey], identifier: bytes, nonce: bytes) -> Skykey:
    for key in [keys] if isinstance(keys, Skykey) else keys:
        file_key = key.file_key(nonce)
        if hmac.compare_digest(file_key.file_identifier(), identifier):
            return file_key
    raise NotFound("none of the Skykeys is this file's, or its header is damaged", "add its Skykey")
