import contextlib
import time

import httpx
import pytest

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
