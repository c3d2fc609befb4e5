"""What every handshake ends in: a peer whose signature has been checked."""

from collections.abc import Collection, Sequence
from dataclasses import dataclass

from p2pident.errors import InvalidArgument, InvalidKey, MalformedMessage
from p2pident.ids.peer_id import PeerId, check_expected
from p2pident.keys import KeyType, PublicKey


@dataclass(frozen=True, kw_only=True)
class Extensions:
    """What a peer says of itself. The Noise session protects it; the signature does not.

    Attributes:
        webtransport_certhashes: The hashes of its WebTransport certificates.
        stream_muxers: The protocol IDs of its muxers, the preferred one first.
    """

    webtransport_certhashes: Sequence[bytes] = ()
    stream_muxers: Sequence[str] = ()

    def __post_init__(self) -> None:
        for name, kind in (("webtransport_certhashes", bytes), ("stream_muxers", str)):
            values = getattr(self, name)
            if isinstance(values, kind) or not all(isinstance(each, kind) for each in values):
                raise InvalidArgument(f"{name} is a list of {kind.__name__}", "pass one")
            object.__setattr__(self, name, tuple(values))


NO_EXTENSIONS = Extensions()


@dataclass(frozen=True)
class VerifiedPeer:
    """A peer whose signature has been checked.

    Attributes:
        peer_id: Its ID.
        public_key: The key that signed, which a hashed ID does not hold.
        extensions: What it said of itself in a Noise handshake.
    """

    peer_id: PeerId
    public_key: PublicKey
    extensions: Extensions = NO_EXTENSIONS


def malformed(what: str, cause: object) -> MalformedMessage:
    return MalformedMessage(f"the peer's {what} is malformed: {cause}", "do not trust this peer")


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
        raise malformed("identity key", error.cause) from error
    public_key.verify(message, signature)
    return VerifiedPeer(check_expected(public_key, expect), public_key, extensions)
