"""The few calls that we make of coincurve, on cryptography, for Pythons that coincurve lacks."""

from cryptography.exceptions import InvalidSignature
from cryptography.hazmat.primitives import hashes
from cryptography.hazmat.primitives.asymmetric import ec, utils
from cryptography.hazmat.primitives.serialization import Encoding, PublicFormat

_CURVE = ec.SECP256K1()


class PublicKey:
    def __init__(self, point: bytes) -> None:
        # Go and libsecp256k1 both read the hybrid form: uncompressed, with Y's parity in front.
        if len(point) == 65 and point[0] == 6 + (point[-1] & 1):
            point = b"\x04" + point[1:]
        self._key = ec.EllipticCurvePublicKey.from_encoded_point(_CURVE, point)

    def format(self) -> bytes:
        return self._key.public_bytes(Encoding.X962, PublicFormat.CompressedPoint)

    def verify(self, signature: bytes, message: bytes) -> bool:
        try:
            self._key.verify(signature, message, ec.ECDSA(hashes.SHA256()))
        except InvalidSignature:
            return False
        return True


class PrivateKey:
    def __init__(self, scalar: bytes) -> None:
        self._key = ec.derive_private_key(int.from_bytes(scalar), _CURVE)
        point = self._key.public_key().public_bytes(Encoding.X962, PublicFormat.CompressedPoint)
        self.public_key = PublicKey(point)

    def sign(self, message: bytes) -> bytes:
        scheme = ec.ECDSA(hashes.SHA256(), deterministic_signing=True)
        r, s = utils.decode_dss_signature(self._key.sign(message, scheme))
        return utils.encode_dss_signature(r, min(s, _CURVE.group_order - s))
