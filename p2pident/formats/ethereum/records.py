"""A node's public names: the enode URL, and the signed node record (ENR) of EIP-778."""

import re

from cryptography import exceptions
from cryptography.hazmat.primitives import hashes
from cryptography.hazmat.primitives.asymmetric import ec, utils

from p2pident._wire import multibase, rlp
from p2pident.errors import InvalidSignature, LimitExceeded, UnsupportedKey
from p2pident.formats.base import Found, damaged
from p2pident.formats.ethereum.keccak import keccak256
from p2pident.formats.source import Source
from p2pident.keys import PublicKey, bare, library

_ENODE = re.compile(r"enode://([0-9a-f]{128})(@(?:(?!enode:).)*)?", re.IGNORECASE)
_MAX_RECORD_SIZE = 300


def read_enode(source: Source) -> Found | None:
    if source.token[:8].lower() != "enode://":
        return None
    if not (match := _ENODE.fullmatch(source.token)):
        raise damaged("enode", "it is not one URL with a key of 128 hex digits")
    return Found("enode", bare.public_key("secp256k1", b"\x04" + bytes.fromhex(match[1])))


def _verify(key: PublicKey, content: bytes, signature: bytes) -> None:
    point = library.public_to(key)
    assert isinstance(point, ec.EllipticCurvePublicKey)
    r, s = int.from_bytes(signature[:32]), int.from_bytes(signature[32:])
    # The library only needs to know the digest's size, which is SHA-256's.
    scheme = ec.ECDSA(utils.Prehashed(hashes.SHA256()))
    try:
        if len(signature) != 64:
            raise exceptions.InvalidSignature
        point.verify(utils.encode_dss_signature(r, s), keccak256(content), scheme)
    except exceptions.InvalidSignature:
        raise InvalidSignature(
            "the ENR's signature does not verify, so it was altered", "copy it again from its node"
        ) from None


def read_enr(source: Source) -> Found | None:
    if not source.token.startswith("enr:"):
        return None
    try:
        data = multibase.decode_base64(source.token.removeprefix("enr:"))
    except ValueError:
        raise damaged("ENR", "it is not one record in base64") from None
    if len(data) > _MAX_RECORD_SIZE:
        raise LimitExceeded(
            f"the ENR is past the limit of {_MAX_RECORD_SIZE} bytes", "pass one record alone"
        )
    try:
        signature, *content = rlp.items(data)
        _seq, *pairs = content
        names = [rlp.string(name) for name in pairs[::2]]
        if names != sorted(set(names)) or len(pairs) % 2:
            raise ValueError("its names are not sorted, distinct and each with a value")
        values = dict(zip(names, pairs[1::2], strict=True))
        scheme, point = (rlp.string(values.get(name, b"\x80")) for name in (b"id", b"secp256k1"))
        signature = rlp.string(signature)
    except ValueError as error:
        raise damaged("ENR", error) from None
    if scheme != b"v4" or len(point) != 33:
        raise UnsupportedKey(
            "the ENR is not signed by a secp256k1 key", "pass the node's public key"
        )
    key = bare.public_key("secp256k1", point)
    _verify(key, rlp.encode_list(content), signature)
    return Found("enr", key)
