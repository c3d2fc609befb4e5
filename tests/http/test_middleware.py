"""The middleware, called as an ASGI server calls it."""

import asyncio
import datetime
import functools
import subprocess
import sys
import threading
from typing import NamedTuple

import pytest
import trio
from starlette.responses import Response

from p2pident import PrivateKey, errors
from p2pident._protocols.http_auth.client import ClientHandshake
from p2pident._protocols.http_auth.header import read_header
from p2pident.http import PeerIdAuthMiddleware
from tests.http.servers import Application
from tests.processes import needs_posix
from tests.support import KINDS, CountingSigner, id_of, key_of

HOST = "example.com"
SERVER, CLIENT = PrivateKey.generate(), PrivateKey.generate()
OPENING = ClientHandshake(CLIENT.public_key, HOST).opening()


def guard(signer=SERVER, **options):
    return PeerIdAuthMiddleware(Application(), signer, **{"hostnames": [HOST]} | options)


class Answer(NamedTuple):
    status: object
    headers: dict
    text: str

    def parameters(self, name):
        return read_header(self.headers[name].decode())


async def ask(app, *authorizations, hosts=(HOST,), **scope):
    headers = [(b"host", host.encode("latin-1")) for host in hosts]
    headers += [(b"authorization", each.encode("latin-1")) for each in authorizations]
    scope = {
        "type": "http",
        "scheme": "https",
        "method": "GET",
        "path": "/",
        "query_string": b"",
        "headers": headers,
        "client": ("192.0.2.1", 1),
        **scope,
    }
    sent = []

    async def receive():
        if sent:
            return {"type": f"{scope['type']}.disconnect"}
        return {"type": "http.request" if scope["type"] == "http" else "websocket.connect"}

    async def send(message):
        sent.append(message)

    await app(scope, receive, send)
    assert "peer_id" not in scope
    first, last = sent[0], sent[-1]
    text = last.get("text") or last.get("body", b"").decode()
    return Answer(first.get("status", first["type"]), dict(first.get("headers", ())), text)


async def answer_for(app, signer=CLIENT):
    client = ClientHandshake(CLIENT.public_key, HOST)
    challenge = (await ask(app, client.opening())).parameters(b"www-authenticate")
    return client.answer(signer.sign(client.read_challenge(challenge)))


async def token_for(app):
    return (await ask(app, await answer_for(app))).headers[b"authentication-info"].decode()


@pytest.mark.parametrize("method", ["GET", "HEAD", "OPTIONS", "POST"])
@pytest.mark.parametrize("sent", [(), ("",), ("Bearer abc",), (OPENING,)], ids=range(4))
async def test_the_unproved_get_a_challenge(method, sent):
    app = guard()
    answer = await ask(app, *sent, method=method)
    assert answer.status == 401
    assert ("sig" in answer.parameters(b"www-authenticate")) == (sent == (OPENING,))
    assert app.app.seen == []


async def test_bad_proofs_get_a_new_challenge(wait):
    app = guard(token_lifetime=10)
    token, forged = await token_for(app), await answer_for(app, signer=SERVER)
    assert str(id_of(CLIENT)) in (await ask(app, token)).text
    wait(11)
    for sent, cause in (
        (token, "expired"),
        (forged, "signature"),
        (await token_for(guard()), "not issued here"),
        ('libp2p-PeerID bearer="!"', "not issued here"),
    ):
        answer = await ask(app, sent)
        assert (answer.status, cause in answer.text) == (401, True)
        assert "challenge-client" in answer.parameters(b"www-authenticate")
    assert len(app.app.seen) == 2


async def test_bad_headers():
    app = guard(signer := CountingSigner(SERVER))
    token = await token_for(app)
    for sent in (
        [token + f', padding="{"a" * 2048}"'],
        [token, token],
        [token + ', bearer="a"'],
        [token[:-1]],
        ["libp2p-PeerID"],
        ['libp2p-PeerID bearer="\xff\x1b"'],
        ['libp2p-PeerID sig="abcd"'],
        [OPENING.replace('public-key="CAES', 'public-key="CAkS')],
        [OPENING.replace('public-key="', 'public-key="!')],
        [OPENING.replace('challenge-server="', 'challenge-server="short", rest="')],
    ):
        answer = await ask(app, *sent)
        assert (answer.status, "; " in answer.text) == (400, True)
    assert (len(app.app.seen), signer.count) == (1, 1)


@pytest.mark.parametrize(
    "hosts", [[], ["example.org"], [f"{HOST}:8443"], [f"a.{HOST}"], [HOST, HOST], ["\xff"]]
)
async def test_only_its_hostnames(hosts):
    answer = await ask(guard(), OPENING, hosts=hosts)
    assert (answer.status, b"www-authenticate" in answer.headers) == (400, False)


async def test_a_token_is_for_one_of_its_hostnames():
    app = guard(hostnames=["EXAMPLE.com", "[::1]:8000"])
    assert (await ask(app, await token_for(app), hosts=["[::1]:8000"])).status == 401
    assert (await ask(app, hosts=["example.COM"])).status == 401


@pytest.mark.parametrize(
    ("client", "is_local"),
    [
        *(((host, 1), True) for host in ("127.0.0.1", "::1", "::ffff:127.0.0.1")),
        *((client, False) for client in (("192.0.2.1", 1), ("::ffff:192.0.2.1", 1), None)),
    ],
)
async def test_plain_http(client, is_local):
    answer = await ask(guard(), scheme="http", client=client)
    assert (answer.status, "allow_plain_http" in answer.text) == (
        (401, False) if is_local else (400, True)
    )
    assert (await ask(guard(allow_plain_http=True), scheme="http", client=client)).status == 401


@pytest.mark.parametrize("is_async", [False, True])
async def test_admit_is_asked_at_every_request(is_async):
    friends = {id_of(CLIENT)}

    async def admit(peer_id):
        return peer_id in friends

    app = guard(admit=admit if is_async else friends.__contains__)
    token = await token_for(app)
    friends.clear()
    for sent in (token, await answer_for(app)):
        assert (await ask(app, sent)).status == 403
    assert len(app.app.seen) == 1


async def test_a_token_that_has_worked_still_expires_and_stays_with_its_host(wait):
    app = guard(hostnames=[HOST, "other.example"], token_lifetime=100)
    token = await token_for(app)
    assert [(await ask(app, token)).status for _ in range(2)] == [200, 200]
    assert (await ask(app, token, hosts=["other.example"])).status == 401
    assert (await ask(guard(), token)).status == 401
    wait(101)
    assert (await ask(app, token)).status == 401


async def test_workers_that_share_a_secret():
    first, second, third = (guard(secret=bytes(range(32))) for _ in range(3))
    info = (await ask(second, await answer_for(first))).headers[b"authentication-info"]
    assert (await ask(third, info.decode())).status == 200


@pytest.mark.parametrize("spell", [str, bytes, lambda peer_id: peer_id])
async def test_admit_takes_a_collection(spell):
    for member, status in ((CLIENT, 200), (SERVER, 403)):
        app = guard(admit=[spell(id_of(member))])
        assert (await ask(app, await answer_for(app))).status == status


@pytest.mark.parametrize(
    ("set_by_app", "with_a_token"),
    [
        (None, "private"),
        ("max-age=60", "max-age=60, private"),
        ('no-cache="a, public, b"', 'no-cache="a, public, b", private'),
        ('private="set-cookie"', 'private="set-cookie", private'),
        *((each, each) for each in ("max-age=9,Public", "s-maxage=9", "private", "no-store")),
    ],
)
async def test_what_a_cache_may_keep(set_by_app, with_a_token):
    overrides = ["X-Accel-Expires", "Expires", "Surrogate-Control", "CDN-Cache-Control"]
    headers = dict.fromkeys(overrides, "60") | ({"Cache-Control": set_by_app} if set_by_app else {})
    app = guard()
    app.app = Response()
    app.app.raw_headers = [(name.encode(), value.encode()) for name, value in headers.items()]
    assert (await ask(app, OPENING)).headers[b"cache-control"] == b"no-store"
    first = (await ask(app, await answer_for(app))).headers
    token = first.pop(b"authentication-info").decode()
    assert first == {b"cache-control": b"no-store"}
    later = (await ask(app, token)).headers
    assert [v for k, v in later.items() if k.lower() == b"cache-control"] == [with_a_token.encode()]
    assert later[b"Expires"] == b"60"


async def test_a_refused_head_has_no_body():
    get, head = [await ask(guard(), method=method) for method in ("GET", "HEAD")]
    assert (head.text, head.headers[b"content-length"]) == ("", b"%d" % len(get.text))


@needs_posix
def test_a_client_of_a_new_key_type_when_no_file_can_be_opened():
    program = """
import asyncio, resource, sys
from p2pident import PrivateKey
from p2pident.http import PeerIdAuthMiddleware

async def send(message):
    print(message.get("status", ""), end=" ")

async def main():
    app = PeerIdAuthMiddleware(send, PrivateKey.generate(), hostnames=["a"])
    resource.setrlimit(resource.RLIMIT_NOFILE, (3, 3))
    for opening in sys.argv[1:]:
        headers = [(b"host", b"a"), (b"authorization", opening.encode())]
        await app({"type": "http", "scheme": "https", "headers": headers}, None, send)

asyncio.run(main())
"""
    openings = [ClientHandshake(key_of(kind).public_key, "a").opening() for kind in KINDS]
    printed = subprocess.check_output([sys.executable, "-c", program, *openings], timeout=120)
    assert printed.split() == [b"401"] * len(KINDS)


@pytest.mark.parametrize(
    ("version", "chunks", "read"), [("1.1", 3, 3), ("1.1", 1000, 16), ("2", 3, 3), ("2", 99, 99)]
)
async def test_a_refused_body_is_discarded_after_the_401_and_up_to_a_limit(chunks, read, version):
    events = []

    async def receive():
        events.append("read")
        return {"body": bytes(65_536), "more_body": events.count("read") < chunks}

    async def send(message):
        events.append(message.get("status", message.get("more_body", False)))

    headers = [(b"host", HOST.encode())] + [(b"transfer-encoding", b"chunked")] * (version != "2")
    scope = {"type": "http", "scheme": "https", "http_version": version, "headers": headers}
    await guard()(scope, receive, send)
    assert events == [401, True, *["read"] * read, False]


async def test_websockets():
    app = guard()
    connect = functools.partial(ask, app, type="websocket", scheme="wss")
    assert (await connect()).status == "websocket.close"
    assert (await connect(extensions={"websocket.http.response": {}})).status == 401
    assert app.app.seen == []
    answer = await connect(await answer_for(app))
    assert (answer.status, answer.text) == ("websocket.accept", str(id_of(CLIENT)))
    assert (await connect(answer.headers[b"authentication-info"].decode())).text == answer.text


async def test_an_unknown_kind_of_scope_does_not_pass():
    with pytest.raises(errors.InvalidArgument, match="webtransport"):
        await ask(guard(), type="webtransport")


async def test_a_signer_that_fails(caplog):
    app = guard(key := PrivateKey.generate())
    key.close()
    assert (await ask(app, OPENING)).status == 503
    assert "KeyClosed" in caplog.text


@pytest.mark.parametrize("kind", KINDS)
async def test_of_the_keys_in_memory_only_rsa_signs_in_a_thread(kind, monkeypatch):
    key, threads = key_of(kind), []
    app = guard(key)
    monkeypatch.setattr(type(key), "sign", lambda *_: threads.append(threading.get_ident()) or b"a")
    await ask(app, OPENING)
    assert (threads == [threading.get_ident()]) == (kind != "rsa")


@pytest.mark.parametrize("loop", [asyncio, trio])
def test_a_slow_signer_holds_up_neither_the_loop_nor_a_token(loop):
    signer, entered, released = CountingSigner(SERVER), threading.Event(), threading.Event()
    app = guard(signer)

    def slowly(message):
        entered.set()
        assert released.wait(30)
        return SERVER.sign(message)

    async def meanwhile(token):
        await (asyncio.to_thread if loop is asyncio else trio.to_thread.run_sync)(entered.wait)
        assert (await ask(app, token)).status == 200
        released.set()

    async def main():
        token, signer.sign = await token_for(app), slowly
        if loop is asyncio:
            return (await asyncio.gather(ask(app, OPENING), meanwhile(token)))[0]
        async with trio.open_nursery() as nursery:
            nursery.start_soon(meanwhile, token)
            return await ask(app, OPENING)

    assert loop.run(main() if loop is asyncio else main).status == 401


@pytest.mark.parametrize(
    "options",
    [
        *({"hostnames": each} for each in (HOST, [], ["https://a"], ["*"], ["\xe9.org"], [b"a"])),
        *({"secret": each} for each in (b"", bytes(31), "a" * 32)),
        *({"token_lifetime": each} for each in (0, float("nan"), float("inf"), "60", None)),
        *({"hostnames": each} for each in (None, 1)),
        {"admit": 1},
        {"allow_plain_http": "false"},
    ],
)
def test_bad_options(options):
    with pytest.raises(errors.InvalidArgument, match=next(iter(options))):
        guard(**options)


def test_slips_in_the_first_two_arguments():
    for app, identity in ((SERVER, Application()), (Application(), "node.key"), (None, SERVER)):
        with pytest.raises(errors.InvalidArgument, match=r"Identity|\(app, identity"):
            PeerIdAuthMiddleware(app, identity, hostnames=[HOST])


async def test_a_lifetime_as_a_timedelta(wait):
    app = guard(token_lifetime=datetime.timedelta(minutes=1))
    token = await token_for(app)
    assert (await ask(app, token)).status == 200
    wait(61)
    assert (await ask(app, token)).status == 401
