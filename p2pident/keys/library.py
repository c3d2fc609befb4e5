"""To and from the key objects of `cryptography`, which reads and writes the standard formats."""

from cryptography.exceptions import UnsupportedAlgorithm
from cryptography.hazmat.primitives import serialization
from cryptography.hazmat.primitives.asymmetric import ec, ed25519, rsa

from p2pident.errors import UnsupportedKey
from p2pident.keys import bare, ecdsa
from p2pident.keys import rsa as our_rsa
from p2pident.keys.base import PrivateKey, PublicKey

LibraryPublic = ed25519.Ed25519PublicKey | ec.EllipticCurvePublicKey | rsa.RSAPublicKey
LibraryPrivate = ed25519.Ed25519PrivateKey | ec.EllipticCurvePrivateKey | rsa.RSAPrivateKey

CURVES = {**ecdsa.CURVES, "secp256k1": ec.SECP256K1()}
_CURVE_NAMES = {curve.name: name for name, curve in CURVES.items()}


def _curve_name(curve: ec.EllipticCurve) -> str:
    if curve.name not in _CURVE_NAMES:
        raise ecdsa.unsupported_curve(curve.name)
    return _CURVE_NAMES[curve.name]


def unsupported(what: object) -> UnsupportedKey:
    """The error for a key object, a name or a library's refusal that libp2p has no type for."""
    if isinstance(what, UnsupportedAlgorithm):
        what = "one that OpenSSL's bindings do not know"
    name = what if isinstance(what, str) else type(what).__name__
    return UnsupportedKey(
        f"unsupported curve or algorithm ({name})",
        "use Ed25519, secp256k1, RSA, or ECDSA on P-256, P-384 or P-521",
    )


def public_from(key: object) -> PublicKey:
    if isinstance(key, ed25519.Ed25519PublicKey):
        return bare.public_key("Ed25519", key.public_bytes_raw())
    if isinstance(key, ec.EllipticCurvePublicKey):
        form = serialization.PublicFormat.UncompressedPoint
        point = key.public_bytes(serialization.Encoding.X962, form)
        return bare.public_key(_curve_name(key.curve), point)
    if isinstance(key, rsa.RSAPublicKey):
        numbers = key.public_numbers()
        return our_rsa.from_numbers(numbers.n, numbers.e)
    raise unsupported(key)


def private_from(key: object) -> PrivateKey:
    if isinstance(key, ed25519.Ed25519PrivateKey):
        return bare.private_key("Ed25519", key.private_bytes_raw())
    if isinstance(key, ec.EllipticCurvePrivateKey):
        curve = _curve_name(key.curve)
        scalar = key.private_numbers().private_value.to_bytes(bare.SECRET_SIZES[curve])
        return bare.check_pair(bare.private_key(curve, scalar), public_from(key.public_key()))
    if isinstance(key, rsa.RSAPrivateKey):
        return our_rsa.from_library(key)
    raise unsupported(key)


def public_to(key: PublicKey) -> LibraryPublic:
    if key.curve == "Ed25519":
        return ed25519.Ed25519PublicKey.from_public_bytes(key.to_raw())
    if key.curve is not None:
        point = bare.public_bytes(key)
        return ec.EllipticCurvePublicKey.from_encoded_point(CURVES[key.curve], point)
    loaded = serialization.load_der_public_key(key.to_raw())
    assert isinstance(loaded, rsa.RSAPublicKey)
    return loaded


def private_to(key: PrivateKey) -> LibraryPrivate:
    curve, secret = key.public_key.curve, bare.private_bytes(key)
    if curve == "Ed25519":
        return ed25519.Ed25519PrivateKey.from_private_bytes(secret)
    if curve is not None:
        return ec.derive_private_key(int.from_bytes(secret), CURVES[curve])
    # Checked when it became our key.
    loaded = serialization.load_der_private_key(secret, None, unsafe_skip_rsa_key_validation=True)
    assert isinstance(loaded, rsa.RSAPrivateKey)
    return loaded
