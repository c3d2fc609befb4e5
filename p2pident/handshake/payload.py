"""The libp2p Noise payload: an identity key's signature over a static X25519 key."""

from collections.abc import Collection, Sequence
from dataclasses import dataclass

from p2pident._wire import protobuf
from p2pident.errors import InvalidArgument, InvalidKey, MalformedMessage
from p2pident.ids.peer_id import PeerId, check_expected
from p2pident.keys import KeyType, PublicKey, Signer, X25519PublicKey
from p2pident.keys.secret import as_bytes
from p2pident.keys.x25519 import public_bytes

_SIGNED_PREFIX = b"noise-libp2p-static-key:"
_IDENTITY_KEY, _IDENTITY_SIG, _EXTENSIONS = 1, 2, 4
_CERTHASHES, _STREAM_MUXERS = 1, 2


@dataclass(frozen=True, kw_only=True)
class Extensions:
    """What a peer says of itself. The Noise session protects it; the signature does not."""

    webtransport_certhashes: Sequence[bytes] = ()
    stream_muxers: Sequence[str] = ()

    def __post_init__(self) -> None:
        for name, kind in (("webtransport_certhashes", bytes), ("stream_muxers", str)):
            values = getattr(self, name)
            if isinstance(values, kind) or not all(isinstance(each, kind) for each in values):
                raise InvalidArgument(f"{name} is a list of {kind.__name__}; pass one")
            object.__setattr__(self, name, tuple(values))


NO_EXTENSIONS = Extensions()


@dataclass(frozen=True)
class VerifiedPeer:
    """A peer whose signature has been checked."""

    peer_id: PeerId
    public_key: PublicKey
    extensions: Extensions = NO_EXTENSIONS


def extensions_field(extensions: Extensions | None) -> bytes:
    if extensions is None:
        return b""
    fields = [protobuf.bytes_field(_CERTHASHES, h) for h in extensions.webtransport_certhashes]
    fields += [protobuf.bytes_field(_STREAM_MUXERS, m.encode()) for m in extensions.stream_muxers]
    return protobuf.bytes_field(_EXTENSIONS, b"".join(fields)) if fields else b""


def _read_extensions(data: bytes) -> Extensions:
    if not data:
        return NO_EXTENSIONS
    message = protobuf.Message(data)
    return Extensions(
        webtransport_certhashes=message.repeated(_CERTHASHES),
        stream_muxers=[name.decode(errors="replace") for name in message.repeated(_STREAM_MUXERS)],
    )


def malformed(what: str, cause: object) -> MalformedMessage:
    return MalformedMessage(f"the peer's {what} is malformed: {cause}; do not trust this peer")


def check_proof(
    encoded_key: bytes,
    message: bytes,
    signature: bytes,
    expect: PeerId | str | None,
    allowed_types: Collection[KeyType] | None,
    extensions: Extensions = NO_EXTENSIONS,
) -> VerifiedPeer:
    """What Noise and TLS both do with a peer's key and signature."""
    try:
        public_key = PublicKey.from_protobuf(encoded_key, allowed_types=allowed_types)
    except InvalidKey as error:
        raise malformed("identity key", str(error).rpartition(";")[0]) from error
    public_key.verify(message, signature)
    return VerifiedPeer(check_expected(public_key, expect), public_key, extensions)


def sign_payload(
    signer: Signer, static_public: X25519PublicKey | bytes, extensions: Extensions | None = None
) -> bytes:
    """The payload by which `signer` vouches for a static Noise key."""
    signature = signer.sign(_SIGNED_PREFIX + public_bytes(static_public))
    return (
        protobuf.bytes_field(_IDENTITY_KEY, signer.public_key.to_protobuf())
        + protobuf.bytes_field(_IDENTITY_SIG, signature)
        + extensions_field(extensions)
    )


def verify_payload(
    payload: bytes,
    static_public: X25519PublicKey | bytes,
    expect: PeerId | str | None = None,
    *,
    allowed_types: Collection[KeyType] | None = None,
) -> VerifiedPeer:
    """Check that the payload vouches for this static key.

    A payload can be replayed: it proves a peer only once Noise has shown that the peer holds
    that key. Raises MalformedMessage, KeyTypeNotAllowed, InvalidSignature or PeerIdMismatch.
    """
    signed = _SIGNED_PREFIX + public_bytes(static_public)
    try:
        message = protobuf.Message(as_bytes(payload))
        key, signature = message.last(_IDENTITY_KEY), message.last(_IDENTITY_SIG)
        if key is None or signature is None:
            raise ValueError("its key or signature is missing")
        extensions = _read_extensions(message.embedded(_EXTENSIONS))
    except ValueError as error:
        raise malformed("Noise payload", error) from None
    return check_proof(key, signed, signature, expect, allowed_types, extensions)
