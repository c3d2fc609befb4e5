"""ECDSA on the NIST curves. Public keys are PKIX DER, private keys SEC1 DER."""

from cryptography import exceptions
from cryptography.hazmat.primitives import hashes
from cryptography.hazmat.primitives.asymmetric import ec
from cryptography.hazmat.primitives.serialization import (
    Encoding,
    NoEncryption,
    PrivateFormat,
    PublicFormat,
)

from p2pident._wire import der
from p2pident.errors import UnsupportedKey
from p2pident.keys.base import KeyType, PrivateKey, PublicKey, malformed
from p2pident.keys.secret import as_bytes, closed_error

CURVES: dict[str, ec.EllipticCurve] = {
    "P-256": ec.SECP256R1(),
    "P-384": ec.SECP384R1(),
    "P-521": ec.SECP521R1(),
}
_NAMES_BY_OID = {
    bytes.fromhex("2a8648ce3d030107"): "P-256",
    bytes.fromhex("2b81040022"): "P-384",
    bytes.fromhex("2b81040023"): "P-521",
}
_OID = bytes.fromhex("2a8648ce3d0201")
_CURVE_FIELD, _PUBLIC_FIELD = 0xA0, 0xA1
# go-libp2p hashes with SHA-256 on every curve.
_SCHEME = ec.ECDSA(hashes.SHA256())


def unsupported_curve(name: str) -> UnsupportedKey:
    return UnsupportedKey(
        f"unsupported curve ({name})", "use Ed25519, secp256k1, or ECDSA on P-256, P-384 or P-521"
    )


def _curve_name(oid: bytes) -> str:
    if oid not in _NAMES_BY_OID:
        raise unsupported_curve("not one of the three that libp2p's ECDSA has")
    return _NAMES_BY_OID[oid]


class Public(PublicKey):
    __slots__ = ("_curve", "_key")
    _type = KeyType.ECDSA

    def __init__(self, raw: bytes) -> None:
        try:
            parameters, point = der.read_spki(raw, _OID)
            oid = parameters.read(der.OID)
        except ValueError as error:
            raise malformed("ECDSA public key", error) from None
        if point[:1] != b"\x04":
            raise malformed("ECDSA public key", "libp2p wants an uncompressed point")
        self._curve = _curve_name(oid)
        self._key = _decode_point(self._curve, point)
        self._raw = der.encode_spki(_OID, der.encode(der.OID, oid), point)

    @property
    def curve(self) -> str:
        return self._curve

    def compressed(self) -> bytes:
        return self._key.public_bytes(Encoding.X962, PublicFormat.CompressedPoint)

    def _is_signature(self, message: bytes, signature: bytes) -> bool:
        try:
            self._key.verify(signature, message, _SCHEME)
        except exceptions.InvalidSignature:
            return False
        return True


class Private(PrivateKey):
    __slots__ = ("_key",)

    def __init__(self, raw: bytes) -> None:
        # Parsed here because libraries disagree on scalars that lost their leading zeros.
        try:
            fields = der.sequence(raw)
            if fields.integer() != 1:
                raise ValueError("it is not SEC1 version 1")
            scalar = fields.read(der.OCTET_STRING)
            oid = fields.enter(_CURVE_FIELD).read(der.OID)
            point = None if fields.next_tag is None else fields.enter(_PUBLIC_FIELD).bits()
            fields.end()
        except ValueError as error:
            raise malformed("ECDSA private key", error) from None
        curve = _curve_name(oid)
        key = _derive(curve, scalar)
        if point is not None and _decode_point(curve, point) != key.public_key():
            raise malformed("ECDSA private key", "its public half does not match its scalar")
        super().__init__(_sec1(key), _from_library(key.public_key()))
        self._key: ec.EllipticCurvePrivateKey | None = key

    def sign(self, message: bytes) -> bytes:
        if (key := self._key) is None:
            raise closed_error()
        return key.sign(as_bytes(message, "sign(text.encode())"), _SCHEME)

    def scalar(self) -> bytes:
        fields = der.sequence(self._reveal())
        fields.integer()
        return fields.read(der.OCTET_STRING)

    def close(self) -> None:
        super().close()
        self._key = None


def _decode_point(curve: str, point: bytes) -> ec.EllipticCurvePublicKey:
    try:
        return ec.EllipticCurvePublicKey.from_encoded_point(CURVES[curve], point)
    except ValueError:
        raise malformed("ECDSA key", f"it holds no point of {curve}") from None


def _derive(curve: str, scalar: bytes) -> ec.EllipticCurvePrivateKey:
    value = int.from_bytes(scalar)
    if not 0 < value < CURVES[curve].group_order:
        raise malformed("ECDSA private key", f"its scalar is out of range for {curve}")
    return ec.derive_private_key(value, CURVES[curve])


def _sec1(key: ec.EllipticCurvePrivateKey) -> bytes:
    return key.private_bytes(Encoding.DER, PrivateFormat.TraditionalOpenSSL, NoEncryption())


def _from_library(key: ec.EllipticCurvePublicKey) -> Public:
    return Public(key.public_bytes(Encoding.DER, PublicFormat.SubjectPublicKeyInfo))


def from_point(curve: str, point: bytes) -> Public:
    return _from_library(_decode_point(curve, point))


def from_scalar(curve: str, scalar: bytes) -> Private:
    return Private(_sec1(_derive(curve, scalar)))


def generate(curve: str = "P-256") -> Private:
    if curve not in CURVES:
        raise unsupported_curve(curve)
    return Private(_sec1(ec.generate_private_key(CURVES[curve])))
