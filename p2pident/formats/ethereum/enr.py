"""The Ethereum Node Record (ENR) of EIP-778: a signed RLP list of a node's key and addresses."""

import contextlib
import re
from collections.abc import Iterator, Mapping, Sequence
from ipaddress import ip_address

from cryptography import exceptions
from cryptography.hazmat.primitives import hashes
from cryptography.hazmat.primitives.asymmetric import ec, utils

from p2pident._wire import multibase, rlp
from p2pident.errors import (
    DamagedData,
    InvalidAddress,
    InvalidArgument,
    InvalidSignature,
    LimitExceeded,
    UnsupportedKey,
)
from p2pident.formats.base import Found
from p2pident.formats.ethereum.endpoint import TRANSPORTS, Endpoint, parse_host
from p2pident.formats.ethereum.node_id import keccak256
from p2pident.formats.source import Source
from p2pident.keys import PrivateKey, PublicKey, bare, library

MAX_SEQUENCE = 2**64 - 1
_MAX_SIZE = 300
# What follows "ip", "tcp", "udp" and "quic" in the names of each family's entries.
_SUFFIXES = {"ip4": "", "ip6": "6"}
_ABSENT = rlp.encode_string(b"")
# A long RLP list whose first item is a signature of 64 bytes.
_START = re.compile(rb"(\xf8.|\xf9..)\xb8\x40.{64}", re.DOTALL)
# These entries hold an RLP list. Any other that we are given is written as a string of bytes.
_LISTS = ("client", "eth", "les", "snap")
# The digest is Keccak-256. The library needs only its size, and RFC 6979's nonce uses SHA-256.
_DIGEST = utils.Prehashed(hashes.SHA256())


def _verify(key: PublicKey, content: bytes, signature: bytes) -> None:
    point = library.public_to(key)
    assert isinstance(point, ec.EllipticCurvePublicKey)
    r, s = int.from_bytes(signature[:32]), int.from_bytes(signature[32:])
    try:
        if len(signature) != 64:
            raise exceptions.InvalidSignature
        point.verify(utils.encode_dss_signature(r, s), keccak256(content), ec.ECDSA(_DIGEST))
    except exceptions.InvalidSignature:
        raise InvalidSignature(
            "the ENR's signature does not verify, so it was altered", "copy it again from its node"
        ) from None
    if s > point.curve.group_order // 2:
        raise InvalidSignature(
            "the ENR's signature has a high S value, which go-ethereum refuses",
            "have its node sign it again, or write it with `p2pident record`",
        )


def _sign(key: PrivateKey, content: bytes) -> bytes:
    secret = library.private_to(key)
    assert isinstance(secret, ec.EllipticCurvePrivateKey)
    signature = secret.sign(keccak256(content), ec.ECDSA(_DIGEST, deterministic_signing=True))
    r, s = utils.decode_dss_signature(signature)
    # go-ethereum refuses the higher of the two values of s that verify.
    return r.to_bytes(32) + min(s, secret.curve.group_order - s).to_bytes(32)


def _endpoints(entries: dict[bytes, bytes]) -> Iterator[Endpoint]:
    """A malformed address or port is passed over, as go-ethereum does."""
    for suffix, size in (("", 4), ("6", 16)):
        for transport in TRANSPORTS:
            # An IPv6 address with no TCP or UDP port of its own has the IPv4 one.
            default = _ABSENT if transport == "quic" else entries.get(transport.encode(), _ABSENT)
            with contextlib.suppress(ValueError):
                packed = rlp.string(entries.get(f"ip{suffix}".encode(), _ABSENT))
                port = rlp.integer(entries.get(f"{transport}{suffix}".encode(), default), 2)
                if port and len(packed) == size:
                    yield Endpoint(*parse_host(packed), transport, port)


def _entries(pairs: list[bytes]) -> dict[bytes, bytes]:
    """Each name, with its value still in RLP."""
    names = [rlp.string(name) for name in pairs[::2]]
    if names != sorted(set(names)) or len(pairs) % 2:
        raise ValueError("its names are not sorted, distinct and each with a value")
    return dict(zip(names, pairs[1::2], strict=True))


def _bytes_of_record(source: Source) -> bytes | None:
    if not source.token.startswith("enr:"):
        spelled = source.blobs.get("hex") or source.blobs.get("base64", b"")
        return spelled if _START.match(spelled) else None
    try:
        return multibase.decode_base64(source.token.removeprefix("enr:"))
    except ValueError:
        raise _miscopied("it is not base64") from None


def _miscopied(cause: object) -> DamagedData:
    return DamagedData(f"the ENR is damaged: {cause}", "copy it again from its node")


def read(source: Source) -> Found | None:
    if (data := _bytes_of_record(source)) is None:
        return None
    if len(data) > _MAX_SIZE:
        raise LimitExceeded(
            f"the ENR is past the limit of {_MAX_SIZE} bytes", "pass one record alone"
        )
    try:
        if len(items := rlp.items(data)) < 2:
            raise ValueError("it has no signature and sequence number")
        signature, sequence = rlp.string(items[0]), rlp.integer(items[1], 8)
        entries = _entries(items[2:])
        scheme, point = (rlp.string(entries.get(name, _ABSENT)) for name in (b"id", b"secp256k1"))
    except ValueError as error:
        raise _miscopied(error) from None
    if scheme != b"v4" or len(point) != 33:
        raise UnsupportedKey(
            "the ENR is not signed by a secp256k1 key", "pass the node's public key"
        )
    key = bare.public_key("secp256k1", point)
    _verify(key, rlp.encode_list(items[1:]), signature)
    values = tuple((name, x if rlp.is_list(x) else rlp.string(x)) for name, x in entries.items())
    addresses = tuple(map(str, _endpoints(entries)))
    return Found("enr", key, sequence=sequence, addresses=addresses, entries=values)


def _address_entries(endpoints: Sequence[Endpoint]) -> dict[str, bytes]:
    entries: dict[str, bytes] = {}
    for family, host, transport, port in endpoints:
        if family not in _SUFFIXES:
            raise InvalidAddress(
                "an ENR cannot hold a DNS name", "give its IP address, or write an enode URL"
            )
        for name, value in (
            (f"ip{_SUFFIXES[family]}", rlp.encode_string(ip_address(host).packed)),
            (f"{transport}{_SUFFIXES[family]}", rlp.encode_integer(port)),
        ):
            if entries.setdefault(name, value) != value:
                raise InvalidAddress(
                    f"the addresses give two values for the ENR's one `{name}` entry",
                    "give one IPv4 and one IPv6 host at most, each with one port per transport",
                )
    return entries


def _encoded(name: str, value: bytes) -> bytes:
    if name not in _LISTS:
        return rlp.encode_string(value)
    try:
        return rlp.encode_list(rlp.items(value))
    except ValueError:
        raise InvalidArgument(
            f"the `{name}` entry must be an RLP list", "give the hex that `inspect` shows for it"
        ) from None


def write(
    key: PrivateKey,
    endpoints: Sequence[Endpoint],
    sequence: int,
    others: Mapping[str, bytes] | None = None,
) -> str:
    """The signed record of a secp256k1 key, with any `others` among its entries."""
    entries = _address_entries(endpoints)
    entries["id"] = rlp.encode_string(b"v4")
    entries["secp256k1"] = rlp.encode_string(key.public_key.to_raw())
    for name, value in (others or {}).items():
        if entries.setdefault(name, encoded := _encoded(name, value)) != encoded:
            raise InvalidArgument(
                f"the key or an address gives the ENR another `{name}` entry", "leave this one out"
            )
    content = [rlp.encode_integer(sequence)]
    for name, value in sorted(entries.items()):
        content += rlp.encode_string(name.encode()), value
    record = rlp.encode_list([rlp.encode_string(_sign(key, rlp.encode_list(content))), *content])
    if len(record) > _MAX_SIZE:
        raise LimitExceeded(
            f"the ENR would have {len(record):,} bytes, past the limit of {_MAX_SIZE}",
            "leave out an entry or an address",
        )
    return "enr:" + multibase.encode_base64url(record)
