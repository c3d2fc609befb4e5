"""The signed envelope of libp2p's RFC 0002."""

from collections.abc import Callable, Collection, Iterable
from dataclasses import dataclass
from typing import Self

from p2pident._arguments import explains_wrong_types
from p2pident._wire import protobuf, varint
from p2pident.errors import (
    InvalidArgument,
    InvalidKey,
    LimitExceeded,
    MalformedMessage,
    P2PIdentError,
)
from p2pident.ids.peer_id import PeerId, check_expected
from p2pident.keys import KeyType, PublicKey, Signer
from p2pident.keys.secret import as_bytes

MAX_SIZE = 1024 * 1024
# Anyone can sign an envelope, and half a million empty fields would take a second to read.
MAX_FIELDS = 2048
_PUBLIC_KEY, _PAYLOAD_TYPE, _PAYLOAD, _SIGNATURE = 1, 2, 3, 5


def _signed_message(domain: str, payload_type: bytes, payload: bytes) -> bytes:
    if not domain:
        raise InvalidArgument("the domain is empty", "name what the signature is for")
    return b"".join(map(varint.prefixed, (domain.encode(), payload_type, payload)))


def check_size(data: bytes, max_size: int, what: str = "envelope") -> bytes:
    if len(data) > max_size:
        raise LimitExceeded(
            f"the {what} is past the limit of {max_size:,} bytes", "raise it with `max_size=`"
        )
    return data


def malformed(what: str, cause: object) -> MalformedMessage:
    return MalformedMessage(f"the {what} is malformed: {cause}", "discard it")


def read_messages(
    what: str,
    parts: Iterable[bytes],
    too_many: type[P2PIdentError] = LimitExceeded,
    known: range | None = None,
) -> list[protobuf.Message]:
    """Parse protobufs that share one allowance of fields."""
    messages, allowance = [], MAX_FIELDS
    try:
        for part in parts:
            messages.append(protobuf.Message(part, allowance, known))
            allowance -= messages[-1].field_count
    except protobuf.TooManyFields:
        raise too_many(
            f"the {what} is past the limit of {MAX_FIELDS:,} protobuf fields", "discard it"
        ) from None
    except ValueError as error:
        raise malformed(what, error) from None
    return messages


@explains_wrong_types
@dataclass(frozen=True)
class Envelope:
    """What a verified envelope holds. There is no way to read one without verifying it.

    Attributes:
        peer_id: Who signed it.
        public_key: The signer's key.
        payload_type: What the payload is.
        payload: The signed bytes.
    """

    peer_id: PeerId
    public_key: PublicKey
    payload_type: bytes
    payload: bytes

    @staticmethod
    def seal(
        signer: Signer,
        domain: str,
        payload_type: bytes,
        payload: bytes,
        *,
        max_size: int = MAX_SIZE,
    ) -> bytes:
        """Sign a payload.

        Args:
            signer: An Identity, or any other Signer.
            domain: What the signature is for. It is signed but not sent, so the reader must know
                it.
            payload_type: A multicodec or a name that says what the payload is.
            payload: The bytes to sign.
            max_size: The most bytes that the envelope may have.

        Returns:
            The envelope's bytes.

        Raises:
            LimitExceeded: It would be larger than `max_size`.
        """
        payload_type, payload = as_bytes(payload_type), as_bytes(payload)
        if not payload_type:
            raise InvalidArgument("the payload type is empty", "pass a multicodec or a name")
        fields = {
            _PUBLIC_KEY: signer.public_key.to_protobuf(),
            _PAYLOAD_TYPE: payload_type,
            _PAYLOAD: check_size(payload, max_size),
            _SIGNATURE: signer.sign(_signed_message(domain, payload_type, payload)),
        }
        data = b"".join(protobuf.bytes_field(n, value) for n, value in fields.items() if value)
        return check_size(data, max_size)

    @classmethod
    def open(
        cls,
        data: bytes,
        domain: str,
        *,
        expect: PeerId | str | None = None,
        allowed_types: Collection[KeyType] | None = None,
        max_size: int = MAX_SIZE,
    ) -> Self:
        """Verify an envelope.

        Args:
            data: The envelope's bytes.
            domain: The one that it was sealed under.
            expect: Fail unless the key is this peer's.
            allowed_types: The key types to accept. None accepts all.
            max_size: The most bytes that the envelope may have.

        Returns:
            Its signer and payload.

        Raises:
            LimitExceeded: It is too large.
            MalformedMessage: It does not parse.
            InvalidSignature: It was altered, or sealed under another domain.
            KeyTypeNotAllowed: The key's type is not in `allowed_types`.
            PeerIdMismatch: The signer is not `expect`.
        """
        return cls._open(data, lambda _: domain, expect, allowed_types, max_size)

    @classmethod
    def _open(
        cls,
        data: bytes,
        domain_of_type: Callable[[bytes], str],
        expect: PeerId | str | None,
        allowed_types: Collection[KeyType] | None,
        max_size: int,
    ) -> Self:
        # An envelope has four fields, so thousands are no matter of size.
        data = check_size(as_bytes(data), max_size)
        (message,) = read_messages("envelope", [data], MalformedMessage)
        # Protobuf merges the occurrences of an embedded message, and each must parse alone.
        key_parts = message.repeated(_PUBLIC_KEY)
        read_messages("envelope's key", key_parts)
        try:
            key = PublicKey.from_protobuf(b"".join(key_parts), allowed_types=allowed_types)
        except InvalidKey as error:
            raise malformed("envelope", "its public key is missing or unusable") from error
        payload_type, payload = message.last(_PAYLOAD_TYPE) or b"", message.last(_PAYLOAD) or b""
        signed = _signed_message(domain_of_type(payload_type), payload_type, payload)
        key.verify(signed, message.last(_SIGNATURE) or b"")
        return cls(check_expected(key, expect), key, payload_type, payload)
