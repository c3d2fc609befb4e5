"""The IPNS record of ipfs/specs: a signed pointer from a peer ID to a content path."""

import re
import time
from collections.abc import Collection
from dataclasses import dataclass
from datetime import UTC, datetime, timedelta
from typing import Any, NamedTuple, Self

from p2pident._arguments import explains_wrong_types
from p2pident._wire import protobuf
from p2pident.errors import (
    InvalidArgument,
    InvalidKey,
    InvalidSignature,
    LimitExceeded,
    PeerIdMismatch,
    RecordExpired,
)
from p2pident.ids.peer_id import MAX_INLINE_KEY_LENGTH, PeerId, as_peer_id
from p2pident.keys import KeyType, PublicKey, Signer
from p2pident.keys.secret import as_bytes
from p2pident.records import dag_cbor
from p2pident.records.content import clean_path, read_path
from p2pident.records.envelope import malformed

MAX_SIZE = 10 * 1024
SECOND = 10**9
DEFAULT_LIFETIME_NS, DEFAULT_TTL_NS = 48 * 3600 * SECOND, 300 * SECOND

_VALUE, _SIGNATURE_V1, _VALIDITY_TYPE, _VALIDITY, _SEQUENCE, _TTL = range(1, 7)
_PUBLIC_KEY, _SIGNATURE_V2, _DATA = range(7, 10)
_SIGNED_PREFIX = b"ipns-signature:"
_END_OF_LIFE = 0  # the only type of validity

_EPOCH = datetime(1970, 1, 1, tzinfo=UTC)
_MICROSECOND = timedelta(microseconds=1)
_YEAR_10000_NS = 253_402_300_800 * SECOND
# Python 3.14 would read the hour 24, which Go refuses.
_RFC_3339 = re.compile(rb"(\d{4}-\d\d-\d\dT(?!24)\d\d:\d\d:\d\d)(?:\.(\d+))?(Z|[+-]\d\d:[0-5]\d)")


def _nanoseconds(span: timedelta) -> int:
    return span // _MICROSECOND * 1000


def _since_epoch(moment: datetime) -> int:
    if not isinstance(moment, datetime) or moment.utcoffset() is None:
        raise InvalidArgument("a time is a datetime with a zone", "start from datetime.now(UTC)")
    return _nanoseconds(moment - _EPOCH)


def _write_time(nanoseconds: int) -> str:
    seconds, fraction = divmod(nanoseconds, SECOND)
    clock = (_EPOCH + timedelta(seconds=seconds)).replace(tzinfo=None).isoformat()
    return f"{clock}.{fraction:09}".rstrip("0").removesuffix(".") + "Z"


def _read_time(text: bytes) -> int:
    try:
        if not (match := _RFC_3339.fullmatch(text)):
            raise ValueError
        clock, fraction, zone = match.groups(b"")
        moment = datetime.fromisoformat((clock + zone).decode()).astimezone(UTC)
    except (ValueError, OverflowError):
        raise ValueError("its validity is no RFC 3339 time") from None
    return _since_epoch(moment) + int(fraction[:9].ljust(9, b"0"))


def _check_size(data: bytes) -> bytes:
    if len(data) > MAX_SIZE:
        raise LimitExceeded(
            "the IPNS record is over the limit of 10 KiB, which other nodes refuse too",
            "check the file, or sign a shorter value",
        )
    return data


def _key_of(name: PeerId, embedded: bytes | None, allowed: Collection[KeyType] | None) -> PublicKey:
    if not embedded and name.public_key is None:
        raise PeerIdMismatch(
            "the IPNS record lacks the key that this name needs, so it may be by another name's "
            "key",
            "check the name",
        )
    key = PublicKey.from_protobuf(embedded or bytes(name)[2:], allowed_types=allowed)
    if embedded and not name.matches(key):
        other = PeerId.from_public_key(key).to_cid("base36")
        raise PeerIdMismatch(
            f"the IPNS record holds another name's key, that of {other}", "check the name"
        )
    return key


def _check_signature(key: PublicKey, message: protobuf.Message) -> bytes:
    data, signature = message.last(_DATA), message.last(_SIGNATURE_V2)
    if not data or not signature:
        raise ValueError("it lacks the V2 signature and data, and V1 alone proves too little")
    try:
        key.verify(_SIGNED_PREFIX + data, signature)
    except InvalidSignature:
        raise InvalidSignature(
            "the IPNS record has a bad signature: it was altered, or signed by another name's key",
            "check the name, and do not trust this record",
        ) from None
    return data


def _read_fields(data: bytes | None, message: protobuf.Message) -> tuple[bytes, bytes, int, int]:
    """The signed value, validity, sequence and TTL, once V1's copies are seen to agree."""
    copies = {
        "Value": message.last(_VALUE) or b"",
        "Validity": message.last(_VALIDITY) or b"",
        "ValidityType": (message.integer(_VALIDITY_TYPE) or 0) % 2**32,  # as any protobuf enum
        "Sequence": message.integer(_SEQUENCE) or 0,
        "TTL": message.integer(_TTL) or 0,
    }
    signed: dict[str, Any] = dag_cbor.decode_map(data) if data else dict(copies)
    for name, copy in copies.items():
        if type(signed.get(name)) is not type(copy):
            raise ValueError(f"its {name} is missing or of the wrong type")
    if -(2**63) <= signed["Sequence"] < 0:  # as Kubo writes one of 2^63 or more
        signed["Sequence"] += 2**64
    if copies["Value"] or message.last(_SIGNATURE_V1):
        for name, copy in copies.items():
            if signed[name] != copy:
                raise ValueError(f"its V1 and V2 fields disagree on the {name}")
    if signed["ValidityType"] != _END_OF_LIFE:
        raise ValueError("its type of validity is unknown")
    if signed["Sequence"] < 0 or not 0 <= signed["TTL"] < 2**63:
        raise ValueError("its Sequence or TTL is out of range")
    return signed["Value"], signed["Validity"], signed["Sequence"], signed["TTL"]


def is_record(data: bytes) -> bool:
    """Whether the bytes have the shape of a record, sound or not."""
    try:
        message = protobuf.Message(_check_size(data))
    except ValueError:
        return False
    has_validity = _RFC_3339.fullmatch(message.last(_VALIDITY) or b"")
    return bool(has_validity) or b"Validity" in (message.last(_DATA) or b"")


class Claims(NamedTuple):
    """What a record says, which only `IpnsRecord.open` proves."""

    value: str
    sequence: int
    expires: str
    ttl: int
    is_expired: bool
    # The name of the key that it holds. A short key is not in the record, but in the name.
    name: PeerId | None
    has_v2_signature: bool


def read_unverified(data: bytes) -> Claims:
    try:
        message = protobuf.Message(_check_size(data))
        value, validity, sequence, ttl = _read_fields(message.last(_DATA), message)
        path, expires, key = read_path(value), _read_time(validity), message.last(_PUBLIC_KEY)
        name = PeerId.from_public_key(PublicKey.from_protobuf(key)) if key else None
    except ValueError as error:
        raise malformed("IPNS record", getattr(error, "cause", error)) from None
    is_expired, has_v2 = time.time_ns() > expires, bool(message.last(_SIGNATURE_V2))
    return Claims(path, sequence, validity.decode(), ttl, is_expired, name, has_v2)


@explains_wrong_types
@dataclass(frozen=True, init=False)
class IpnsRecord:
    """What a name points to. Of two records, the higher `sequence` wins, then the later expiry.

    Args:
        value: A path such as /ipfs/CID or /ipns/NAME, or a bare CID.
        sequence: Raise it with each new value.
        expires: When it stops being valid, with a time zone. By default, in 48 hours.
        ttl: How long it may be cached. By default, 5 minutes.
        expires_ns: In place of `expires`, in nanoseconds since 1970.
        ttl_ns: In place of `ttl`, in nanoseconds.

    Raises:
        InvalidArgument: The value is no path, or a number is out of range.
    """

    value: str
    sequence: int
    expires_ns: int
    ttl_ns: int

    def __init__(
        self,
        value: str,
        sequence: int = 0,
        *,
        expires: datetime | None = None,
        ttl: timedelta | None = None,
        expires_ns: int | None = None,
        ttl_ns: int | None = None,
    ) -> None:
        if None not in (expires, expires_ns) or None not in (ttl, ttl_ns):
            raise InvalidArgument("a time is given twice", "pass it with _ns or without")
        if not isinstance(ttl, timedelta | None):
            raise InvalidArgument("ttl is a timedelta", "pass one, or nanoseconds as ttl_ns")
        if expires_ns is None:
            default = time.time_ns() + DEFAULT_LIFETIME_NS
            expires_ns = default if expires is None else _since_epoch(expires)
        if ttl_ns is None:
            ttl_ns = DEFAULT_TTL_NS if ttl is None else _nanoseconds(ttl)
        # Go and JavaScript agree on no spelling of a number past 63 bits.
        for what, number, end, remedy in (
            ("sequence", sequence, 2**63, "a whole number from 0 to 2^63 - 1"),
            ("expiry", expires_ns, _YEAR_10000_NS, "a time in the years 1970 to 9999"),
            ("TTL", ttl_ns, 2**63, "0 to 292 years"),
        ):
            if type(number) is not int or not 0 <= number < end:
                raise InvalidArgument(f"the {what} is out of range", f"use {remedy}")
        vars(self).update(
            value=clean_path(value), sequence=sequence, expires_ns=expires_ns, ttl_ns=ttl_ns
        )

    @property
    def expires(self) -> datetime:
        """`expires_ns`, rounded down to microseconds."""
        return _EPOCH + self.expires_ns // 1000 * _MICROSECOND

    @property
    def ttl(self) -> timedelta:
        """`ttl_ns`, rounded down to microseconds."""
        return self.ttl_ns // 1000 * _MICROSECOND

    def seal(self, signer: Signer) -> bytes:
        """Sign the record, with both the V1 and the V2 signature.

        Args:
            signer: The owner of the name, which is its peer ID.

        Returns:
            The record's bytes.

        Raises:
            LimitExceeded: It would be over 10 KiB.
        """
        value, validity = _check_size(self.value.encode()), _write_time(self.expires_ns).encode()
        data = dag_cbor.encode(
            {
                "Value": value,
                "Validity": validity,
                "ValidityType": _END_OF_LIFE,
                "Sequence": self.sequence,
                "TTL": self.ttl_ns,
            }
        )
        key = signer.public_key.to_protobuf()
        fields = [
            protobuf.bytes_field(_VALUE, value),
            protobuf.bytes_field(_SIGNATURE_V1, signer.sign(value + validity + b"EOL")),
            protobuf.int_field(_VALIDITY_TYPE, _END_OF_LIFE),
            protobuf.bytes_field(_VALIDITY, validity),
            protobuf.int_field(_SEQUENCE, self.sequence),
            protobuf.int_field(_TTL, self.ttl_ns),
            protobuf.bytes_field(_PUBLIC_KEY, key) if len(key) > MAX_INLINE_KEY_LENGTH else b"",
            protobuf.bytes_field(_SIGNATURE_V2, signer.sign(_SIGNED_PREFIX + data)),
            protobuf.bytes_field(_DATA, data),
        ]
        return _check_size(b"".join(fields))

    @classmethod
    def open(
        cls,
        data: bytes,
        name: PeerId | str,
        *,
        allowed_types: Collection[KeyType] | None = None,
        now: datetime | None = None,
    ) -> Self:
        """Verify that a record is this name's, and still valid.

        Args:
            data: The record's bytes.
            name: A peer ID in any spelling.
            allowed_types: The key types to accept. None accepts all.
            now: The time to judge its expiry by. None is the present.

        Returns:
            The record.

        Raises:
            LimitExceeded: It is too large.
            MalformedMessage: It does not parse.
            InvalidSignature: It was altered, or signed by another key.
            KeyTypeNotAllowed: The key's type is not in `allowed_types`.
            PeerIdMismatch: It holds another name's key, or lacks this one's.
            RecordExpired: It is genuine, but past its expiry.
        """
        data, name = _check_size(as_bytes(data)), as_peer_id(name)
        try:
            message = protobuf.Message(data)
            key = _key_of(name, message.last(_PUBLIC_KEY), allowed_types)
            value, validity, sequence, ttl = _read_fields(_check_signature(key, message), message)
            path, expires = read_path(value), _read_time(validity)
        except InvalidKey as error:
            raise malformed("IPNS record", "its public key, or the name's, is unusable") from error
        except InvalidArgument:
            raise
        except ValueError as error:
            raise malformed("IPNS record", error) from None
        if (time.time_ns() if now is None else _since_epoch(now)) > expires:
            raise RecordExpired(
                f"the IPNS record expired at {_write_time(expires)}",
                "get a newer one, or check the clock",
            )
        # Not through __init__: other programs may sign values that we would not.
        record = cls.__new__(cls)
        vars(record).update(value=path, sequence=sequence, expires_ns=expires, ttl_ns=ttl)
        return record
