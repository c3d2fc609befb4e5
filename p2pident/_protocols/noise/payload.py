"""The libp2p Noise payload: an identity key's signature over a static X25519 key."""

from collections.abc import Collection

from p2pident._protocols.proof import (
    NO_EXTENSIONS,
    Extensions,
    VerifiedPeer,
    check_proof,
    malformed,
)
from p2pident._wire import protobuf
from p2pident.ids.peer_id import PeerId
from p2pident.keys import KeyType, Signer, X25519PublicKey
from p2pident.keys.secret import as_bytes
from p2pident.keys.x25519 import public_bytes

_SIGNED_PREFIX = b"noise-libp2p-static-key:"
_IDENTITY_KEY, _IDENTITY_SIG, _EXTENSIONS = 1, 2, 4
_CERTHASHES, _STREAM_MUXERS = 1, 2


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


def sign_payload(
    signer: Signer, static_public: X25519PublicKey | bytes, extensions: Extensions | None = None
) -> bytes:
    """Vouch for a static Noise key, if you run Noise yourself.

    Args:
        signer: The identity that vouches.
        static_public: Your static X25519 key, or its 32 bytes.
        extensions: What else to tell the peer, such as your muxers.

    Returns:
        The payload for your Noise handshake message.
    """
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
    that key.

    Args:
        payload: What the peer's Noise handshake message carried.
        static_public: The peer's static X25519 key, or its 32 bytes.
        expect: The peer that it must be.
        allowed_types: The key types that the peer may have.

    Returns:
        The peer's ID, public key and extensions.

    Raises:
        MalformedMessage: The payload or its key does not parse.
        KeyTypeNotAllowed: The key is not of an allowed type.
        InvalidSignature: The signature is not over this static key.
        PeerIdMismatch: It is another peer than `expect`.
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
