"""Two layers talking to each other in memory."""

import functools
import ssl
import tempfile
from datetime import UTC, datetime, timedelta
from pathlib import Path

from cryptography import x509
from cryptography.hazmat.primitives import hashes
from cryptography.hazmat.primitives.asymmetric import ec

from p2pident.handshake import TlsCertificate


def feed(layer, data, step=None):
    """What `layer` makes of `data`, given in pieces of `step` bytes that are only lent to it."""
    output = []
    for start in range(0, len(data), step or len(data) or 1):
        piece = bytearray(data[start : start + (step or len(data))])
        layer.receive(memoryview(piece), output)
        piece[:] = bytes(len(piece))
    assert all(type(each) is bytes and each for each in output)
    return b"".join(output)


def shake_hands(first, second, step=None):
    for _ in range(3):
        assert feed(second, first.data_to_send(), step) == b""
        assert feed(first, second.data_to_send(), step) == b""
    return first, second


@functools.cache
def web_certificate():
    key, now = ec.generate_private_key(ec.SECP256R1()), datetime.now(UTC)
    name = x509.Name.from_rfc4514_string("CN=node.test")
    builder = x509.CertificateBuilder(name, name, key.public_key(), 1, now, now + timedelta(days=9))
    builder = builder.add_extension(x509.SubjectAlternativeName([x509.DNSName("node.test")]), False)
    return TlsCertificate(builder.sign(key, hashes.SHA256()), key)


@functools.cache
def web_contexts():
    """A client's context, and that of a server whose certificate for node.test it trusts."""
    pair = web_certificate()
    client, server = map(ssl.SSLContext, (ssl.PROTOCOL_TLS_CLIENT, ssl.PROTOCOL_TLS_SERVER))
    client.load_verify_locations(cadata=pair.der)
    with tempfile.TemporaryDirectory() as folder:
        (path := Path(folder, "web.pem")).write_bytes(pair.certificate_pem + pair.private_key_pem)
        server.load_cert_chain(path)
    return client, server
