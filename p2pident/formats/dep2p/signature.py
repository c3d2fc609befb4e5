"""go-dep2p's signatures: libp2p's, but with r and s as 32 bytes each where libp2p has DER."""

from p2pident._wire import der
from p2pident.errors import InvalidSignature, UnsupportedKey
from p2pident.keys import PublicKey

_SIZE = 32


def _has_r_and_s(key: PublicKey) -> bool:
    if key.curve in ("P-384", "P-521"):
        raise UnsupportedKey(
            f"go-dep2p has no {key.curve} keys", "leave out --scheme, or use P-256"
        )
    return key.curve in ("P-256", "secp256k1")


def from_libp2p(key: PublicKey, signature: bytes) -> bytes:
    if not _has_r_and_s(key):
        return signature
    fields = der.sequence(signature)
    return fields.integer().to_bytes(_SIZE) + fields.integer().to_bytes(_SIZE)


def to_libp2p(key: PublicKey, signature: bytes) -> bytes:
    if not _has_r_and_s(key):
        return signature
    if len(signature) != 2 * _SIZE:
        raise InvalidSignature(
            f"a go-dep2p signature is 64 bytes, not {len(signature)}",
            "for libp2p's own, leave out --scheme",
        )
    r, s = int.from_bytes(signature[:_SIZE]), int.from_bytes(signature[_SIZE:])
    return der.encode(der.SEQUENCE, der.encode_integer(r), der.encode_integer(s))
