"""PeerIdAuth, against real servers on loopback."""

import asyncio
import io
import subprocess
import sys
from concurrent.futures import ThreadPoolExecutor

import httpx
import pytest
import trio
from starlette.responses import PlainTextResponse

from p2pident import Identity, PrivateKey, errors
from p2pident.adapters import SshAgentSigner
from p2pident.http import PeerIdAuth, PeerIdAuthMiddleware
from tests.http.conftest import CLIENT_OPTIONS
from tests.http.servers import Application, listen, running, serving
from tests.processes import needs_posix
from tests.support import ROOT, CountingSigner, id_of

SERVER, CLIENT = Identity(PrivateKey.generate()), Identity(PrivateKey.generate())
flows = pytest.mark.parametrize("server_starts", [False, True])
loops = pytest.mark.parametrize("loop", [asyncio, trio])


@pytest.fixture
def auth():
    return PeerIdAuth(CLIENT, expect=str(SERVER.peer_id))


def run(loop, work):
    async def main():
        async with httpx.AsyncClient(**CLIENT_OPTIONS) as client:
            return await work(client)

    return loop.run(main() if loop is asyncio else main)


def check(response, body="", client=CLIENT, server=SERVER):
    assert response.json() == {"peer_id": str(id_of(client)), "body": body}
    assert response.extensions["peer_id"] == id_of(server)


def bodies_on(site):
    return [b"content-length" in h and h[b"content-length"] != b"0" for h in site.wire]


@flows
def test_every_kind_of_key_and_server(any_site, client, key, server_starts):
    site, auth = any_site.guard(key, server_starts=server_starts), PeerIdAuth(key)
    for _ in range(2):
        check(client.post(site.url, content="hello", auth=auth), "hello", key, key)
    assert site.credentials() == ["opening", "answer", "token"]
    assert site.app.seen == [("POST", "/", b"hello")] * 2


@flows
@loops
def test_async_clients(site, auth, loop, server_starts):
    async def work(client):
        return [await client.get(site.url, auth=auth) for _ in range(2)]

    site.guard(SERVER, server_starts=server_starts)
    for response in run(loop, work):
        check(response)
    assert site.credentials() == ["opening", "answer", "token"]
    assert len(site.app.seen) == 2


@needs_posix
@loops
@pytest.mark.parametrize("kind", ["ed25519", "p256", "rsa"])
def test_an_ssh_agent_at_both_ends(any_site, agent, key, loop):
    agent.add(key)
    signer = SshAgentSigner()
    url = any_site.guard(signer).url
    check(run(loop, lambda client: client.get(url, auth=PeerIdAuth(signer))), "", key, key)


@flows
def test_another_server_gets_no_body_and_no_signature(site, client, server_starts):
    site.guard(PrivateKey.generate(), server_starts=server_starts)
    auth = PeerIdAuth(signer := CountingSigner(CLIENT), expect=SERVER.peer_id)
    with pytest.raises(errors.PeerIdMismatch):
        client.post(site.url, content="secret", auth=auth)
    assert (bodies_on(site), signer.count) == ([False], 0)


@flows
def test_a_server_that_only_claims_the_key_gets_no_body(site, client, auth, server_starts):
    impostor = CountingSigner(PrivateKey.generate())
    impostor.public_key = SERVER.public_key
    site.guard(impostor, server_starts=server_starts)
    with pytest.raises(errors.InvalidSignature):
        client.post(site.url, content="secret", auth=auth)
    assert not any(bodies_on(site))
    with pytest.raises(errors.InvalidSignature):
        client.get(site.url, auth=auth)
    assert "token" not in site.credentials()


def test_a_body_waits_for_a_server_that_starts(site, client, auth):
    check(client.put(site.guard(SERVER, server_starts=True).url, content="a", auth=auth), "a")
    assert site.app.seen == [("OPTIONS", "/", b""), ("PUT", "/", b"a")]


@pytest.mark.parametrize("size", [1, 128 * 1024, 4_000_000])
def test_an_expired_token_is_renewed(any_site, client, auth, wait, size):
    site, body = any_site.guard(SERVER, token_lifetime=100), "a" * size
    client.get(site.url, auth=auth)
    wait(101)
    check(client.post(site.url, content=body, auth=auth), body)
    check(client.get(site.url, auth=auth))
    renewal = (
        ["token", "opening", "answer"] if size <= 128 * 1024 else ["opening", "answer", "token"]
    )
    assert site.credentials()[2:] == [*renewal, "token"]
    assert [each[0] for each in site.app.seen if each[0] != "OPTIONS"] == ["GET", "POST", "GET"]


def test_a_token_is_renewed_before_an_hour(site, client, auth, wait):
    client.get(site.guard(SERVER).url, auth=auth)
    wait(3500)
    client.get(site.url, auth=auth)
    assert site.credentials() == ["opening", "answer"] * 2


def test_a_server_that_changes_its_key(site, client, auth):
    anyone = PeerIdAuth(CLIENT)
    site.guard(SERVER)
    for each in (auth, anyone):
        check(client.get(site.url, auth=each))
    site.guard(other := PrivateKey.generate())
    check(client.get(site.url, auth=anyone), server=other)
    with pytest.raises(errors.PeerIdMismatch):
        client.get(site.url, auth=auth)


@pytest.mark.parametrize("make", [lambda: iter([b"a", b"b"]), lambda: io.BytesIO(b"ab")])
def test_a_body_that_can_be_read_once(site, client, auth, make):
    for _ in range(2):  # the second server would refuse the first one's token
        check(client.post(site.guard(SERVER).url, content=make(), auth=auth), "ab")
        assert site.credentials() == ["opening", "answer", "token"]


@loops
def test_streams_both_ways(site, auth, loop):
    async def body():
        assert site.credentials()[0] == "opening", "nothing is read ahead of the handshake"
        yield b"ab"

    async def work(client):
        async with client.stream("POST", site.url, content=body(), auth=auth) as response:
            assert not response.is_stream_consumed
            await response.aread()
            return response

    site.guard(SERVER)
    check(run(loop, work), "ab")


@flows
@pytest.mark.parametrize("status", [400, 401, 500])
def test_the_applications_own_refusal_is_not_retried(site, client, status, server_starts):
    url, auth = site.guard(SERVER, server_starts=server_starts).url, PeerIdAuth(CLIENT)
    for count in (1, 2):
        response = client.post(url, params={"status": status}, content="a", auth=auth)
        assert (response.status_code, response.text, len(site.app.seen)) == (status, "no", count)
        assert response.extensions["peer_id"] == SERVER.peer_id
    client.get(url, auth=auth)
    # js-libp2p's way to refuse a token is a 400.
    assert site.credentials()[-1] == ("answer" if status == 400 else "token")


@flows
def test_a_peer_that_is_not_admitted(site, client, auth, server_starts):
    site.guard(SERVER, server_starts=server_starts, admit=lambda _: False)
    response = client.post(site.url, content="a", auth=auth)
    assert (response.status_code, response.extensions["peer_id"]) == (403, SERVER.peer_id)
    assert site.app.seen == []


def test_an_applications_401_that_names_the_scheme_is_not_retried(site, client, auth):
    client.get(site.guard(SERVER).url, auth=auth)
    site.front.app = PlainTextResponse("no", 401, {"www-authenticate": 'libp2p-PeerID realm="a"'})
    assert client.post(site.url, auth=auth).text == "no"
    assert site.credentials()[2:] == ["token"]


def test_workers_that_share_no_secret_end_in_a_401(site, client, auth):
    async def a_new_worker(*call):
        await PeerIdAuthMiddleware(site.app, SERVER, hostnames=[site.host])(*call)

    site.unguard().front = a_new_worker
    assert client.get(site.url, auth=auth).status_code == 401
    assert site.credentials() == ["opening", "answer"]


def test_a_token_for_each_origin(site, elsewhere, client):
    auth, other = PeerIdAuth(CLIENT), PrivateKey.generate()
    site.guard(SERVER), elsewhere.guard(other)
    for _ in range(2):
        check(client.get(site.url, auth=auth))
        check(client.get(elsewhere.url, auth=auth), server=other)
    assert site.credentials() == elsewhere.credentials() == ["opening", "answer", "token"]


def test_the_oldest_token_makes_room(site, elsewhere, client, auth, monkeypatch):
    monkeypatch.setattr("p2pident.http.flow._MAX_TOKENS", 1)
    for each in (site.guard(SERVER), elsewhere.guard(SERVER), elsewhere, site):
        check(client.get(each.url, auth=auth))
    assert (site.credentials()[-1], elsewhere.credentials()[-1]) == ("answer", "token")


def test_threads_share_one_auth(site, client, auth):
    def post(body):
        check(client.post(site.url, content=body, auth=auth), body)

    for _ in range(2):  # with no token, then with one that is refused
        site.guard(SERVER)
        with ThreadPoolExecutor(8) as pool:
            list(pool.map(post, map(str, range(24))))
        assert sorted(int(body) for _, _, body in site.app.seen) == list(range(24))


def test_tasks_share_one_auth(site, auth):
    async def work(client):
        posts = (client.post(site.url, content=str(n), auth=auth) for n in range(20))
        return await asyncio.gather(*posts)

    for _ in range(2):
        site.guard(SERVER)
        for number, response in enumerate(run(asyncio, work)):
            check(response, str(number))
        assert len(site.app.seen) == 20


def test_the_callers_request_is_left_alone(site, client, auth):
    request = client.build_request("POST", site.guard(SERVER).url, json=1, headers={"x-a": "b"})
    response = client.send(request, auth=auth)
    assert "authorization" not in request.headers
    assert response.request.content == b"1"
    assert [headers[b"x-a"] for headers in site.wire] == [b"b", b"b"]


@pytest.mark.parametrize("host", ["example.com", "192.0.2.1", "localhost.example.com"])
async def test_plain_http_beyond_loopback(host):
    app = PeerIdAuthMiddleware(Application(), SERVER, hostnames=[host])
    async with httpx.AsyncClient(transport=httpx.ASGITransport(app), trust_env=False) as client:
        with pytest.raises(errors.InvalidArgument, match="allow_plain_http"):
            await client.get(f"http://{host}", auth=PeerIdAuth(CLIENT))
        check(await client.get(f"https://{host}", auth=PeerIdAuth(CLIENT)))
        check(await client.get(f"http://{host}", auth=PeerIdAuth(CLIENT, allow_plain_http=True)))


@pytest.mark.parametrize(
    ("header", "error"),
    [
        ('Basic realm="a"', errors.HandshakeError),
        ('libp2p-PeerID challenge-client="a", public-key="AAAA"', errors.MalformedMessage),
        (f'libp2p-PeerID opaque="{"a" * 4096}"', errors.LimitExceeded),
    ],
    ids=range(3),
)
def test_a_bad_challenge(auth, header, error):
    mock = httpx.MockTransport(lambda _: httpx.Response(401, headers={"www-authenticate": header}))
    with httpx.Client(transport=mock, trust_env=False) as client, pytest.raises(error):
        client.get("https://example.com", auth=auth)


@pytest.mark.parametrize("size", [10, 500_000, 3_000_000])
@pytest.mark.parametrize("server", ["hypercorn", "hypercorn-trio"])
def test_a_refusal_over_http2_keeps_the_server_going(server, auth, size):
    options = CLIENT_OPTIONS | {"http1": False, "http2": True}
    with running(server) as site, httpx.Client(**options) as client:
        refused = client.post(site.guard(SERVER).url, content=iter([bytes(size)]))
        assert (refused.status_code, refused.http_version) == (401, "HTTP/2")
        assert client.head(site.url).status_code == 401
        check(response := client.get(site.url, auth=auth))
        assert response.extensions["stream_id"] > 1, "on the same connection"


def test_a_websocket(any_site, client, auth):
    site = any_site.guard(SERVER)
    headers = {
        "connection": "upgrade",
        "upgrade": "websocket",
        "sec-websocket-version": "13",
        "sec-websocket-key": "A" * 22 + "==",
    }
    assert client.get(site.url, headers=headers).status_code == 401
    assert site.app.seen == []
    with client.stream("GET", site.url, headers=headers, auth=auth) as response:
        assert response.status_code == 101
        frame = response.extensions["network_stream"].read(100, timeout=60)
    assert frame[2:].decode() == str(CLIENT.peer_id)


@pytest.mark.parametrize("server", ["uvicorn", "hypercorn"])
def test_lifespan_events_pass(server, client, auth):
    with listen() as listener:
        host, app = f"127.0.0.1:{listener.getsockname()[1]}", Application()
        with serving(server, PeerIdAuthMiddleware(app, SERVER, hostnames=[host]), listener):
            check(client.get(f"http://{host}", auth=auth))
    assert app.started


def test_the_example():
    command = [sys.executable, ROOT / "examples/http_node.py"]
    ours, *rest = subprocess.check_output(command, text=True, timeout=120).splitlines()
    assert rest[0].endswith(f" says hello, {ours.removeprefix('we are ')}")
    assert rest[1:] == ["a stranger gets 403", "a client with no key gets 401"]
