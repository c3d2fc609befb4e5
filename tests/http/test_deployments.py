"""Every client, with what usually stands between it and the middleware."""

import itertools
import json

import pytest
from starlette.applications import Starlette
from starlette.middleware import Middleware
from starlette.requests import Request
from starlette.responses import PlainTextResponse, RedirectResponse, Response, StreamingResponse
from starlette.routing import Route

from p2pident import Identity, PrivateKey, errors
from p2pident.http import PeerIdAuthMiddleware
from tests.http.servers import answering, endless
from tests.support import id_of

SERVER, CLIENT = Identity(PrivateKey.generate()), Identity(PrivateKey.generate())
SAFE = ["OPTIONS", "HEAD", "GET"]
flows = pytest.mark.parametrize("server_starts", [False, True])


def check(result, body="", client=CLIENT, server=SERVER):
    assert json.loads(result.text) == {"peer_id": str(id_of(client)), "body": body}
    assert result.peer_id == id_of(server)


def changes(site):
    return [each for each in site.app.seen if each[0] not in SAFE]


@pytest.mark.parametrize("refused", [[], ["OPTIONS"], SAFE], ids=len)
@pytest.mark.parametrize("method", ["POST", "PUT", "DELETE"])
def test_a_server_without_authentication_changes_nothing(site, connect, method, refused):
    site.unguard().front = answering(refused, Response(status_code=405), site.app)
    with pytest.raises(errors.HandshakeError, match=f"answered {405 if refused else 200}"):
        connect(CLIENT).request(method, site.url, b"a", headers={"X-HTTP-Method-Override": "PUT"})
    assert changes(site) == []
    assert not any(b"x-http-method-override" in headers for headers in site.wire)


@flows
@pytest.mark.parametrize("status", [200, 204, 403, 404, 405])
def test_a_layer_that_answers_options_itself(site, connect, status, server_starts):
    site.guard(SERVER, server_starts=server_starts)
    site.front = answering(["OPTIONS"], Response(status_code=status), site.front)
    check(connect(CLIENT, expect=SERVER.peer_id).post(site.url, b"a"), "a")
    assert changes(site) == [("POST", "/", b"a")]


def test_a_layer_that_answers_with_an_endless_body(site, connect):
    site.front = answering(["OPTIONS"], StreamingResponse(endless()), site.guard(SERVER).front)
    check(connect(CLIENT).post(site.url, b"a"), "a")


def test_a_layer_that_redirects_before_the_middleware(site, connect):
    guarded = site.guard(SERVER).front

    async def front(scope, receive, send):
        await (RedirectResponse("/a/") if scope["path"] == "/a" else guarded)(scope, receive, send)

    site.front = front
    check(connect(CLIENT, expect=SERVER.peer_id).post(f"{site.url}/a", b"a"), "a")
    assert site.app.seen == [("POST", "/a/", b"a")]


@pytest.mark.parametrize("other_method", ["OPTIONS", "GET", None])
def test_middleware_on_single_routes(site, connect, other_method):
    async def echo(request):
        return PlainTextResponse(await request.body())

    guard = [Middleware(PeerIdAuthMiddleware, SERVER, hostnames=[site.host], secret=bytes(32))]
    routes = {"/": ["POST", other_method or "PUT"], "/auth": ["GET"]}
    site.front = Starlette(
        routes=[Route(path, echo, methods=each, middleware=guard) for path, each in routes.items()]
    )
    client = connect(CLIENT, expect=SERVER.peer_id)
    if other_method is None:
        with pytest.raises(errors.HandshakeError, match="challenge_path="):
            client.post(site.url, b"hello")
        client = connect(CLIENT, expect=SERVER.peer_id, challenge_path="/auth")
    assert client.post(site.url, b"hello").text == "hello"
    assert client.post(site.url, iter([b"again"])).text == "again"


@flows
@pytest.mark.parametrize("stale", ["", "; worker=gone"])
def test_sticky_load_balancing(site, connect, server_starts, stale):
    workers = {name: site.guard(SERVER, server_starts=server_starts).front for name in "ab"}
    turns = itertools.cycle(workers)

    async def balancer(scope, receive, send):
        name = Request(scope).cookies.get("worker")
        cookies = []
        if name not in workers:
            name = next(turns)
            cookies = [f"worker={name}; Path=/; HttpOnly", "other=1; Path=/elsewhere"]

        async def with_cookies(message):
            added = [(b"set-cookie", each.encode()) for each in cookies]
            await send({**message, "headers": [*message.get("headers", ()), *added]})

        await workers[name](scope, receive, with_cookies)

    site.front = balancer
    client = connect(CLIENT, expect=SERVER.peer_id)
    check(client.post(site.url, b"a", headers={"Cookie": f"mine=1{stale}"}), "a")
    assert site.wire[-1][b"cookie"] == b"mine=1; worker=a"
    check(client.get(site.url))
    assert site.credentials()[-1] == "token", "the session has kept the cookie"


@flows
@pytest.mark.parametrize("is_stream", [False, True])
def test_an_upload_that_a_proxy_buffers_for_longer_than_a_challenge_lasts(
    site, connect, wait, server_starts, is_stream
):
    guarded, body = site.guard(SERVER, server_starts=server_starts).front, b"a" * 200_000

    async def buffering(scope, receive, send):
        if scope["method"] == "POST":
            wait(1800)
        await guarded(scope, receive, send)

    site.front = buffering
    check(connect(CLIENT).post(site.url, iter([body]) if is_stream else body), body.decode())


@pytest.mark.parametrize("method", ["GET", "POST"])
def test_a_challenge_that_comes_with_a_204(site, connect, method):
    """As @libp2p/http with `requireAuth: false`, whose handlers' responses carry none."""
    guarded = site.guard(SERVER).front

    async def optional(scope, receive, send):
        async def as_204(message):
            challenge = [h for h in message.get("headers", ()) if h[0] == b"www-authenticate"]
            await send({**message, "status": 204, "headers": challenge, "body": b""})

        if site.credentials()[-1] != "opening":
            await guarded(scope, receive, send)
        elif scope["method"] == "OPTIONS":
            await guarded(scope, receive, as_204)
        else:
            await PlainTextResponse("for anyone")(scope, receive, send)

    site.front = optional
    check(connect(CLIENT, expect=SERVER.peer_id).request(method, site.url))


def test_plain_http_through_a_proxy(site, elsewhere, connect, monkeypatch):
    for name in ("no_proxy", "NO_PROXY", "all_proxy", "ALL_PROXY", "http_proxy"):
        monkeypatch.delenv(name, raising=False)
    monkeypatch.setenv("HTTP_PROXY", elsewhere.url)
    site.guard(SERVER)
    elsewhere.guard(SERVER, hostnames=[site.host]).front.app = PlainTextResponse("proxied")
    with pytest.raises(errors.InvalidArgument, match=r"proxy.*allow_plain_http=True"):
        connect(CLIENT, trust_env=True).get(site.url)
    assert site.wire == elsewhere.wire == []
    assert connect(CLIENT, trust_env=True, allow_plain_http=True).get(site.url).text == "proxied"
    monkeypatch.setenv("NO_PROXY", "127.0.0.1")
    check(connect(CLIENT, trust_env=True).get(site.url))


@pytest.mark.parametrize(
    ("identity", "options", "named"),
    [
        *((each, {}, "Identity") for each in ("node.key", None, CLIENT.peer_id, CLIENT.public_key)),
        *((CLIENT, {"challenge_path": each}, "challenge_path") for each in ("a", "//a", b"/", 1)),
        (CLIENT, {"allow_plain_http": "false"}, "allow_plain_http"),
        (CLIENT, {"expect": [SERVER.peer_id]}, "(?i)peer ?ID"),
    ],
)
def test_slips_in_the_arguments(connect, identity, options, named):
    with pytest.raises(errors.InvalidArgument, match=named):
        connect(identity, **options)
