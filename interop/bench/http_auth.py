"""Peer ID authentication over HTTP. Both ends run in one process, on Ed25519 keys.

Each request is a GET for an empty response, on one loopback connection without TLS. "bare" is httpx
and uvicorn with no authentication, making as many round trips. "the limit" adds only what the
protocol demands: the same headers, never parsed, and a handshake's two signatures and their checks.
"""

import asyncio
from collections.abc import Awaitable, Callable
from typing import Any

import httpx
import uvicorn

from interop.bench.timing import BARE, GO, US, Contender, Stopwatch, Target, Timing, row
from interop.peer import Peer
from p2pident import PeerId, PrivateKey
from p2pident.http import PeerIdAuth, PeerIdAuthMiddleware
from tests.http.servers import listen

CLIENT, SERVER = PrivateKey.generate(), PrivateKey.generate()
SERVER_ID = PeerId.from_public_key(SERVER.public_key)
LIMIT = "the limit"
# Many short turns, since the differences are smaller than the machine's drift over long ones.
COUNT, ROUNDS = 20, 35


def _answering(status: int, headers: Any = ()) -> Callable[..., Awaitable[None]]:
    async def app(scope: Any, receive: Any, send: Any) -> None:
        await send({"type": "http.response.start", "status": status, "headers": headers})
        await send({"type": "http.response.body"})

    return app


class _Requests:
    """One client and one server, whose application each contender chooses."""

    def __init__(self, client: httpx.AsyncClient, host: str) -> None:
        self._client, self._url = client, f"http://{host}"
        self._bare = self._app = _answering(204)
        self._guarded = PeerIdAuthMiddleware(self._bare, SERVER, hostnames=[host])

    async def __call__(self, scope: Any, receive: Any, send: Any) -> None:
        await self._app(scope, receive, send)

    async def authenticated(self, auth: PeerIdAuth) -> httpx.Response:
        self._app = self._guarded
        return (await self._client.get(self._url, auth=auth)).raise_for_status()

    async def bare(self, round_trips: int) -> None:
        self._app = self._bare
        for _ in range(round_trips):
            (await self._client.get(self._url)).raise_for_status()

    def imitating(self, response: httpx.Response) -> Callable[[], Awaitable[None]]:
        hops = [
            (
                _answering(hop.status_code, _without_uvicorns(hop.headers)),
                {"Authorization": hop.request.headers["authorization"]},
            )
            for hop in (*response.history, response)
        ]

        async def run() -> None:
            for app, headers in hops:
                self._app = app
                await self._client.get(self._url, headers=headers)
            for key in (SERVER, CLIENT) if response.history else ():
                key.public_key.verify(bytes(150), key.sign(bytes(150)))

        return run


def _without_uvicorns(headers: httpx.Headers) -> list[tuple[bytes, bytes]]:
    return [header for header in headers.raw if header[0] not in (b"date", b"server")]


def _timed(runner: asyncio.Runner, work: Callable[[], Awaitable[object]]) -> Contender:
    async def run() -> Timing:
        await work()
        watch = Stopwatch()
        for _ in range(COUNT):
            await work()
        return watch.per(COUNT)

    return lambda: runner.run(run())


def _in_go(go: Peer, work: str) -> Contender:
    def run() -> Timing:
        # Go is about ten times as fast, so this makes its turn as long as the others.
        reply = go.call("http_bench", work=work, count=10 * COUNT)
        return Timing(reply["wall"] / 10 / COUNT, reply["cpu"] / 10 / COUNT)

    return run


def _compare(go: Peer, work: str, auth: Callable[[], PeerIdAuth], target: float) -> None:
    with listen() as listener, asyncio.Runner() as runner:
        client = httpx.AsyncClient(trust_env=False)
        requests = _Requests(client, f"127.0.0.1:{listener.getsockname()[1]}")
        server = uvicorn.Server(uvicorn.Config(requests, log_config=None, lifespan="off"))
        serving = runner.get_loop().create_task(server.serve([listener]))
        runner.run(requests.authenticated(auth()))
        sample = runner.run(requests.authenticated(auth()))
        contenders = {
            GO: _in_go(go, work),
            LIMIT: _timed(runner, requests.imitating(sample)),
            US: _timed(runner, lambda: requests.authenticated(auth())),
            BARE: _timed(runner, lambda: requests.bare(len(sample.history) + 1)),
        }
        targets = Target(GO), Target(BARE, time=target), Target(LIMIT)
        row(f"HTTP authentication, {work}", contenders, *targets, rounds=ROUNDS)
        runner.run(client.aclose())
        server.should_exit = True
        runner.get_loop().run_until_complete(serving)


def http(go: Peer) -> None:
    _compare(go, "first request", lambda: PeerIdAuth(CLIENT, expect=SERVER_ID), 1.4)
    kept = PeerIdAuth(CLIENT, expect=SERVER_ID)
    _compare(go, "with a token", lambda: kept, 1.1)
