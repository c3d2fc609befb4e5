"""tls: the node's own certificate, read rule by rule, so that a failure names its rule."""

import contextlib
from collections.abc import Iterator
from datetime import UTC, datetime

from cryptography import exceptions, x509
from cryptography.hazmat.primitives.asymmetric import rsa
from cryptography.hazmat.primitives.serialization import Encoding, PublicFormat

from p2pident._wire import der
from p2pident.conformance.case import MUST, SHOULD, Case, Failed, Inconclusive
from p2pident.conformance.certificates import LIBP2P_EXTENSION, PREFIX, spki
from p2pident.conformance.node import Node
from p2pident.conformance.proofs import expect_canonical, expect_id, expect_signature, read_key
from p2pident.conformance.script import Observation
from p2pident.conformance.section import HONEST, Section
from p2pident.keys import KeyType

CASES: list[Case] = []
SPEC = "tls/tls.md#"
authentication = Section(
    CASES, "tls/peer-authentication", SPEC + "peer-authentication", security="tls"
)
extension = Section(
    CASES, "tls/public-key-extension", SPEC + "libp2p-public-key-extension", security="tls"
)
_UNIQUE_ID_TAGS = (0x81, 0x82)
_KEY_INDEX = 4  # among the sequences: algorithm, issuer, validity, subject, key


@contextlib.contextmanager
def _parsing() -> Iterator[None]:
    try:
        yield
    except exceptions.UnsupportedAlgorithm as error:
        raise Inconclusive(f"p2pident cannot check its certificate: {error}") from None
    except Exception as error:  # cryptography's errors of parsing have no common class
        raise Failed(f"its certificate does not parse: {error}") from None


async def handshake_of(node: Node) -> Observation:
    """What the node sent to an honest peer."""
    if (seen := await node.control()).certificates is None:
        raise Inconclusive(f"it did not finish its handshake: {seen}")
    return seen


async def _certificate(node: Node) -> x509.Certificate:
    if not (chain := (await handshake_of(node)).certificates):
        raise Failed("it sent no certificate")
    with _parsing():
        certificate = x509.load_der_x509_certificate(chain[0])
        # These are parsed when they are first asked for.
        _ = (
            certificate.extensions,
            certificate.public_key(),
            certificate.subject,
            certificate.issuer,
        )
        _ = certificate.not_valid_before_utc, certificate.not_valid_after_utc
    return certificate


def _fields(certificate: x509.Certificate) -> Iterator[tuple[int, bytes]]:
    fields = der.sequence(certificate.tbs_certificate_bytes)
    while (tag := fields.next_tag) is not None:
        yield tag, fields.read(tag)


async def _signed_key(node: Node) -> tuple[bytes, bytes]:
    values = {each.oid: each.value for each in (await _certificate(node)).extensions}
    if LIBP2P_EXTENSION not in values:
        raise Failed("its certificate has no libp2p extension")
    with _parsing():
        fields = der.sequence(values[LIBP2P_EXTENSION].public_bytes())
        return fields.read(der.OCTET_STRING), fields.read(der.OCTET_STRING)


@authentication.case(MUST, HONEST, "it sends exactly one certificate")
async def own_chain_is_one_certificate(node: Node) -> None:
    """A peer sends one self-signed certificate, and no chain."""
    if (count := len((await handshake_of(node)).certificates or ())) != 1:
        raise Failed(f"it sent {count} certificates")


@authentication.case(MUST, HONEST, "its certificate is valid now")
async def own_certificate_is_current(node: Node) -> None:
    """A certificate's NotBefore and NotAfter include the time at which it is received."""
    certificate = await _certificate(node)
    start, end = certificate.not_valid_before_utc, certificate.not_valid_after_utc
    if not start <= datetime.now(UTC) <= end:
        raise Failed(f"it is valid from {start} to {end}")


@authentication.case(MUST, HONEST, "its certificate is signed by the key in it")
async def own_self_signature_is_valid(node: Node) -> None:
    """A certificate is self-signed: it is its own issuer, and its own key signs it."""
    certificate = await _certificate(node)
    if certificate.issuer != certificate.subject:
        raise Failed("its issuer is not its subject, so it is not self-signed")
    try:
        certificate.verify_directly_issued_by(certificate)
    except exceptions.InvalidSignature:
        raise Failed("its self-signature does not verify") from None
    except (ValueError, TypeError, exceptions.UnsupportedAlgorithm) as error:
        raise Inconclusive(f"p2pident cannot check its self-signature: {error}") from None


@authentication.case(MUST, HONEST, "its certificate has no subjectUniqueId or issuerUniqueId")
async def own_certificate_has_no_unique_ids(node: Node) -> None:
    """A certificate leaves out the deprecated fields subjectUniqueId and issuerUniqueId."""
    for tag, value in _fields(await _certificate(node)):
        if tag in _UNIQUE_ID_TAGS:
            raise Failed(f"it has the unique ID {value.hex()}")


@authentication.case(SHOULD, HONEST, "its certificate key is not its identity key")
async def own_certificate_key_is_separate(node: Node) -> None:
    """A peer makes a key pair of its own for the certificate, apart from its identity key."""
    identity = read_key((await _signed_key(node))[0])
    key = (await _certificate(node)).public_key()
    encoded = spki(key)
    if identity.key_type is KeyType.SECP256K1:  # which libp2p spells as a compressed point
        with contextlib.suppress(ValueError, TypeError):
            encoded = key.public_bytes(Encoding.X962, PublicFormat.CompressedPoint)
    if encoded.endswith(identity.to_raw()):
        raise Failed("its certificate key is its identity key")


@authentication.case(SHOULD, HONEST, "its certificate key is not RSA")
async def own_certificate_key_is_not_rsa(node: Node) -> None:
    """A peer uses an RSA certificate key only if no elliptic curve is supported."""
    if isinstance((await _certificate(node)).public_key(), rsa.RSAPublicKey):
        raise Failed("it is RSA, though we offered elliptic curves")


@extension.case(MUST, HONEST, "the signature in its libp2p extension verifies")
async def own_signature_is_valid(node: Node) -> None:
    """The identity key signs "libp2p-tls-handshake:" and the certificate's SubjectPublicKeyInfo."""
    key, signature = await _signed_key(node)
    certificate = await _certificate(node)
    # A key has several spellings, and the signature may be over the certificate's or the usual one.
    as_sent = [value for tag, value in _fields(certificate) if tag == der.SEQUENCE][_KEY_INDEX]
    with contextlib.suppress(Failed):
        return expect_signature(
            read_key(key), PREFIX + der.encode(der.SEQUENCE, as_sent), signature
        )
    return expect_signature(read_key(key), PREFIX + spki(certificate.public_key()), signature)


@extension.case(MUST, HONEST, "its identity key is in the deterministic encoding")
async def own_key_is_canonical(node: Node) -> None:
    """A PublicKey protobuf has Type, then Data, with the shortest varints and no other field."""
    expect_canonical((await _signed_key(node))[0])


@extension.case(MUST, HONEST, "its identity key gives the peer ID in its address")
async def own_id_matches_address(node: Node) -> None:
    """A peer ID is the multihash of the encoded key: identity up to 42 bytes, else SHA-256."""
    expect_id(read_key((await _signed_key(node))[0]), node.peer_id)
