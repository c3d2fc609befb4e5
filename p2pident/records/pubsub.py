"""The signed message of libp2p's pubsub. Routing it is the work of a pubsub library."""

from collections.abc import Collection
from dataclasses import dataclass
from typing import Self

from p2pident._arguments import explains_wrong_types
from p2pident._wire import protobuf
from p2pident.errors import InvalidArgument, InvalidId, InvalidKey, InvalidSignature
from p2pident.ids.peer_id import MAX_INLINE_KEY_LENGTH, PeerId, check_expected
from p2pident.keys import KeyType, PublicKey, Signer
from p2pident.keys.secret import as_bytes
from p2pident.records.envelope import MAX_SIZE, check_size, malformed, read_messages
from p2pident.records.peer_record import next_sequence

_FROM, _DATA, _SEQUENCE, _TOPIC, _SIGNATURE, _KEY = _FIELDS = range(1, 7)
_SIGNED_PREFIX = b"libp2p-pubsub:"
_WHAT = "pubsub message"


def _encode(fields: dict[int, bytes | None]) -> bytes:
    return b"".join(protobuf.bytes_field(n, x) for n, x in fields.items() if x is not None)


def _author(message: protobuf.Message, allowed_types: Collection[KeyType] | None) -> PublicKey:
    try:
        peer_id = PeerId(message.last(_FROM) or b"")
        if (encoded := message.last(_KEY)) is None and peer_id.public_key is not None:
            encoded = bytes(peer_id)[2:]
        key = PublicKey.from_protobuf(encoded or b"", allowed_types=allowed_types)
    except (InvalidId, InvalidKey) as error:
        raise malformed(_WHAT, "its author's ID or key is missing or unusable") from error
    check_expected(key, peer_id)
    return key


@explains_wrong_types
@dataclass(frozen=True, init=False)
class PubsubMessage:
    """A message for everyone who subscribes to a topic, as GossipSub and FloodSub carry it.

    Args:
        topic: The topic's name.
        data: The bytes to publish.
        sequence: A number that the author never uses twice. By default, the time in nanoseconds.

    Attributes:
        peer_id: The author, in a message that `open` has verified. Otherwise None.
    """

    topic: str
    data: bytes
    sequence: int
    peer_id: PeerId | None

    def __init__(self, topic: str, data: bytes, sequence: int | None = None) -> None:
        try:
            topic.encode()
        except UnicodeEncodeError:
            raise InvalidArgument("the topic is no valid Unicode", "check its encoding") from None
        if sequence is None:
            sequence = next_sequence()
        elif type(sequence) is not int or not 0 <= sequence < 2**64:
            raise InvalidArgument(
                "the sequence is out of range", "use a whole number from 0 to 2^64 - 1"
            )
        vars(self).update(topic=topic, data=as_bytes(data), sequence=sequence, peer_id=None)

    def seal(self, signer: Signer, *, max_size: int = MAX_SIZE) -> bytes:
        """Sign the message.

        Args:
            signer: Its author: an Identity, or any other Signer.
            max_size: The most bytes that the signed message may have.

        Returns:
            The protobuf `Message`, for the `publish` field of a pubsub RPC.

        Raises:
            LimitExceeded: It would be larger than `max_size`.
        """
        key = signer.public_key.to_protobuf()
        signed = _encode(
            {
                _FROM: bytes(PeerId.from_public_key(signer.public_key)),
                _DATA: check_size(self.data, max_size, _WHAT),
                _SEQUENCE: self.sequence.to_bytes(8),
                _TOPIC: self.topic.encode(),
            }
        )
        proof = {
            _SIGNATURE: signer.sign(_SIGNED_PREFIX + signed),
            _KEY: key if len(key) > MAX_INLINE_KEY_LENGTH else None,
        }
        return check_size(signed + _encode(proof), max_size, _WHAT)

    @classmethod
    def open(
        cls,
        data: bytes,
        *,
        expect: PeerId | str | None = None,
        allowed_types: Collection[KeyType] | None = None,
        max_size: int = MAX_SIZE,
    ) -> Self:
        """Verify that the peer whom a message names as its author signed it.

        Args:
            data: The protobuf `Message`.
            expect: Fail unless this peer is the author.
            allowed_types: The key types to accept. None accepts all.
            max_size: The most bytes that the signed message may have.

        Returns:
            The message, with its author as `peer_id`.

        Raises:
            LimitExceeded: It is too large.
            MalformedMessage: It does not parse.
            InvalidSignature: It was altered, or is not signed.
            KeyTypeNotAllowed: The key's type is not in `allowed_types`.
            PeerIdMismatch: The key in it is not the author's, or the author is not `expect`.
        """
        data = check_size(as_bytes(data), max_size, _WHAT)
        (message,) = read_messages(_WHAT, [data], known=_FIELDS)
        if (signature := message.last(_SIGNATURE)) is None:
            raise InvalidSignature(f"the {_WHAT} is not signed", "do not trust its author's name")
        key = _author(message, allowed_types)
        # The specification would sign the key too, but go-libp2p-pubsub leaves it out.
        signed = _encode({number: message.last(number) for number in _FIELDS[:4]})
        key.verify(_SIGNED_PREFIX + signed + b"".join(message.unknown), signature)
        sequence, topic = message.last(_SEQUENCE) or b"", message.last(_TOPIC)
        if len(sequence) != 8 or topic is None or topic.decode(errors="ignore").encode() != topic:
            raise malformed(_WHAT, "it lacks a sequence number of 8 bytes or a topic in UTF-8")
        opened = cls(topic.decode(), message.last(_DATA) or b"", int.from_bytes(sequence))
        vars(opened).update(peer_id=check_expected(key, expect))
        return opened
