"""Peer ID authentication over HTTP behind nginx, with and without its cache."""

import json

import httpx
import pytest
from starlette.responses import PlainTextResponse

from interop.nginx import nginx
from p2pident import PrivateKey
from tests.http.clients import TLS
from tests.http.conftest import connect, wait  # noqa: F401
from tests.http.servers import listen, running
from tests.http.test_deployments import CLIENT, SERVER, changes, check
from tests.support import id_of

# ruff: noqa: F811

CONFIG = """
proxy_cache_path cache keys_zone=responses:1m;
proxy_cache %(cache)s;
proxy_cache_valid any 10m;
proxy_set_header Host $http_host;
client_max_body_size 10m;
server {
    listen %(host)s;
    add_header X-Cache $upstream_cache_status always;
    location / { proxy_pass %(upstream)s; }
    location /cors {
        if ($request_method = OPTIONS) { return 204; }
        proxy_pass %(upstream)s;
    }
    location /sticky {
        add_header Set-Cookie "worker=b; Path=/" always;
        if ($cookie_worker = b) { proxy_pass %(second)s; }
        proxy_pass %(upstream)s;
    }
}
"""


@pytest.fixture(scope="module")
def workers():
    with running("uvicorn") as first, running("uvicorn") as second:
        yield first, second


@pytest.fixture(params=[False, True], ids=["plain", "caching"])
def caches(request):
    return request.param


@pytest.fixture
def site(workers):
    return workers[0]


@pytest.fixture
def url(workers, caches, tmp_path):
    """Of a new nginx in front of the workers, which share a key but no secret."""
    with listen() as listener:
        host = f"127.0.0.1:{listener.getsockname()[1]}"
        first, second = (each.guard(SERVER, hostnames=[host]).url for each in workers)
        cache = "responses" if caches else "off"
        values = {"host": host, "upstream": first, "second": second, "cache": cache}
        with nginx(CONFIG % values, listener, tmp_path):
            yield f"http://{host}"


def greet_with(site, headers):
    async def greet(scope, receive, send):
        await PlainTextResponse(str(scope["peer_id"]), headers=headers)(scope, receive, send)

    site.front.app = greet


def as_a_stranger(url):
    return httpx.get(url, trust_env=False, verify=TLS, timeout=60)


@pytest.mark.parametrize("headers", [{}, {"Cache-Control": "max-age=600"}], ids=len)
def test_no_peer_gets_anothers_response(url, site, connect, headers):
    greet_with(site, headers)
    for key in (CLIENT, PrivateKey.generate()):
        client = connect(key, expect=SERVER.peer_id)
        assert [client.get(url).text for _ in range(2)] == [str(id_of(key))] * 2
    first, second = as_a_stranger(url), as_a_stranger(url)
    assert first.status_code == 401
    assert first.headers["www-authenticate"] != second.headers["www-authenticate"]


@pytest.mark.parametrize(
    "headers", [{}, {"X-Accel-Expires": "600"}, {"Expires": "Fri, 01 Jan 2100 00:00:00 GMT"}]
)
def test_a_public_response_is_cached_but_never_with_a_token(url, site, connect, caches, headers):
    greet_with(site, headers | {"Cache-Control": "public, max-age=600"})
    client = connect(CLIENT)
    assert "authentication-info" in client.get(url).headers
    assert as_a_stranger(url).status_code == 401
    client.get(url)
    shared = as_a_stranger(url)
    assert (shared.status_code, shared.headers.get("x-cache")) == (
        (200, "HIT") if caches else (401, None)
    )
    assert "authentication-info" not in shared.headers
    # The cache answers a new client's first probe too.
    assert connect(PrivateKey.generate()).get(url).peer_id == SERVER.peer_id


def test_nginx_answers_options_itself(url, site, connect):
    check(connect(CLIENT, expect=SERVER.peer_id).post(f"{url}/cors", b"a"), "a")
    assert changes(site) == [("POST", "/cors", b"a")]


def test_a_cookie_chooses_the_worker(url, workers, connect):
    """The first probe has no cookie yet, so here the workers need one secret."""
    for each in workers:
        each.guard(SERVER, hostnames=[url.removeprefix("http://")], secret=bytes(32))
    check(connect(CLIENT).post(f"{url}/sticky", b"a"), "a")
    assert [each.credentials() for each in workers] == [["opening"], ["answer"]]


@pytest.mark.parametrize("path", ["/", "/cors"])
def test_an_upload_that_outlasts_a_challenge(url, connect, wait, path):
    def slowly():
        yield b"a" * 100_000
        wait(600)
        yield b"b"

    result = connect(CLIENT, expect=SERVER.peer_id).post(url + path, slowly())
    check(result, "a" * 100_000 + "b")


def test_gos_client(url, site, go):
    key = PrivateKey.generate()
    go.call("http_client", private_key=key.to_protobuf())
    for _ in range(2):
        reply = go.call("http_post", address=f"{url}/cors", text="a")
        assert json.loads(reply["text"]) == {"peer_id": str(id_of(key)), "body": "a"}
    assert site.credentials() == ["opening", "answer", "token"]
