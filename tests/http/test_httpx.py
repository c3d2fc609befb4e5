"""What only httpx has: async clients on both loops, transports, HTTP/2 and upgrades."""

import asyncio
import io
import select
import socket
import socketserver
import subprocess
import sys
from concurrent.futures import ThreadPoolExecutor

import httpx
import pytest
import trio
from starlette.responses import StreamingResponse

from p2pident import Identity, PrivateKey, errors
from p2pident.adapters import SshAgentSigner
from p2pident.http import PeerIdAuth, PeerIdAuthMiddleware
from tests.http.conftest import CLIENT_OPTIONS
from tests.http.servers import Application, answering, endless, listen, running, serving
from tests.processes import needs_posix
from tests.support import ROOT, id_of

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


class Socks(socketserver.BaseRequestHandler):
    """A SOCKS5 proxy for one IPv4 address of this machine."""

    def handle(self):
        near = self.request
        near.recv(3)
        near.sendall(b"\5\0")
        with socket.create_connection(("127.0.0.1", int.from_bytes(near.recv(10)[-2:]))) as far:
            near.sendall(b"\5\0\0\1" + bytes(6))
            while data := (source := select.select([near, far], [], [])[0][0]).recv(65_536):
                (far if source is near else near).sendall(data)


@pytest.mark.parametrize("is_reused", [False, True])
@pytest.mark.parametrize("loop", [None, asyncio, trio])
def test_plain_http_through_a_socks_proxy(auth, loop, is_reused):
    async def main():
        async with httpx.AsyncClient(**options) as client:
            assert not is_reused or (await client.get(site.url)).status_code == 401
            await client.get(site.url, auth=auth)

    with (
        running("uvicorn") as site,
        socketserver.TCPServer(("127.0.0.1", 0), Socks) as proxy,
        ThreadPoolExecutor(1) as pool,
    ):
        httpx.get(site.guard(SERVER).url, auth=auth, trust_env=False)  # so that it holds a token
        before, proxy.timeout = site.credentials(), 30
        options = {"proxy": f"socks5://127.0.0.1:{proxy.server_address[1]}", "trust_env": False}
        if is_reused:
            pool.submit(proxy.handle_request)
        with pytest.raises(errors.InvalidArgument, match="proxy"):
            if loop:
                loop.run(main() if loop is asyncio else main)
            with httpx.Client(**options) as client:
                assert not is_reused or client.get(site.url).status_code == 401
                client.get(site.url, auth=auth)
        assert site.credentials() == before + [None] * is_reused


@loops
def test_an_endless_answer_to_a_probe(site, auth, loop):
    site.front = answering(["OPTIONS"], StreamingResponse(endless()), site.guard(SERVER).front)
    check(run(loop, lambda client: client.post(site.url, content="a", auth=auth)), "a")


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
