"""Open paths, the peer as a dependency, and the recipe in the manual."""

import re
import subprocess
import sys
from http.client import HTTPConnection
from pathlib import Path
from typing import Annotated
from urllib.parse import unquote

import httpx
import pytest
from fastapi import Depends, FastAPI, WebSocket
from hypothesis import given
from hypothesis import strategies as st

from p2pident import PeerId, errors
from p2pident.formats import load_key
from p2pident.http import PeerIdAuthMiddleware, current_peer
from p2pident.http.open_paths import OpenPaths
from tests.http.servers import listen
from tests.http.test_deployments import CLIENT, SERVER, check
from tests.http.test_middleware import HOST, ask, guard, token_for
from tests.support import ROOT, id_of

OPEN = ["/health", "/a/b", "/docs/*"]


def status_of(site, target):
    """The standard library sends a path just as it is written."""
    connection = HTTPConnection(site.host, timeout=60)
    connection.request("GET", target)
    with connection.getresponse() as response:
        connection.close()
        return response.status


def test_which_paths_are_open(any_site):
    site = any_site.guard(SERVER, open_paths=OPEN)
    opened = ["/health", "/health?a=/../%2f", "/h%65alth", "/a/b", "/docs/", "/docs/a/b%20c.css"]
    closed = """
        / /health/ /healthy /HEALTH /health/a /health%0a /health%00 /health;a /health%3fa //health
        /a /a%2Fb /a/./b /docs /docsa /docs%2fa /docs/a%2fb /docs//a /secret?/docs/ /secret/docs/a
        /docs/.. /docs/../secret /docs/%2e%2e/secret /docs/.%2E/secret /docs/..%2fsecret
        /docs/%252e%252e/secret /docs/..;/secret /docs/..%5csecret /docs/..\\secret /docs/..%20/a
        /docs/..%09/a /secret/../health /secret/../docs/a
    """.split()  # noqa: SIM905
    assert [each for each in opened if status_of(site, each) != 200] == []
    assert [each for each in closed if status_of(site, each) != 401] == []
    assert len(site.app.seen) == len(opened)


@pytest.mark.parametrize(
    ("root", "path", "status"),
    [
        ("/api", "/api/health", 200),
        ("/api", "/health", 200),  # from a server that has already taken the root off
        ("/docs", "/docs/secret", 401),
        ("/docs", "/docs/docs/a", 200),
        ("/api", "/api/api/health", 401),
        ("/hea", "/health", 200),
        ("/health", "/health", 401),
        ("", "/api/health", 401),
    ],
)
async def test_paths_are_the_applications_own(root, path, status):
    assert (await ask(guard(open_paths=OPEN), root_path=root, path=path)).status == status


pieces = ["/", "/", "docs", "secret", ".", "..", "%2e", "%2f", "%25", "2e", "\\", ";", "%09", " "]


@given(st.lists(st.sampled_from(pieces), max_size=8))
def test_no_open_path_resolves_to_a_closed_one(parts):
    raw = "/docs/" + "".join(parts)
    if OpenPaths(OPEN).match({"path": unquote(raw), "raw_path": raw.encode()}):
        decoded = unquote(unquote(raw)).replace("\\", "/")
        assert ".." not in [segment.partition(";")[0].strip() for segment in decoded.split("/")]


async def test_a_health_check_by_address():
    app = guard(open_paths=OPEN)
    for sent in ((), ("Basic YQ==",)):
        answer = await ask(app, *sent, path="/health", scheme="http", hosts=["192.0.2.2:80"])
        assert (answer.status, '"None"' in answer.text) == (200, True)
        assert b"cache-control" not in answer.headers


async def test_a_proof_on_an_open_path_is_checked_as_anywhere():
    app = guard(open_paths=OPEN)
    assert (await ask(app, await token_for(guard()), path="/health")).status == 401
    assert (await ask(app, await token_for(app), path="/health", scheme="http")).status == 400
    assert len(app.app.seen) == 1


def test_a_client_on_an_open_path(site, connect):
    url = site.guard(SERVER, open_paths=OPEN, admit=[CLIENT.peer_id]).url
    check(connect(CLIENT).get(f"{url}/health"))
    stranger = connect(SERVER)
    for _ in range(2):
        result = stranger.get(f"{url}/health")
        assert (result.status, '"None"' in result.text, result.peer_id) == (
            200,
            True,
            SERVER.peer_id,
        )
    assert stranger.get(url).status == 403


@pytest.mark.parametrize(
    "paths",
    [
        "/health",
        None,
        *([each] for each in ("a", "/a*", "/*/a", "/a/../b", "/{id}", "/a%20", b"/")),
    ],
)
def test_bad_open_paths(paths):
    with pytest.raises(errors.InvalidArgument, match="open_paths"):
        guard(open_paths=paths)


def service():
    app = FastAPI()

    @app.get("/")
    @app.get("/health")
    def who(peer: Annotated[PeerId | None, Depends(current_peer)]):
        return [type(peer).__name__, str(peer)]

    @app.websocket("/")
    async def greet(websocket: WebSocket, peer: Annotated[PeerId, Depends(current_peer)]):
        await websocket.accept()
        await websocket.send_text(str(peer))

    return app


def test_a_route_gets_the_peer(site, connect):
    site.front = app = service()
    app.add_middleware(PeerIdAuthMiddleware, SERVER, hostnames=[site.host], open_paths=OPEN)
    # A query parameter of the same name must not stand in for the proof.
    query = {"peer": str(SERVER.peer_id), "connection": "a"}
    assert connect(CLIENT).get(site.url, params=query).text == f'["PeerId","{CLIENT.peer_id}"]'
    assert status_of(site, "/health") == 200
    assert "parameters" not in app.openapi()["paths"]["/"]["get"]


async def test_a_websocket_route_gets_the_peer():
    app = guard()
    token, app.app = await token_for(app), service()
    assert (await ask(app, token, type="websocket", scheme="wss")).text.startswith("12D3KooW")


async def test_the_dependency_without_the_middleware():
    async with httpx.AsyncClient(transport=httpx.ASGITransport(service())) as client:
        with pytest.raises(errors.InvalidArgument, match="add_middleware"):
            await client.get(f"https://{HOST}/")


@pytest.fixture
def recipe(tmp_path, monkeypatch):
    """Saves the manual's two programs, with another port, and runs the service. Gives its URL."""
    with listen() as listener:
        port = str(listener.getsockname()[1])
    page = (ROOT / "docs/http.md").read_text(encoding="utf-8").replace("8000", port)
    blocks = re.findall(r"(?ms)^```python\n(.*?)^```", page)
    for name, block in zip(("service.py", "client.py"), blocks, strict=True):
        (tmp_path / name).write_text(block)
    monkeypatch.chdir(tmp_path)
    monkeypatch.setenv("no_proxy", "127.0.0.1")
    with subprocess.Popen([sys.executable, "service.py"], stderr=subprocess.PIPE) as process:
        try:
            assert any(b"Uvicorn running" in line for line in process.stderr)
            yield f"http://127.0.0.1:{port}"
        finally:
            process.kill()


def test_the_manuals_recipe_as_pasted(recipe, client):
    def id_in(name):
        return id_of(load_key(Path(name).read_bytes()))

    command = [sys.executable, "client.py", str(id_in("service.key"))]
    printed = subprocess.check_output(command, text=True, timeout=120)
    assert printed == f"{id_in('service.key')} says hello, {id_in('client.key')}\n"

    for path in ("/health", "/docs", "/openapi.json"):
        assert client.get(recipe + path).status_code == 200
    origin = {"Origin": "https://app.example.com"}
    preflight = {
        "Access-Control-Request-Method": "POST",
        "Access-Control-Request-Headers": "authorization, content-type",
    }
    assert client.options(f"{recipe}/greet", headers=origin | preflight).status_code == 200
    refused = client.post(f"{recipe}/greet", headers=origin)
    assert refused.status_code == 401
    assert "WWW-Authenticate" in refused.headers["access-control-expose-headers"]
