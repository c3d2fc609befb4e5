import ssl
import time

import httpx
import pytest

from tests.http.servers import SERVERS, running

_TLS = ssl.create_default_context()  # slow to make, so made once
CLIENT_OPTIONS = {"verify": _TLS, "trust_env": False, "timeout": 60, "follow_redirects": True}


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


@pytest.fixture
def wait(monkeypatch):
    """Moves the wall clock on by some seconds."""

    def wait(seconds):
        clock = time.time
        monkeypatch.setattr(time, "time", lambda: clock() + seconds)

    return wait
