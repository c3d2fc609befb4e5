from datetime import UTC, datetime, timedelta

import pytest
from cryptography import x509
from cryptography.hazmat.primitives import hashes
from cryptography.hazmat.primitives.asymmetric import ec
from cryptography.hazmat.primitives.serialization import Encoding

from p2pident import InvalidSignature, KeyType, P2PIdentError, errors
from p2pident._wire import der as asn1
from p2pident.handshake import VerifiedPeer, create_certificate, verify_certificate
from tests.support import flip, id_of, key_of

KEY = key_of("ed25519")
GOOD, GOOD_KEY = create_certificate(KEY)
(PROOF,) = (extension.value for extension in GOOD.extensions)
UNKNOWN = x509.UnrecognizedExtension(x509.ObjectIdentifier("1.2.3.4"), b"\5\0")
STRANGER = ec.generate_private_key(ec.SECP256R1())


def rebuilt(extensions=((PROOF, False),), key=GOOD_KEY, signer=None, issuer=GOOD.subject):
    builder = x509.CertificateBuilder(
        issuer, GOOD.subject, key.public_key(), 1, datetime(2020, 1, 1), datetime(2200, 1, 1)
    )
    for value, critical in extensions:
        builder = builder.add_extension(value, critical)
    return builder.sign(signer or key, hashes.SHA256()).public_bytes(Encoding.DER)


def test_round_trip(key):
    first, second = create_certificate(key), create_certificate(key)
    assert verify_certificate(first.der, id_of(key)) == VerifiedPeer(id_of(key), key.public_key)
    assert first.private_key_pem != second.private_key_pem
    with pytest.raises(errors.PeerIdMismatch):
        verify_certificate(first.der, "Qm" + "a" * 44)
    with pytest.raises(errors.KeyTypeNotAllowed):
        verify_certificate(first.der, allowed_types=set(KeyType) - {key.key_type})


def test_the_validity_period():
    der, now = create_certificate(KEY, lifetime=timedelta(days=1)).der, datetime.now(UTC)
    with pytest.raises(errors.InvalidCertificate, match="expired"):
        verify_certificate(der, now=now + timedelta(days=2))
    with pytest.raises(errors.InvalidCertificate, match="not valid before"):
        verify_certificate(der, now=now - timedelta(days=1))


@pytest.mark.parametrize("extensions", [[(PROOF, True)], [(PROOF, False), (UNKNOWN, False)]])
def test_extensions_that_are_allowed(extensions):
    assert verify_certificate(rebuilt(extensions)).peer_id == id_of(KEY)


@pytest.mark.parametrize(
    ("der", "message"),
    [
        (rebuilt([(PROOF, False), (UNKNOWN, True)]), "unknown critical extension"),
        (rebuilt([]), "no libp2p extension"),
        (rebuilt([(x509.UnrecognizedExtension(PROOF.oid, b"\5\0"), False)]), "does not parse"),
        (rebuilt(signer=STRANGER), "self-signature"),
        (rebuilt(issuer=x509.Name.from_rfc4514_string("CN=other")), "not self-signed"),
        (rebuilt() + rebuilt(), "exactly one"),
    ],
    ids=lambda value: value if isinstance(value, str) else "",
)
def test_each_rule(der, message):
    with pytest.raises(errors.InvalidCertificate, match=message):
        verify_certificate(der)


def test_the_size_limit():
    def padded(size):
        return rebuilt(
            [(PROOF, False), (x509.UnrecognizedExtension(UNKNOWN.oid, bytes(size)), False)]
        )

    assert verify_certificate(padded(101_000)).peer_id == id_of(KEY)
    with pytest.raises(errors.LimitExceeded, match="102,400"):
        verify_certificate(padded(102_400))


def test_version_1_has_no_extensions():
    fields = asn1.sequence(rebuilt())
    body, algorithm = fields.read(asn1.SEQUENCE), fields.read(asn1.SEQUENCE)
    body = asn1.encode(asn1.SEQUENCE, body.removeprefix(b"\xa0\3\2\1\2"))
    signature = asn1.encode(asn1.BIT_STRING, b"\0", GOOD_KEY.sign(body, ec.ECDSA(hashes.SHA256())))
    der = asn1.encode(asn1.SEQUENCE, body, asn1.encode(asn1.SEQUENCE, algorithm), signature)
    with pytest.raises(errors.InvalidCertificate, match="no libp2p extension"):
        verify_certificate(der)


def test_the_extension_cannot_move_to_another_key():
    with pytest.raises(InvalidSignature):
        verify_certificate(rebuilt(key=STRANGER))


@pytest.mark.filterwarnings("ignore::UserWarning")
def test_no_altered_byte_passes():
    der = GOOD.public_bytes(Encoding.DER)
    for index in range(len(der)):
        with pytest.raises(P2PIdentError):
            verify_certificate(flip(der, index))
