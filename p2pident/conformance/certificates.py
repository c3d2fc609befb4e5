"""Building libp2p TLS certificates, valid and forged, for the live cases and the vectors alike."""

import os
from collections.abc import Callable, Sequence
from datetime import UTC, datetime, timedelta
from typing import Literal, NamedTuple

from cryptography import x509
from cryptography.hazmat.primitives.asymmetric import ec, ed25519, rsa
from cryptography.hazmat.primitives.asymmetric.types import CertificatePublicKeyTypes
from cryptography.hazmat.primitives.hashes import SHA256
from cryptography.hazmat.primitives.serialization import Encoding, PublicFormat

from p2pident._wire import der
from p2pident.keys import PrivateKey

CertificateKey = ec.EllipticCurvePrivateKey | ed25519.Ed25519PrivateKey | rsa.RSAPrivateKey
LIBP2P_EXTENSION = x509.ObjectIdentifier("1.3.6.1.4.1.53594.1.1")
PREFIX = b"libp2p-tls-handshake:"
KEY_KINDS: dict[str, Callable[[], CertificateKey]] = {
    "p256": lambda: ec.generate_private_key(ec.SECP256R1()),
    "p384": lambda: ec.generate_private_key(ec.SECP384R1()),
    "ed25519": ed25519.Ed25519PrivateKey.generate,
    "rsa": lambda: rsa.generate_private_key(65_537, 2048),
}
DAY = timedelta(days=1)
# In the arc that RFC 5612 keeps for examples.
_UNKNOWN = x509.UnrecognizedExtension(x509.ObjectIdentifier("1.3.6.1.4.1.32473.1"), b"\5\0")


class Credentials(NamedTuple):
    """The certificates that we present, and the key with which we sign the TLS handshake."""

    chain: Sequence[x509.Certificate]
    key: CertificateKey


def spki(key: CertificatePublicKeyTypes) -> bytes:
    return key.public_bytes(Encoding.DER, PublicFormat.SubjectPublicKeyInfo)


def signed_key(key: PrivateKey | bytes, signature: bytes) -> bytes:
    """The value of the libp2p extension."""
    encoded = key.public_key.to_protobuf() if isinstance(key, PrivateKey) else key
    return der.encode(
        der.SEQUENCE, *(der.encode(der.OCTET_STRING, x) for x in (encoded, signature))
    )


def valid_extension(key: PrivateKey, certificate_key: bytes) -> bytes:
    return signed_key(key, key.sign(PREFIX + certificate_key))


def issue(
    identity: PrivateKey,
    *,
    key_kind: str = "p256",
    extension: Callable[[PrivateKey, bytes], bytes] | None = valid_extension,
    critical: bool = False,
    unknown_extension: Literal["first", "last"] | None = None,
    unknown_is_critical: bool = False,
    valid_from: timedelta = -DAY,
    valid_until: timedelta = 100 * 365 * DAY,
) -> Credentials:
    """With no options, a valid certificate. Its times are from now.

    `extension` takes the identity key and the certificate key's SubjectPublicKeyInfo.
    """
    key, now = KEY_KINDS[key_kind](), datetime.now(UTC)
    name = x509.Name([x509.NameAttribute(x509.NameOID.SERIAL_NUMBER, os.urandom(8).hex())])
    times = now + valid_from, now + valid_until
    builder = x509.CertificateBuilder(name, name, key.public_key(), 1, *times)
    if unknown_extension == "first":
        builder = builder.add_extension(_UNKNOWN, unknown_is_critical)
    if extension is not None:
        value = extension(identity, spki(key.public_key()))
        builder = builder.add_extension(
            x509.UnrecognizedExtension(LIBP2P_EXTENSION, value), critical
        )
    if unknown_extension == "last":
        builder = builder.add_extension(_UNKNOWN, unknown_is_critical)
    return Credentials([builder.sign(key, None if key_kind == "ed25519" else SHA256())], key)
