"""httpx follows redirects before PeerIdAuth sees them. Nothing of ours may leave the origin."""

import asyncio
import ssl

import httpx
import pytest

from p2pident import errors
from p2pident.http import PeerIdAuth, PeerIdAuthMiddleware
from tests.http.servers import Application, running
from tests.http.test_httpx import CLIENT, SERVER, check, run


def to(url, status=307):
    return {"to": url, "status": status}


def test_a_token_that_expires_between_two_hops(site, client, wait):
    auth = PeerIdAuth(CLIENT, expect=SERVER.peer_id)
    client.get(site.guard(SERVER, token_lifetime=100).url, auth=auth)
    client.event_hooks["response"] = [lambda response: response.is_redirect and wait(101)]
    check(client.post(site.url, params=to("/next", 303), content="a", auth=auth))
    assert site.app.seen[1:] == [("POST", "/", b"a"), ("GET", "/next", b"")]
    assert site.credentials()[-2:] == ["opening", "answer"]


@pytest.mark.parametrize("is_async", [False, True])
def test_with_expect_nothing_goes_to_another_origin(site, elsewhere, client, is_async):
    auth, events = PeerIdAuth(CLIENT, expect=SERVER.peer_id), []
    site.guard(SERVER), elsewhere.unguard()

    def trace(event, _):
        events.append(event)

    async def async_trace(event, _):
        events.append(event)

    def post(client):
        options = {"auth": auth, "extensions": {"trace": async_trace if is_async else trace}}
        return client.post(site.url, params=to(elsewhere.url), content="secret", **options)

    for _ in range(2):
        with pytest.raises(errors.HandshakeError, match="another origin"):
            run(asyncio, post) if is_async else post(client)
    assert (len(site.app.seen), elsewhere.wire) == (2, [])
    assert events.count("http11.send_request_headers.complete") == 4


async def test_with_expect_no_transport_can_return_another_origins_response():
    app = PeerIdAuthMiddleware(Application(), SERVER, hostnames=["example.com"])
    auth = PeerIdAuth(CLIENT, expect=SERVER.peer_id)
    transport = httpx.ASGITransport(app)
    async with httpx.AsyncClient(transport=transport, auth=auth, follow_redirects=True) as client:
        with pytest.raises(errors.HandshakeError, match="another origin"):
            await client.get("https://example.com", params=to("https://example.org"))


def test_a_redirect_that_the_caller_follows(site, elsewhere, client):
    auth = PeerIdAuth(CLIENT, expect=SERVER.peer_id)
    site.guard(SERVER), elsewhere.guard(SERVER)
    for target in ("/next", elsewhere.url):
        response = client.get(site.url, params=to(target), auth=auth, follow_redirects=False)
        assert (response.status_code, response.extensions["peer_id"]) == (307, SERVER.peer_id)
        assert "authorization" not in response.next_request.headers
        check(client.send(response.next_request, auth=auth))


class DefaultPorts(httpx.HTTPTransport):
    """Takes http://localhost and https://localhost to two servers of the test's own."""

    def __init__(self, pem, http2, **sites):
        super().__init__(verify=ssl.create_default_context(cafile=pem), http2=http2)
        self._sites = sites

    def handle_request(self, request):
        url = httpx.URL(self._sites[request.url.scheme].url, raw_path=request.url.raw_path)
        extensions = {**request.extensions, "sni_hostname": "localhost"}
        parts = {"headers": request.headers, "stream": request.stream, "extensions": extensions}
        return super().handle_request(httpx.Request(request.method, url, **parts))


@pytest.mark.parametrize(("server", "version"), [("uvicorn", "HTTP/1.1"), ("hypercorn", "HTTP/2")])
def test_https_is_another_origin_than_http(site, pem, server, version):
    """This is the one redirect across origins for which httpx keeps Authorization."""
    with running(server, pem) as secure:
        for each in (site, secure):
            each.guard(SERVER, hostnames=["localhost"])
        transport = DefaultPorts(pem, version == "HTTP/2", http=site, https=secure)
        options = {"auth": PeerIdAuth(CLIENT), "follow_redirects": True, "timeout": 60}
        with httpx.Client(transport=transport, **options) as client:
            for _ in range(2):
                response = client.get("http://localhost", params=to("https://localhost"))
                assert (response.status_code, "peer_id" in response.extensions) == (401, False)
            check(response := client.post("https://localhost", content="a"), "a")
        assert response.http_version == version
        assert secure.credentials() == [None, None, "opening", "answer"]
