"""The libp2p peer ID: a multihash of the public key's protobuf."""

import hashlib
import warnings
from typing import Any, Self

from p2pident._arguments import WrongType, type_name
from p2pident._wire import multibase, varint
from p2pident.errors import (
    InvalidArgument,
    InvalidId,
    PeerIdMismatch,
    SecurityWarning,
    UnsupportedKey,
)
from p2pident.ids.base import BaseId, pasted
from p2pident.keys import PublicKey
from p2pident.keys.secret import as_bytes

# Keys this short are inlined, so the peer ID itself can verify a signature.
MAX_INLINE_KEY_LENGTH = 42

_IDENTITY = 0x00
_SHA256_PREFIX = b"\x12\x20"
_LIBP2P_KEY = 0x72
_CONTENT_CODECS = {0x55: "raw", 0x70: "dag-pb", 0x71: "dag-cbor", 0x0129: "dag-json"}
_BASE58_STARTS = ("1", "Qm")
_PATH_PREFIXES = ("/p2p/", "/ipfs/", "/ipns/")
# How an Ed25519, a secp256k1 and a hashed ID begin in each spelling, and how long they are.
_LENGTHS = {"12D3KooW": 52, "16Uiu2HA": 53, "Qm": 46}
_LENGTHS |= {"bafzaajai": 65, "bafzaajii": 67, "bafzbei": 59}
_LENGTHS |= {"k51qzi5uqu5d": 62, "kzwfwjn5ji4p": 63, "k2k4r8": 56}
_LENGTHS |= {"002408011220": 76, "002508021221": 78}


def _hashed(encoded_key: bytes) -> bytes:
    return _SHA256_PREFIX + hashlib.sha256(encoded_key).digest()


def _no_peer_id(cause: object) -> InvalidId:
    # The text is not quoted: it may be a secret pasted in the wrong place.
    return InvalidId(
        f"not a peer ID: {cause}",
        "copy the whole ID, which starts with 12D3KooW, 16Uiu2, Qm, bafz or k",
    )


class PeerId(BaseId):
    """A peer's name in libp2p: its public key, or a hash of a long one.

    It is immutable and ordered. `str()` gives base58, and `bytes()` the multihash. It is equal to
    its base58 text, so it is found in a set of such texts, and to no other spelling. As a pydantic
    field it takes any spelling.

    Args:
        multihash: The ID's bytes. For text, use `parse`.
    """

    __slots__ = ()

    def __init__(self, multihash: bytes) -> None:
        multihash = as_bytes(
            multihash, 'PeerId.parse("12D3KooW...") or PeerId.from_public_key(key)'
        )
        size = len(multihash) - 2
        inlined = 0 < size <= MAX_INLINE_KEY_LENGTH and multihash[:2] == bytes((_IDENTITY, size))
        if not inlined and not (size == 32 and multihash[:2] == _SHA256_PREFIX):
            raise _no_peer_id("it is neither a SHA-256 multihash nor an inlined key")
        self._bytes, self._text = multihash, None

    @classmethod
    def from_public_key(cls, public_key: PublicKey, *, hashed: bool = False) -> Self:
        """Compute a key's peer ID.

        Args:
            public_key: The key.
            hashed: Give the `Qm...` form that networks older than key inlining use.

        Returns:
            The ID.
        """
        if not isinstance(public_key, PublicKey):  # a private key would be inlined, secret and all
            raise InvalidArgument("a peer ID comes from a PublicKey", "pass key.public_key")
        encoded = public_key.to_protobuf()
        peer_id = cls.__new__(cls)  # what we make here needs no checking
        peer_id._text = None
        if hashed or len(encoded) > MAX_INLINE_KEY_LENGTH:
            peer_id._bytes = _hashed(encoded)
        else:
            peer_id._bytes = b"%c%c%b" % (_IDENTITY, len(encoded), encoded)
        return peer_id

    @classmethod
    def parse(cls, text: str) -> Self:
        """Read a peer ID from text.

        Args:
            text: Base58 or a CID, alone or behind /p2p/, /ipfs/ or /ipns/.

        Returns:
            The ID.

        Raises:
            InvalidId: The text is no peer ID.
        """
        text = pasted(text).removeprefix("p2p_")  # as Chainlink writes it
        if text.startswith(_PATH_PREFIXES):
            text = text.split("/", 2)[2].removesuffix("/")
        try:
            peer_id = cls(_multihash_in(text))
        except InvalidId:
            _check_length(text.removeprefix("0x"))
            raise
        if text.startswith(_BASE58_STARTS):  # base58 has one spelling, and is slow to compute
            peer_id._text = text
        return peer_id

    def to_cid(self, base: str = "base32") -> str:
        """Write the ID as a CID, the form of content addresses.

        Args:
            base: "base32" for `bafz...`, or "base36" for the `k...` of IPNS names.

        Returns:
            The text.
        """
        try:
            return multibase.encode(bytes((1, _LIBP2P_KEY)) + self._bytes, base)
        except (ValueError, TypeError):
            raise InvalidArgument("unknown base", 'use one such as "base32" or "base36"') from None

    @property
    def public_key(self) -> PublicKey | None:
        """The inlined key, or None when the ID is a hash. Raises InvalidKey if it holds no key."""
        if self._bytes[0] != _IDENTITY:
            return None
        return PublicKey.from_protobuf(self._bytes[2:])

    def matches(self, public_key: PublicKey, *, allow_hashed: bool = False) -> bool:
        """Tell whether this ID names a key.

        Args:
            public_key: The key.
            allow_hashed: Accept the older hashed form of a short key too.

        Returns:
            True if it does.
        """
        return self == PeerId.from_public_key(public_key) or (
            allow_hashed and self == PeerId.from_public_key(public_key, hashed=True)
        )

    def encrypt(self, message: bytes) -> bytes:
        """As `public_key.encrypt`, with an error that says why where the ID holds no key.

        Args:
            message: The bytes to hide.

        Returns:
            The sealed message.

        Raises:
            UnsupportedKey: The ID is a hash, or its key is not Ed25519.
        """
        return as_public_key(self).encrypt(message)

    @classmethod
    def __get_pydantic_core_schema__(cls, _source: object, _handler: object) -> Any:
        from pydantic_core import core_schema

        return core_schema.no_info_plain_validator_function(
            as_peer_id, serialization=core_schema.to_string_ser_schema()
        )

    @classmethod
    def __get_pydantic_json_schema__(cls, _schema: object, _handler: object) -> dict[str, Any]:
        return {
            "type": "string",
            "format": "libp2p-peer-id",
            "description": "A libp2p peer ID, in base58 or as a CID.",
            "examples": ["12D3KooWB1Qg4oZQSLatYu5vUEABYdTk66aBJ8MGTQ4kRGdSLA2x"],
        }

    def _warn_if_same(self, other: object) -> None:
        if (same := from_other_spelling(other)) is not None and same._bytes == self._bytes:
            warn_of_spelling(self)


def _split_cid(cid: bytes) -> tuple[int, bytes]:
    if cid[:1] != b"\x01":
        raise ValueError("it is not a version 1 CID")
    codec, offset = varint.decode(cid, 1)
    return codec, cid[offset:]


def _multihash_in(text: str) -> bytes:
    try:
        if text.startswith(_BASE58_STARTS):
            return multibase.decode_base58(text)
        codec, multihash = _split_cid(multibase.decode(text))
    except ValueError as error:
        raise _no_peer_id(error) from None
    if codec != _LIBP2P_KEY:
        kind = _CONTENT_CODECS.get(codec, f"codec {codec:#x}")
        raise InvalidId(
            f"this CID names content ({kind}), not a peer",
            "a peer's CID has the codec libp2p-key and starts with bafz or k",
        )
    return multihash


def _check_length(text: str) -> None:
    for start, length in _LENGTHS.items():
        if text.startswith(start) and len(text) != length:
            raise InvalidId(
                f"not a peer ID: it has {len(text)} characters, and one that begins {start} has "
                f"{length}",
                "copy the whole ID again",
            ) from None


def _is_py_libp2p_id(value: object) -> bool:
    return hasattr(value, "to_base58") and hasattr(value, "to_bytes")


def as_peer_id(value: object) -> PeerId:
    """The peer that an argument names. Raises InvalidId or InvalidArgument.

    It takes a PeerId, its text in any spelling, its multihash, py-libp2p's ID, a PublicKey, or
    anything with a `public_key`, such as an Identity.
    """
    if isinstance(value, PeerId):
        return value
    if isinstance(value, str):
        return PeerId.parse(value)
    if isinstance(value, bytes | bytearray | memoryview):
        return PeerId(bytes(value))
    if not isinstance(value, type) and _is_py_libp2p_id(value):
        return PeerId(value.to_bytes())  # type: ignore[attr-defined]
    if isinstance(key := getattr(value, "public_key", value), PublicKey):
        return PeerId.from_public_key(key)
    raise WrongType(
        f"got {type_name(value)} where a peer ID is needed",
        'pass a PeerId, such as identity.peer_id, or its text, such as "12D3KooW..."',
    )


def as_public_key(value: object) -> PublicKey:
    """The key of whatever `as_peer_id` takes. Raises UnsupportedKey for an ID that is a hash."""
    key = getattr(value, "public_key", value)
    if not isinstance(key, PublicKey) and (key := as_peer_id(value).public_key) is None:
        raise UnsupportedKey(
            "the peer ID is a hash of the peer's key, so the key cannot be taken from it",
            "use the public key itself, such as `remote.public_key` after a handshake",
        )
    return key


def from_other_spelling(value: object) -> PeerId | None:
    """The ID that `value` spells, if it does so in a form that no PeerId is equal to."""
    if isinstance(value, str):
        if value.startswith(_BASE58_STARTS) and value.isascii() and value.isalnum():
            return None
        if "/p2p/" in value:  # a whole address is pasted as often as its ID
            value = value.rpartition("/p2p/")[2]
    elif not isinstance(value, bytes) and not _is_py_libp2p_id(value):
        return None
    try:
        return as_peer_id(value)
    except (InvalidId, InvalidArgument):
        return None


def warn_of_spelling(peer_id: PeerId) -> None:
    warnings.warn(
        f"{peer_id} is compared with another spelling of itself, which never matches; "
        "convert each ID with PeerId.parse() or PeerId.from_bytes() first",
        SecurityWarning,
        stacklevel=4,
    )


def check_expected(public_key: PublicKey, expect: PeerId | str | None) -> PeerId:
    """The key's peer ID, once it is seen to be the expected one."""
    peer_id = PeerId.from_public_key(public_key)
    if expect is not None and (expected := as_peer_id(expect)) != peer_id:
        raise PeerIdMismatch(
            f"expected peer {expected}, but the key is that of {peer_id}",
            "check the ID, and do not trust this key in its place",
        )
    return peer_id
