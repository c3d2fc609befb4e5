"""What only requests has, and what only aiohttp has."""

import asyncio
import copy
import io
import pickle
import ssl
from concurrent.futures import ThreadPoolExecutor

import aiohttp
import pytest
import requests

from p2pident import errors
from p2pident.http import AiohttpPeerIdAuth, PeerIdAdapter, PeerIdAuth
from tests.http.servers import running
from tests.http.test_clients import to
from tests.http.test_deployments import CLIENT, SERVER, changes


@pytest.fixture
def session(site):
    with requests.Session() as session:
        session.trust_env = False
        session.mount(f"{site.url}/", PeerIdAdapter(CLIENT, max_retries=2))
        yield session


def with_aiohttp(work, **options):
    async def main():
        middlewares = [AiohttpPeerIdAuth(CLIENT, expect=SERVER.peer_id)]
        async with aiohttp.ClientSession(middlewares=middlewares, **options) as session:
            return await work(session)

    return asyncio.run(main())


def test_a_redirect_through_another_adapter(site, elsewhere, session):
    site.guard(SERVER), elsewhere.unguard()
    assert session.get(site.url, params=to(elsewhere.url)).peer_id is None
    back = requests.Request("GET", elsewhere.url, params=to(f"{site.url}/chosen")).prepare().url
    prepared = requests.Request("POST", site.url, params=to(back)).prepare()
    for _ in range(2):
        response = session.send(prepared)
        assert (response.status_code, response.peer_id) == (401, None)
        assert "authorization" not in prepared.headers
    assert site.credentials()[2:] == ["token", None] * 2
    assert elsewhere.credentials() == [None] * 3


def test_a_copy_that_is_pointed_at_a_second_host_is_no_redirect(site, elsewhere, session):
    site.guard(SERVER), elsewhere.guard(CLIENT)
    session.mount("http", PeerIdAdapter(CLIENT, expect=SERVER.peer_id))
    session.mount(elsewhere.url, session.adapters["http"])
    prepared = requests.Request("POST", site.url, data=b"secret").prepare()
    assert session.send(prepared).peer_id == SERVER.peer_id
    (second := prepared.copy()).url = f"{elsewhere.url}/"
    with pytest.raises(errors.PeerIdMismatch):
        session.send(second)
    assert changes(elsewhere) == [] and elsewhere.credentials() == ["opening"]
    session.mount(elsewhere.url, PeerIdAdapter(CLIENT))
    assert session.send(second).peer_id == CLIENT.peer_id


def test_a_redirect_brings_no_body_to_an_adapter_that_expects_a_peer(site, elsewhere, session):
    site.guard(SERVER), elsewhere.unguard()
    session.mount(elsewhere.url, PeerIdAdapter(CLIENT, expect=SERVER.peer_id))
    with pytest.raises(errors.HandshakeError, match="redirected"):
        session.post(site.url, b"secret", params=to(elsewhere.url))
    assert elsewhere.wire == []


@pytest.mark.parametrize("duplicate", [copy.copy, copy.deepcopy])
def test_a_copied_adapter_works(site, session, duplicate):
    session.mount(f"{site.url}/", duplicate(PeerIdAdapter(CLIENT, expect=SERVER.peer_id)))
    assert session.get(site.guard(SERVER).url).peer_id == SERVER.peer_id
    with pytest.raises(errors.PeerIdMismatch):
        copy.deepcopy(session).get(site.guard(CLIENT).url)


def test_an_adapter_is_not_pickled():
    with pytest.raises(TypeError, match="make a new one") as caught:
        pickle.dumps(PeerIdAdapter(CLIENT))
    assert isinstance(caught.value, errors.InvalidArgument)


def test_files_and_a_streamed_response_with_requests(site, session):
    response = session.post(site.guard(SERVER).url, io.BytesIO(b"ab"), stream=True)
    assert b'"body":"ab"' in response.raw.read()
    assert "contents" in session.post(site.url, files={"a": b"contents"}).json()["body"]


def test_threads_share_one_adapter(site, session):
    site.guard(SERVER)
    with ThreadPoolExecutor(4) as pool:
        bodies = [*map(str, range(12))]
        assert [*pool.map(lambda n: session.post(site.url, n).json()["body"], bodies)] == bodies


@pytest.mark.parametrize("kind", [PeerIdAuth, PeerIdAdapter, AiohttpPeerIdAuth])
def test_a_class_in_the_wrong_place_shows_the_right_call(site, session, client, kind):
    async def as_middleware():
        async with aiohttp.ClientSession(middlewares=[kind(CLIENT)]) as session:
            await session.get(site.url)

    calls = {
        None: lambda: session.get(site.url, auth=kind(CLIENT)),
        PeerIdAuth: lambda: client.get(site.url, auth=kind(CLIENT)),
        AiohttpPeerIdAuth: lambda: asyncio.run(as_middleware()),
    }
    site.guard(SERVER)
    for call in (call for right, call in calls.items() if right is not kind):
        with pytest.raises(errors.InvalidArgument, match=r"auth=.*session.mount.*middlewares="):
            call()
    assert site.wire == []


@pytest.mark.parametrize("total", [None, 60])
def test_aiohttp_tells_a_redirect_from_another_call(site, elsewhere, total):
    async def work(session):
        calls = [session.get(each.url, params=to("/next")) for each in (site, elsewhere) * 5]
        responses = await asyncio.gather(*calls)
        responses.append(
            await session.get(site.url, params=to(elsewhere.url), allow_redirects=False)
        )
        responses.append(await session.get(elsewhere.url))
        with pytest.raises(errors.HandshakeError, match="another origin"):
            await session.get(site.url, params=to(elsewhere.url))
        return [(each.status, each.peer_id) for each in responses]

    site.guard(SERVER), elsewhere.guard(SERVER)
    results = with_aiohttp(work, timeout=aiohttp.ClientTimeout(total))
    assert results == [(status, SERVER.peer_id) for status in [200] * 10 + [307, 200]]


@pytest.mark.parametrize(
    "options",
    [
        lambda: {"json": "contents"},
        lambda: {"data": {"a": "contents"}},
        lambda: {"data": {"a": io.BytesIO(b"contents")}},
        lambda: {"data": io.BytesIO(b"contents")},
        lambda: {"data": b"contents", "expect100": True},
        lambda: {"data": b"contents", "chunked": True},
    ],
)
def test_aiohttps_bodies_when_a_token_is_refused(site, options):
    async def work(session):
        for _ in range(2):
            async with session.post(site.guard(SERVER).url, **options()) as response:
                assert "contents" in (await response.json())["body"]

    with_aiohttp(work, raise_for_status=True)


def test_an_aiohttp_websocket(site):
    async def work(session):
        async with session.ws_connect(f"ws://{site.guard(SERVER).host}/") as websocket:
            return await websocket.receive_str()

    assert with_aiohttp(work) == str(CLIENT.peer_id)


def test_https_with_the_callers_own_certificates(pem, session):
    async def work(session):
        return (
            await session.post(url, data="a", ssl=ssl.create_default_context(cafile=pem))
        ).peer_id

    with running("uvicorn", pem) as site:
        host = site.host.replace("127.0.0.1", "localhost")
        site.guard(SERVER, hostnames=[host])
        session.mount(url := f"https://{host}/", PeerIdAdapter(CLIENT))
        assert session.post(url, "a", verify=pem).peer_id == with_aiohttp(work) == SERVER.peer_id
        session.close()
