"""Keys under their multicodec numbers, as did:key and Multikey hold them."""

from p2pident.keys import bare, rsa
from p2pident.keys.base import PrivateKey, PublicKey

# By curve; None is RSA.
_CODECS: dict[str | None, tuple[int, int]] = {
    "Ed25519": (0xED, 0x1300),
    "secp256k1": (0xE7, 0x1301),
    "P-256": (0x1200, 0x1306),
    "P-384": (0x1201, 0x1307),
    "P-521": (0x1202, 0x1308),
    None: (0x1205, 0x1305),
}
PUBLIC_CODECS = {public: curve for curve, (public, _) in _CODECS.items()}
PRIVATE_CODECS = {private: curve for curve, (_, private) in _CODECS.items()}


def encode(key: PublicKey | PrivateKey) -> tuple[int, bytes]:
    if isinstance(key, PrivateKey):
        return _CODECS[key.public_key.curve][1], bare.private_bytes(key)
    return _CODECS[key.curve][0], bare.public_bytes(key) if key.curve else rsa.to_pkcs1(key)


def decode_public(codec: int, data: bytes) -> PublicKey:
    curve = PUBLIC_CODECS[codec]
    key = bare.public_key(curve, data) if curve else rsa.from_pkcs1(data)
    key.validate()
    return key


def decode_private(codec: int, data: bytes) -> PrivateKey:
    return bare.private_key(PRIVATE_CODECS[codec], data)
