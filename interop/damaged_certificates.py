"""TLS certificates that are damaged first and self-signed after, as requests to a peer."""

import functools
from datetime import datetime
from random import Random
from typing import Any

from cryptography import x509
from cryptography.hazmat.primitives import hashes, serialization
from cryptography.hazmat.primitives.asymmetric import ec, padding
from cryptography.hazmat.primitives.serialization import Encoding, PublicFormat

from interop.damaged_proofs import KEYS, any_key, seldom
from interop.mutation import Request, mutate, mutate_der
from p2pident import PrivateKey
from p2pident._wire import der
from p2pident.formats import dump_key

NAME = x509.Name.from_rfc4514_string("CN=peer")
LIBP2P = x509.ObjectIdentifier("1.3.6.1.4.1.53594.1.1")
POLICY = x509.CertificatePolicies([x509.PolicyInformation(x509.ObjectIdentifier("1.2.3"), None)])
_USAGES = x509.ExtendedKeyUsageOID
_EXTRAS = [
    x509.BasicConstraints(ca=False, path_length=None),
    x509.KeyUsage(True, *[False] * 8),
    x509.ExtendedKeyUsage([_USAGES.SERVER_AUTH, _USAGES.CLIENT_AUTH]),
    x509.SubjectAlternativeName([x509.DNSName("localhost")]),
    x509.SubjectKeyIdentifier(b"key"),
    POLICY,
    x509.UnrecognizedExtension(x509.ObjectIdentifier("1.2.3.4"), b"\5\0"),
]
_SCHEMES = {
    "ed25519": (),
    "rsa": (padding.PKCS1v15(), hashes.SHA256()),
    **dict.fromkeys(("p256", "p384"), (ec.ECDSA(hashes.SHA256()),)),
}


@functools.cache
def _tls_key(kind: str) -> Any:
    return serialization.load_pem_private_key(dump_key(KEYS[kind], "pem"), None)


@functools.cache
def certificate(
    key: PrivateKey, kind: str = "p256", extra: x509.ExtensionType | None = None, critical: int = 0
) -> x509.Certificate:
    """A sound one, on a TLS key of this kind. `critical` counts extensions, from the first."""
    tls_key = _tls_key(kind)
    spki = tls_key.public_key().public_bytes(Encoding.DER, PublicFormat.SubjectPublicKeyInfo)
    proof = (key.public_key.to_protobuf(), key.sign(b"libp2p-tls-handshake:" + spki))
    proof = der.encode(der.SEQUENCE, *(der.encode(der.OCTET_STRING, part) for part in proof))
    builder = x509.CertificateBuilder(
        NAME, NAME, tls_key.public_key(), 77, datetime(2020, 1, 1), datetime(2200, 1, 1)
    )
    for index, value in enumerate(filter(None, [extra, x509.UnrecognizedExtension(LIBP2P, proof)])):
        builder = builder.add_extension(value, index < critical)
    return builder.sign(tls_key, None if kind == "ed25519" else hashes.SHA256())


def signed_again(original: x509.Certificate, body: bytes, kind: str = "p256") -> bytes:
    fields = der.sequence(original.public_bytes(Encoding.DER))
    _body, algorithm = fields.read(der.SEQUENCE), fields.read(der.SEQUENCE)
    signature = der.encode(der.BIT_STRING, b"\0", _tls_key(kind).sign(body, *_SCHEMES[kind]))
    return der.encode(der.SEQUENCE, body, der.encode(der.SEQUENCE, algorithm), signature)


def damaged_certificate(random: Random) -> Request:
    kind = random.choice([*_SCHEMES, *["p256"] * 20])
    extra, critical = random.choice([None, *_EXTRAS]), random.choice([0, 0, 0, 1, 2])
    original = certificate(any_key(random), kind, extra, critical)
    body = original.tbs_certificate_bytes
    if seldom(random):  # the issuer and the subject change alike, or we would stop at those
        body = der.Reader(body).read(der.SEQUENCE)
        name = NAME.public_bytes()
        body = der.encode(der.SEQUENCE, body.replace(name, mutate_der(random, name)))
    elif not seldom(random):
        body = mutate_der(random, body)
    data = signed_again(original, body, kind)
    if body == original.tbs_certificate_bytes:
        data = random.choice([mutate, mutate_der])(random, data)
    return {"certificate": data}
