import contextlib
import datetime
import time

import httpx
import pytest
from cryptography import x509
from cryptography.hazmat.primitives import hashes, serialization
from cryptography.hazmat.primitives.asymmetric import ec

from tests.http.clients import CLIENTS, TLS
from tests.http.servers import SERVERS, running

CLIENT_OPTIONS = {"verify": TLS, "trust_env": False, "timeout": 60, "follow_redirects": True}


@pytest.fixture(scope="package")
def site():
    with running("uvicorn") as site:
        yield site


@pytest.fixture(scope="package")
def elsewhere():
    with running("uvicorn") as site:
        yield site


@pytest.fixture(scope="package", params=SERVERS)
def any_site(request):
    with running(request.param) as site:
        yield site


@pytest.fixture
def client():
    with httpx.Client(**CLIENT_OPTIONS) as client:
        yield client


@pytest.fixture(params=CLIENTS)
def connect(request):
    """Makes a client of each library in turn, from the arguments that they all take."""
    with contextlib.ExitStack() as stack:
        yield lambda *identity, **options: stack.enter_context(
            contextlib.closing(CLIENTS[request.param](*identity, **options))
        )


@pytest.fixture
def wait(monkeypatch):
    """Moves the wall clock on by some seconds."""

    def wait(seconds):
        clock = time.time
        monkeypatch.setattr(time, "time", lambda: clock() + seconds)

    return wait


@pytest.fixture(scope="package")
def pem(tmp_path_factory):
    key, now = ec.generate_private_key(ec.SECP256R1()), datetime.datetime.now(datetime.UTC)
    name, day = x509.Name.from_rfc4514_string("CN=localhost"), datetime.timedelta(days=1)
    builder = x509.CertificateBuilder(name, name, key.public_key(), 1, now - day, now + day)
    names = x509.SubjectAlternativeName([x509.DNSName("localhost")])
    certificate = builder.add_extension(names, False).sign(key, hashes.SHA256())
    as_pem, path = serialization.Encoding.PEM, tmp_path_factory.mktemp("tls") / "server.pem"
    plain = serialization.PrivateFormat.PKCS8, serialization.NoEncryption()
    path.write_bytes(certificate.public_bytes(as_pem) + key.private_bytes(as_pem, *plain))
    return str(path)
