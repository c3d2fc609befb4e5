"""The peer record of libp2p's RFC 0003: a peer's own word on where it can be reached."""

from __future__ import annotations

import threading
import time
from collections.abc import Collection, Iterable
from dataclasses import dataclass
from typing import TYPE_CHECKING, Self

from p2pident._arguments import explains_wrong_types
from p2pident._wire import protobuf
from p2pident.errors import InvalidAddress, InvalidArgument, InvalidId, LimitExceeded
from p2pident.ids.peer_id import PeerId, as_peer_id, check_expected
from p2pident.keys import KeyType, Signer
from p2pident.records.envelope import MAX_SIZE, Envelope, malformed, read_messages

if TYPE_CHECKING:
    from multiaddr import Multiaddr

_GO_TYPE, _LEGACY_TYPE = b"\x03\x01", b"/libp2p/routing-state-record"
_DOMAINS = {_GO_TYPE: "libp2p-peer-record", _LEGACY_TYPE: "libp2p-routing-state"}
_PEER_ID, _SEQ, _ADDRESSES, _MULTIADDR = 1, 2, 3, 1
# Anyone can sign a record, and reading an address is slow.
MAX_ADDRESSES = 1024

_seq_lock = threading.Lock()
_last_seq = 0


def next_sequence() -> int:
    """The time in nanoseconds, as go-libp2p has it, but never the same twice."""
    global _last_seq
    with _seq_lock:
        _last_seq = max(time.time_ns(), _last_seq + 1)
        return _last_seq


def _domain_of(payload_type: bytes) -> str:
    if payload_type not in _DOMAINS:
        raise malformed("peer record", "its envelope holds something else")
    return _DOMAINS[payload_type]


def _check_count(count: int) -> None:
    if count > MAX_ADDRESSES:
        raise LimitExceeded(
            f"the peer record is past the limit of {MAX_ADDRESSES:,} addresses", "use fewer"
        )


@explains_wrong_types
@dataclass(frozen=True, init=False)
class PeerRecord:
    """A peer's own list of its addresses. Of two records, the higher `seq` is the newer.

    Args:
        peer_id: Whose record it is.
        addresses: Multiaddrs. Bytes that are invalid, too long or of an unknown protocol are kept
            in `unknown_addresses`.
        seq: By default, the time in nanoseconds.

    Raises:
        InvalidAddress: A text is no multiaddr.
        LimitExceeded: There are more than 1,024 addresses.
    """

    peer_id: PeerId
    addresses: tuple[Multiaddr, ...]
    seq: int
    unknown_addresses: tuple[bytes, ...]

    def __init__(
        self,
        peer_id: PeerId | str,
        addresses: Iterable[Multiaddr | str | bytes] = (),
        seq: int | None = None,
    ) -> None:
        from p2pident.records.address import parse_address  # which loads the multiaddr package

        if isinstance(addresses, str | bytes) or hasattr(addresses, "to_bytes"):
            raise InvalidArgument("got one address as `addresses=`", "pass a list, as in [address]")
        if seq is not None and not (isinstance(seq, int) and 0 <= seq < 2**64):
            raise InvalidArgument("seq is out of range", "use a whole number from 0 to 2^64 - 1")
        addresses = list(addresses)
        _check_count(len(addresses))
        known, unknown = [], []
        for address in addresses:
            if (parsed := parse_address(address)) is not None:
                known.append(parsed)
            elif isinstance(address, bytes):
                unknown.append(address)
            else:
                raise InvalidAddress("an address is no multiaddr", "use /ip4/127.0.0.1/tcp/4001")
        vars(self).update(
            peer_id=as_peer_id(peer_id),
            addresses=tuple(known),
            seq=next_sequence() if seq is None else seq,
            unknown_addresses=tuple(unknown),
        )

    def seal(self, signer: Signer, *, legacy: bool = False) -> bytes:
        """Sign the record.

        Args:
            signer: The record's own peer.
            legacy: Sign under rust-libp2p's domain in place of go-libp2p's.

        Returns:
            The signed envelope's bytes.

        Raises:
            PeerIdMismatch: The signer is another peer.
        """
        check_expected(signer.public_key, self.peer_id)
        fields = [protobuf.bytes_field(_PEER_ID, bytes(self.peer_id))]
        if self.seq:
            fields.append(protobuf.int_field(_SEQ, self.seq))
        for data in (*(each.to_bytes() for each in self.addresses), *self.unknown_addresses):
            fields.append(protobuf.bytes_field(_ADDRESSES, protobuf.bytes_field(_MULTIADDR, data)))
        payload_type = _LEGACY_TYPE if legacy else _GO_TYPE
        return Envelope.seal(signer, _DOMAINS[payload_type], payload_type, b"".join(fields))

    @classmethod
    def open(
        cls,
        data: bytes,
        *,
        expect: PeerId | str | None = None,
        allowed_types: Collection[KeyType] | None = None,
        max_size: int = MAX_SIZE,
    ) -> Self:
        """Verify a record under either domain, and that its own peer signed it.

        Args:
            data: The signed envelope's bytes.
            expect: Fail unless the key is this peer's.
            allowed_types: The key types to accept. None accepts all.
            max_size: The most bytes that the envelope may have.

        Returns:
            The record.

        Raises:
            LimitExceeded: It is too large.
            MalformedMessage: It does not parse.
            InvalidSignature: It was altered.
            KeyTypeNotAllowed: The key's type is not in `allowed_types`.
            PeerIdMismatch: The signer is not the record's peer, or not `expect`.
        """
        envelope = Envelope._open(data, _domain_of, expect, allowed_types, max_size)
        (message,) = read_messages("peer record", [envelope.payload])
        _check_count(len(message.repeated(_ADDRESSES)))
        entries = read_messages("peer record", message.repeated(_ADDRESSES))
        try:
            peer_id = PeerId.from_bytes(message.last(_PEER_ID) or b"")
        except InvalidId:
            raise malformed("peer record", "its peer ID does not parse") from None
        check_expected(envelope.public_key, peer_id)
        addresses = [entry.last(_MULTIADDR) or b"" for entry in entries]
        return cls(peer_id, addresses, message.integer(_SEQ) or 0)
