"""The libp2p TLS certificate: self-signed, with an identity's signature over its key inside."""

import os
from collections.abc import Collection
from datetime import UTC, datetime, timedelta
from typing import NamedTuple

from cryptography import exceptions, x509
from cryptography.hazmat.primitives import hashes, serialization
from cryptography.hazmat.primitives.asymmetric import ec
from cryptography.hazmat.primitives.asymmetric.types import CertificatePublicKeyTypes
from cryptography.hazmat.primitives.serialization import Encoding

from p2pident._protocols.per_signer import cached
from p2pident._protocols.proof import VerifiedPeer, check_proof
from p2pident._wire import der as asn1
from p2pident.errors import InvalidArgument, InvalidCertificate, LimitExceeded
from p2pident.ids import PeerId
from p2pident.keys import KeyType, Signer
from p2pident.keys.preload import load_algorithms
from p2pident.keys.secret import as_bytes

# A handshake with the largest identity key, RSA of 8,192 bits, takes under 8 KiB.
MAX_HANDSHAKE_SIZE = 64 * 1024

_EXTENSION = x509.ObjectIdentifier("1.3.6.1.4.1.53594.1.1")
_SIGNED_PREFIX = b"libp2p-tls-handshake:"
_UNDERSTOOD = {
    _EXTENSION,
    x509.BasicConstraints.oid,
    x509.KeyUsage.oid,
    x509.ExtendedKeyUsage.oid,
    x509.SubjectAlternativeName.oid,
}
# OpenSSL's own default. A megabyte of tiny extensions would take half a second to read.
_MAX_SIZE = 100 * 1024
# Both as go-libp2p has them.
_CLOCK_SKEW, _LIFETIME = timedelta(hours=1), timedelta(days=100 * 365)
# A node's own certificate lasts as long as its process, during which the clock may be set back. So
# it is valid from a fixed date, the one that rust-libp2p uses.
_LONG_AGO = datetime(1975, 1, 1, tzinfo=UTC)
_PARSE_ERRORS = (
    ValueError,
    TypeError,
    KeyError,
    exceptions.UnsupportedAlgorithm,
    exceptions.InternalError,
    x509.InvalidVersion,
    x509.DuplicateExtension,
    x509.UnsupportedGeneralNameType,
)


class TlsCertificate(NamedTuple):
    """A certificate and its key, as pyOpenSSL and aioquic take them.

    Whoever holds the pair can pass for the signer until it expires, so keep it in memory.
    """

    certificate: x509.Certificate
    private_key: ec.EllipticCurvePrivateKey

    @property
    def der(self) -> bytes:
        return self.certificate.public_bytes(Encoding.DER)

    @property
    def certificate_pem(self) -> bytes:
        return self.certificate.public_bytes(Encoding.PEM)

    @property
    def private_key_pem(self) -> bytes:
        """The certificate's own key, unencrypted."""
        pkcs8 = serialization.PrivateFormat.PKCS8
        return self.private_key.private_bytes(Encoding.PEM, pkcs8, serialization.NoEncryption())


def _signed_message(key: CertificatePublicKeyTypes) -> bytes:
    spki = serialization.PublicFormat.SubjectPublicKeyInfo
    return _SIGNED_PREFIX + key.public_bytes(Encoding.DER, spki)


def create_certificate(signer: Signer, *, lifetime: timedelta = _LIFETIME) -> TlsCertificate:
    """Make a libp2p certificate on a fresh P-256 key.

    Args:
        signer: The identity that the certificate stands for. It signs once.
        lifetime: How long the certificate is valid, from now.

    Returns:
        The certificate and its own private key.

    Raises:
        InvalidArgument: The lifetime is not above zero, or is past 100 years.
    """
    if not timedelta(0) < lifetime <= _LIFETIME:
        raise InvalidArgument(
            "a certificate's lifetime is out of range",
            "pass a `lifetime=` above zero and of at most 100 years",
        )
    now = datetime.now(UTC)
    return _create(signer, now - _CLOCK_SKEW, now + lifetime)


def _create(signer: Signer, not_before: datetime, not_after: datetime) -> TlsCertificate:
    key = ec.generate_private_key(ec.SECP256R1())
    signed_key = asn1.encode(
        asn1.SEQUENCE,
        asn1.encode(asn1.OCTET_STRING, signer.public_key.to_protobuf()),
        asn1.encode(asn1.OCTET_STRING, signer.sign(_signed_message(key.public_key()))),
    )
    # RFC 5280 wants a name, and libp2p has no use for one.
    name = x509.Name([x509.NameAttribute(x509.NameOID.SERIAL_NUMBER, os.urandom(8).hex())])
    builder = (
        x509.CertificateBuilder()
        .serial_number(x509.random_serial_number())
        .subject_name(name)
        .issuer_name(name)
        .public_key(key.public_key())
        .not_valid_before(not_before)
        .not_valid_after(not_after)
        # Not critical, or a TLS library would refuse it before we could look.
        .add_extension(x509.UnrecognizedExtension(_EXTENSION, signed_key), critical=False)
    )
    return TlsCertificate(builder.sign(key, hashes.SHA256()), key)


def certificate_for(signer: Signer) -> TlsCertificate:
    """The one certificate that the signer shows on TLS and QUIC. The first call signs."""
    load_algorithms()  # so that checking a peer imports nothing
    return cached(
        signer, "certificate", lambda: _create(signer, _LONG_AGO, datetime.now(UTC) + _LIFETIME)
    )


def handshake_too_large(limit: int = MAX_HANDSHAKE_SIZE) -> LimitExceeded:
    return LimitExceeded(
        f"the peer's TLS handshake is past the limit of {limit:,} bytes", "do not trust this peer"
    )


def check_chain_length(length: int) -> None:
    if length != 1:
        raise InvalidCertificate(
            f"the peer sent {length or 'no'} certificates, and libp2p allows exactly one",
            "check that the peer is a libp2p node",
        )


def _refused(cause: str, remedy: str = "do not trust this peer") -> InvalidCertificate:
    return InvalidCertificate(f"the peer's certificate {cause}", remedy)


def _check_validity(certificate: x509.Certificate, now: datetime) -> None:
    if now < (start := certificate.not_valid_before_utc):
        raise _refused(f"is not valid before {start}", "check the clocks of both ends")
    if now > (end := certificate.not_valid_after_utc):
        raise _refused(f"expired at {end}", "check the clocks, or have the peer make a new one")


def _check_self_signature(certificate: x509.Certificate) -> None:
    if isinstance(certificate.signature_hash_algorithm, hashes.SHA1 | hashes.MD5):
        raise _refused("is signed with a broken hash")
    if certificate.issuer != certificate.subject:
        raise _refused("is not self-signed")
    fields = asn1.sequence(certificate.public_bytes(Encoding.DER))
    _body, _algorithm = fields.enter(), fields.enter()
    fields.bits()  # cryptography overlooks a signature that is not whole bytes
    try:
        certificate.verify_directly_issued_by(certificate)
    except exceptions.InvalidSignature:
        raise _refused("has a self-signature that does not verify") from None


def _signed_key(certificate: x509.Certificate) -> tuple[bytes, bytes]:
    found = None
    for extension in certificate.extensions:
        if extension.critical and extension.oid not in _UNDERSTOOD:
            raise _refused(f"has an unknown critical extension, {extension.oid.dotted_string}")
        if extension.oid == _EXTENSION:
            found = extension.value.public_bytes()
    if found is None or certificate.version is not x509.Version.v3:  # no other has extensions
        raise _refused("has no libp2p extension", "check that the peer is a libp2p node")
    fields = asn1.sequence(found)
    return fields.read(asn1.OCTET_STRING), fields.read(asn1.OCTET_STRING)


def verify_certificate(
    der: bytes,
    expect: PeerId | str | None = None,
    *,
    allowed_types: Collection[KeyType] | None = None,
    now: datetime | None = None,
) -> VerifiedPeer:
    """Check the one certificate that a peer sent, by every rule of the libp2p TLS specification.

    It proves a peer only once TLS has shown that the peer holds the certificate's key.

    Args:
        der: The certificate, as DER.
        expect: The peer that it must belong to, if any.
        allowed_types: The types of identity key to accept; by default, all.
        now: The time at which it must be valid; by default, the present.

    Returns:
        The peer whose identity key signed the certificate's key.

    Raises:
        LimitExceeded: It is larger than 100 KiB.
        InvalidCertificate: It does not parse, is not valid now or breaks another rule.
        MalformedMessage: The identity key inside does not parse.
        KeyTypeNotAllowed: The identity key's type is not among `allowed_types`.
        InvalidSignature: The identity key did not sign the certificate's key.
        PeerIdMismatch: It belongs to another peer than `expect`.
    """
    data, now = as_bytes(der), (now or datetime.now(UTC)).astimezone(UTC)
    if len(data) > _MAX_SIZE:
        raise LimitExceeded(
            f"the peer's certificate is past the limit of {_MAX_SIZE:,} bytes", "do not trust it"
        )
    try:
        certificate = x509.load_der_x509_certificate(data)
        _check_validity(certificate, now)
        _check_self_signature(certificate)
        key, signature = _signed_key(certificate)
        message = _signed_message(certificate.public_key())
    except InvalidCertificate:
        raise
    except _PARSE_ERRORS:
        raise _refused("does not parse", "pass exactly one certificate, as DER") from None
    return check_proof(key, message, signature, expect, allowed_types)
