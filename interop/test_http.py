"""Peer ID authentication over HTTP, live: both ways and both flows."""

import json

import httpx
import pytest

from interop.peer import JS_HTTP, KINDS, STACKS, Peer, Refused, generate
from interop.scenarios import id_of
from p2pident import KeyType, PrivateKey
from p2pident.adapters import SshAgentSigner
from p2pident.errors import HandshakeError, PeerIdMismatch
from p2pident.http import PeerIdAuth
from tests.http.conftest import connect  # noqa: F401
from tests.http.servers import running

HOUR_MS = 3_600_000
CASES = [(name, kind) for name in ("go", "js") for kind in KINDS if kind not in STACKS[name].cannot]
every_case = pytest.mark.parametrize(("name", "kind"), CASES)


@pytest.fixture(scope="module")
def js():
    with Peer(JS_HTTP) as peer:
        yield peer


@pytest.fixture
def them(name, request):
    return request.getfixturevalue(name)


@pytest.fixture(scope="module", params=["uvicorn", "hypercorn"])
def site(request):
    with running(request.param) as site:
        yield site


@pytest.fixture(scope="module")
def client():
    with httpx.Client(trust_env=False, timeout=60) as client:
        yield client


def serve(them, key, token_ms=HOUR_MS):
    return them.call("http_serve", private_key=key.to_protobuf(), count=token_ms)["url"]


def check_posts(client, url, ours, theirs, **options):
    """Post twice, and give the number of requests that each took."""
    auth, counts = PeerIdAuth(ours, expect=id_of(theirs), **options), []
    for seen in (1, 2):
        response = client.post(url, content="hello", auth=auth)
        assert response.json() == {"peer_id": id_of(ours), "body": "hello", "seen": seen}
        assert str(response.extensions["peer_id"]) == id_of(theirs)
        counts.append(len(response.history) + 1)
    return counts


def check_their_post(them, site, ours, theirs, op="http_post"):
    reply = them.call(op, address=site.url, text="hello")
    assert (reply["status"], reply["peer_id"]) == (200, id_of(ours))
    assert json.loads(reply["text"]) == {"peer_id": id_of(theirs), "body": "hello"}


@every_case
def test_we_start_with_their_server(them, name, kind, key, client):
    theirs = generate(kind)
    counts = check_posts(client, serve(them, theirs) + "/client-starts", key, theirs)
    # A js route drops Authentication-Info from its handler's response, and the token with it.
    assert counts == {"go": [2, 1], "js": [2, 2]}[name]


@every_case
def test_their_server_starts(them, kind, key, client):
    theirs = generate(kind)
    assert check_posts(client, serve(them, theirs) + "/server-starts", key, theirs) == [3, 1]


@every_case
def test_they_start_with_our_server(them, kind, key, site):
    theirs = generate(kind)
    site.guard(key)
    them.call("http_client", private_key=theirs.to_protobuf())
    for _ in range(2):
        check_their_post(them, site, key, theirs)
    assert site.credentials() == ["opening", "answer", "token"]
    assert site.app.seen == [("POST", "/", b"hello")] * 2


@every_case
def test_our_server_starts(them, name, kind, key, site):
    theirs = generate(kind)
    them.call("http_client", private_key=theirs.to_protobuf())
    if name == "go":  # it answers a challenge once its token is refused
        check_their_post(them, site.guard(key), key, theirs)
        check_their_post(them, site.guard(key), key, theirs)
        assert site.credentials() == ["token", "answer", "token"]
    else:
        check_their_post(them, site.guard(key), key, theirs, "http_post_when_challenged")
        assert site.credentials() == [None, "answer"]


@pytest.mark.parametrize("name", ["go", "js"])
def test_they_refuse_a_server_that_signs_with_another_key(them, site):
    class Impostor:
        public_key, sign = generate("ed25519").public_key, generate("ed25519").sign

    site.guard(Impostor())
    them.call("http_client", private_key=generate("ed25519").to_protobuf())
    with pytest.raises(Refused, match="signature"):
        them.call("http_post", address=site.url, text="hello")
    assert site.app.seen == []


def test_we_renew_a_token_that_go_let_expire(go, connect):  # noqa: F811
    ours, theirs = generate("ed25519"), generate("ed25519")
    url, client = serve(go, theirs, token_ms=-1) + "/client-starts", connect(ours)
    for seen in (1, 2):
        result = client.post(url, b"again")
        assert json.loads(result.text) == {"peer_id": id_of(ours), "body": "again", "seen": seen}
        assert "bearer" in result.headers["authentication-info"], "it took a handshake"


def test_js_refuses_an_expired_token_with_a_400_and_we_drop_it(js, client):
    ours, theirs = generate("ed25519"), generate("ed25519")
    url, auth = serve(js, theirs, token_ms=-1) + "/server-starts", PeerIdAuth(ours)
    assert client.options(url, auth=auth).status_code == 204
    assert [client.options(url, auth=auth).status_code for _ in range(2)] == [400, 204]


@pytest.mark.parametrize(
    ("name", "path"),
    [
        *(("go", path) for path in ("/client-starts", "/server-starts", "/cors")),
        *(("js", path) for path in ("/client-starts", "/server-starts", "/optional-post")),
    ],
)
def test_every_client_library(them, path, connect):  # noqa: F811
    ours, theirs = generate("ed25519"), generate("ed25519")
    url, client = serve(them, theirs) + path, connect(ours, expect=id_of(theirs))
    for seen, body in enumerate((b"hello", b"hello", iter([b"hel", b"lo"])), 1):
        result = client.post(url, body)
        assert json.loads(result.text) == {"peer_id": id_of(ours), "body": "hello", "seen": seen}
        assert str(result.peer_id) == id_of(theirs)
    with pytest.raises(PeerIdMismatch):
        connect(ours, expect=id_of(ours)).post(url, b"secret")


def test_a_go_route_that_takes_only_post(go, client):
    ours, theirs = generate("ed25519"), generate("ed25519")
    url = serve(go, theirs) + "/post-only"
    with pytest.raises(HandshakeError, match="405 to OPTIONS, 405 to HEAD, 405 to GET"):
        client.post(url, auth=PeerIdAuth(ours))
    assert check_posts(client, url, ours, theirs, challenge_path="/client-starts") == [2, 1]


def test_go_behind_a_layer_that_answers_options(go, client):
    ours, theirs = generate("ed25519"), generate("ed25519")
    assert check_posts(client, serve(go, theirs) + "/cors", ours, theirs) == [3, 1]


def test_js_routes_where_a_proof_is_optional(js, client):
    ours, theirs = generate("ed25519"), generate("ed25519")
    url = serve(js, theirs)
    assert check_posts(client, f"{url}/optional-post", ours, theirs) == [2, 2]
    response = client.get(f"{url}/optional-get", auth=PeerIdAuth(ours, expect=id_of(theirs)))
    assert response.json() == {"peer_id": id_of(ours)}


def test_go_with_keys_too_large_for_the_client_to_start(go, site):
    ours, theirs = (PrivateKey.generate(KeyType.RSA, bits=4096) for _ in range(2))
    go.call("http_client", private_key=theirs.to_protobuf())
    check_their_post(go, site.guard(ours), ours, theirs)
    assert b"challenge-server" in site.wire[1][b"authorization"]


@pytest.mark.parametrize("kind", ["ed25519", "p256", "rsa"])
def test_a_key_in_an_ssh_agent(go, agent, key, site, client):
    agent.add(key)
    signer, theirs = SshAgentSigner(), generate("ed25519")
    assert check_posts(client, serve(go, theirs) + "/client-starts", signer, theirs) == [2, 1]
    go.call("http_client", private_key=theirs.to_protobuf())
    check_their_post(go, site.guard(signer), key, theirs)
