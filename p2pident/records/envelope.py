"""The signed envelope of libp2p's RFC 0002."""

from collections.abc import Callable, Collection
from dataclasses import dataclass
from typing import Self

from p2pident._wire import protobuf, varint
from p2pident.errors import InvalidArgument, InvalidKey, LimitExceeded, MalformedMessage
from p2pident.ids.peer_id import PeerId, check_expected
from p2pident.keys import KeyType, PublicKey, Signer
from p2pident.keys.secret import as_bytes

MAX_SIZE = 1024 * 1024
_PUBLIC_KEY, _PAYLOAD_TYPE, _PAYLOAD, _SIGNATURE = 1, 2, 3, 5


def _signed_message(domain: str, payload_type: bytes, payload: bytes) -> bytes:
    if not domain:
        raise InvalidArgument("the domain is empty; name what the signature is for")
    return b"".join(map(varint.prefixed, (domain.encode(), payload_type, payload)))


def _check_size(data: bytes, max_size: int) -> bytes:
    if len(data) > max_size:
        raise LimitExceeded(
            f"the envelope is past the limit of {max_size:,} bytes; raise it with max_size="
        )
    return data


def malformed(what: str, cause: object) -> MalformedMessage:
    return MalformedMessage(f"the {what} is malformed: {cause}; discard it")


@dataclass(frozen=True)
class Envelope:
    """What a verified envelope holds. There is no way to read one without verifying it."""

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
        """Sign a payload. The domain is signed but not sent: the reader must know it."""
        payload_type, payload = as_bytes(payload_type), as_bytes(payload)
        if not payload_type:
            raise InvalidArgument("the payload type is empty; pass a multicodec or a name")
        fields = {
            _PUBLIC_KEY: signer.public_key.to_protobuf(),
            _PAYLOAD_TYPE: payload_type,
            _PAYLOAD: _check_size(payload, max_size),
            _SIGNATURE: signer.sign(_signed_message(domain, payload_type, payload)),
        }
        data = b"".join(protobuf.bytes_field(n, value) for n, value in fields.items() if value)
        return _check_size(data, max_size)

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
        """Verify an envelope under a domain.

        Raises LimitExceeded, MalformedMessage, KeyTypeNotAllowed, InvalidSignature (for another
        domain too) or PeerIdMismatch.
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
        data = _check_size(as_bytes(data), max_size)
        try:
            message = protobuf.Message(data)
            key = PublicKey.from_protobuf(
                message.embedded(_PUBLIC_KEY), allowed_types=allowed_types
            )
        except InvalidKey as error:
            raise malformed("envelope", "its public key is missing or unusable") from error
        except ValueError as error:
            raise malformed("envelope", error) from None
        payload_type, payload = message.last(_PAYLOAD_TYPE) or b"", message.last(_PAYLOAD) or b""
        signed = _signed_message(domain_of_type(payload_type), payload_type, payload)
        key.verify(signed, message.last(_SIGNATURE) or b"")
        return cls(check_expected(key, expect), key, payload_type, payload)
