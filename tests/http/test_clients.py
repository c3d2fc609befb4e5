"""What httpx, requests and aiohttp must all do, against real servers on loopback."""

import subprocess
import sys
from urllib.parse import urlencode

import pytest
from starlette.responses import PlainTextResponse, RedirectResponse

from p2pident import PrivateKey, errors
from p2pident.http import PeerIdAuthMiddleware
from tests.http.test_deployments import CLIENT, SERVER, changes, check, flows
from tests.support import CountingSigner


@pytest.fixture
def client(connect):
    return connect(CLIENT, expect=str(SERVER.peer_id))


def bodies_on(site):
    return [h.get(b"content-length", b"0") != b"0" or b"transfer-encoding" in h for h in site.wire]


def to(url, status=307):
    return {"to": url, "status": status}


@flows
def test_every_kind_of_key_and_server(any_site, connect, key, server_starts):
    site, client = any_site.guard(key, server_starts=server_starts), connect(key)
    for _ in range(2):
        check(client.post(site.url, b"hello"), "hello", key, key)
    assert site.credentials() == ["opening", "answer", "token"]
    assert site.app.seen == [("POST", "/", b"hello")] * 2


def test_a_handshake_keeps_its_connection(site, client):
    guarded, ports = site.guard(SERVER).front, set()

    async def front(scope, receive, send):
        ports.add(scope["client"][1])
        await guarded(scope, receive, send)

    site.front = front
    check(client.post(site.url, b"a"), "a")
    assert (len(site.wire), len(ports)) == (2, 1)


def test_the_callers_headers(site, client):
    site.guard(SERVER, hostnames=["example.com"])
    headers = {
        "Host": "example.com",
        "X-A": "b",
        "Authorization": "Basic YQ==",
        "Content-Type": "a",
    }
    check(client.post(site.url, b"a", headers=headers), "a")
    assert [(h[b"x-a"], h.get(b"content-type")) for h in site.wire] == [(b"b", None), (b"b", b"a")]


@flows
def test_another_server_gets_no_body_and_no_signature(site, connect, server_starts):
    site.guard(PrivateKey.generate(), server_starts=server_starts)
    with pytest.raises(errors.PeerIdMismatch):
        connect(signer := CountingSigner(CLIENT), expect=SERVER.peer_id).post(site.url, b"secret")
    assert (bodies_on(site), signer.count) == ([False], 0)


@flows
def test_a_server_that_only_claims_the_key_gets_no_body(site, client, server_starts):
    impostor = CountingSigner(PrivateKey.generate())
    impostor.public_key = SERVER.public_key
    site.guard(impostor, server_starts=server_starts)
    for body in (b"secret", iter([b"secret"]), None):
        with pytest.raises(errors.InvalidSignature):
            client.request("POST" if body else "GET", site.url, body)
    assert not any(bodies_on(site))
    assert "token" not in site.credentials()


def test_a_body_waits_for_a_server_that_starts(site, client):
    check(client.request("PUT", site.guard(SERVER, server_starts=True).url, b"a"), "a")
    assert site.app.seen == [("OPTIONS", "/", b""), ("PUT", "/", b"a")]


@pytest.mark.parametrize("size", [1, 128 * 1024, 4_000_000])
def test_an_expired_token_is_renewed(any_site, client, wait, size):
    site, body = any_site.guard(SERVER, token_lifetime=100), "a" * size
    client.get(site.url)
    wait(101)
    check(client.post(site.url, body.encode()), body)
    check(client.get(site.url))
    small, large = ["token", "opening", "answer"], ["opening", "answer", "token"]
    assert site.credentials()[2:] == [*(small if size <= 128 * 1024 else large), "token"]
    assert len(changes(site)) == 1


def test_a_token_is_renewed_before_an_hour(site, client, wait):
    client.get(site.guard(SERVER).url)
    wait(3500)
    client.get(site.url)
    assert site.credentials() == ["opening", "answer"] * 2


def test_a_stream_is_read_once_and_only_after_the_handshake(site, client):
    def body():
        assert site.credentials()[:2] == ["opening", "answer"]
        yield from (b"a", b"b")

    for _ in range(2):  # the second server would refuse the first one's token
        check(client.post(site.guard(SERVER).url, body()), "ab")
        assert bodies_on(site) == [False, False, True]


def test_a_server_that_changes_its_key(site, client, connect):
    anyone = connect(CLIENT)
    site.guard(SERVER)
    for each in (client, anyone):
        check(each.get(site.url))
    site.guard(other := PrivateKey.generate())
    check(anyone.get(site.url), server=other)
    with pytest.raises(errors.PeerIdMismatch):
        client.get(site.url)


@flows
@pytest.mark.parametrize("status", [400, 401, 500])
def test_the_applications_own_refusal_is_not_retried(site, connect, status, server_starts):
    url, client = site.guard(SERVER, server_starts=server_starts).url, connect(CLIENT)
    for count in (1, 2):
        result = client.post(url, b"a", params={"status": status})
        assert (*result[:3], len(site.app.seen)) == (status, "no", SERVER.peer_id, count)
    client.get(url)
    # js-libp2p's way to refuse a token is a 400.
    assert site.credentials()[-1] == ("answer" if status == 400 else "token")


@flows
def test_a_peer_that_is_not_admitted(site, client, server_starts):
    result = client.post(site.guard(SERVER, server_starts=server_starts, admit=[]).url, b"a")
    assert (result.status, result.peer_id, site.app.seen) == (403, SERVER.peer_id, [])


def test_an_applications_401_that_names_the_scheme_is_not_retried(site, client):
    client.get(site.guard(SERVER).url)
    site.front.app = PlainTextResponse("no", 401, {"www-authenticate": 'libp2p-PeerID realm="a"'})
    assert client.post(site.url).text == "no"
    assert site.credentials()[2:] == ["token"]


def test_workers_that_share_no_secret_end_in_a_401(site, client):
    async def a_new_worker(*call):
        await PeerIdAuthMiddleware(site.app, SERVER, hostnames=[site.host])(*call)

    site.unguard().front = a_new_worker
    assert client.get(site.url).status == 401
    assert site.credentials() == ["opening", "answer"]


def test_a_token_for_each_origin(site, elsewhere, connect):
    client, other = connect(CLIENT), PrivateKey.generate()
    site.guard(SERVER), elsewhere.guard(other)
    for _ in range(2):
        check(client.get(site.url))
        check(client.get(elsewhere.url), server=other)
    assert site.credentials() == elsewhere.credentials() == ["opening", "answer", "token"]


def test_the_oldest_token_makes_room(site, elsewhere, client, monkeypatch):
    monkeypatch.setattr("p2pident.http.flow._MAX_TOKENS", 1)
    for each in (site.guard(SERVER), elsewhere.guard(SERVER), elsewhere, site):
        check(client.get(each.url))
    assert (site.credentials()[-1], elsewhere.credentials()[-1]) == ("answer", "token")


def test_plain_http_beyond_loopback(site, client, monkeypatch):
    # The test's own server stands in for a distant one.
    monkeypatch.setattr("p2pident.http.flow.is_loopback", lambda _: False)
    with pytest.raises(errors.InvalidArgument, match="allow_plain_http"):
        client.get(site.guard(SERVER).url)
    assert site.wire == []


@flows
@pytest.mark.parametrize(("status", "method", "body"), [(303, "GET", ""), (307, "POST", "a")])
def test_a_redirect_within_the_origin(site, connect, server_starts, status, method, body):
    site, client = site.guard(SERVER, server_starts=server_starts), connect(CLIENT)
    for _ in range(2):
        check(client.post(site.url, b"a", params=to("/next", status)), body)
    assert site.app.seen == [("POST", "/", b"a"), (method, "/next", body.encode())] * 2
    assert site.credentials()[-1] == "token"


def test_a_redirect_that_is_not_followed(site, client):
    result = client.get(site.guard(SERVER).url, params=to("/next"), follow=False)
    assert (result.status, result.peer_id) == (307, SERVER.peer_id)
    check(client.get(site.url + result.headers["location"]))


@flows
@pytest.mark.parametrize("is_guarded", [False, True])
def test_another_origin_gets_no_credential_and_no_credit(
    site, elsewhere, connect, server_starts, is_guarded
):
    site, client = site.guard(SERVER, server_starts=server_starts), connect(CLIENT)
    elsewhere.guard(SERVER) if is_guarded else elsewhere.unguard()
    for _ in range(2):
        result = client.get(site.url, params=to(elsewhere.url))
        assert (result.status, result.peer_id) == (401 if is_guarded else 200, None)
    assert site.credentials() == ["opening", "answer", "token"]
    assert elsewhere.credentials() == [None, None]
    if is_guarded:
        check(client.get(elsewhere.url))


def test_another_origin_cannot_send_us_back_signed_in(site, elsewhere, connect):
    back = f"{elsewhere.unguard().url}/?{urlencode(to(f'{site.url}/chosen'))}"
    site, client = site.guard(SERVER), connect(CLIENT)
    for _ in range(2):
        result = client.post(site.url, params=to(back))
        assert (result.status, result.peer_id) == (401, None)
    assert site.app.seen == [("POST", "/", b"")] * 2


@pytest.mark.parametrize("status", [302, 307])
@pytest.mark.parametrize("spelling", ["http://{other}", "//{other}/a", "http://{own}@{other}"])
def test_with_expect_nothing_goes_to_another_origin(site, elsewhere, client, spelling, status):
    location = spelling.format(own=site.guard(SERVER).host, other=elsewhere.unguard().host)
    for _ in range(2):
        with pytest.raises(errors.HandshakeError, match="another origin"):
            client.post(site.url, b"secret", params=to(location, status))
    assert (len(site.app.seen), elsewhere.wire) == (2, [])


@pytest.mark.parametrize("follow", [False, True])
def test_a_redirect_in_place_of_a_challenge(site, elsewhere, connect, follow):
    site.front = RedirectResponse(elsewhere.guard(SERVER).url)
    with pytest.raises(errors.HandshakeError, match="another origin"):
        connect(CLIENT).get(site.url, follow=follow)
    assert not any(elsewhere.credentials())


def test_endless_redirects_in_place_of_a_challenge(site, client):
    site.unguard().front = RedirectResponse("/")
    with pytest.raises(errors.HandshakeError, match="307 to GET, 307 to OPTIONS"):
        client.get(site.url, follow=False)
    assert len(site.wire) == 7


@pytest.mark.parametrize(
    ("name", "library"),
    [("PeerIdAuth", "httpx"), ("PeerIdAdapter", "requests"), ("AiohttpPeerIdAuth", "aiohttp")],
)
def test_each_client_needs_only_its_own_library(name, library):
    program = f"""
import sys
others = {{"httpx", "requests", "aiohttp", "fastapi", "starlette"}} - {{"{library}"}}
sys.modules.update(dict.fromkeys(others))
from p2pident import PrivateKey, http
assert not {{"trio", "{library}"}} & set(sys.modules)
http.{name}(key := PrivateKey.generate())
if "httpx" not in others:
    from p2pident.http import *
for name in ("PeerIdAuth", "PeerIdAdapter", "current_peer"):
    try:
        getattr(http, name)(key)
    except ModuleNotFoundError as error:
        print(error)
"""
    printed = subprocess.check_output([sys.executable, "-c", program], text=True, timeout=120)
    remedies = {
        "httpx": "pip install '.[http]'",
        "requests": "pip install requests",
        "": "install fastapi",
    }
    assert [each for each in remedies if remedies[each] not in printed] == (
        [] if library == "aiohttp" else [library]
    )
