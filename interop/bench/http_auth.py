"""Peer ID authentication over HTTP. Both ends run in one process, on Ed25519 keys.

Each request is a GET for an empty response, on one loopback connection without TLS. "bare" is httpx
and uvicorn with no authentication, making as many round trips.
"""

import asyncio
from collections.abc import Callable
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
COUNT = 200


async def _no_content(scope: Any, receive: Any, send: Any) -> None:
    await send({"type": "http.response.start", "status": 204})
    await send({"type": "http.response.body"})


def _requests(auth: Callable[[], PeerIdAuth] | None, each: int = 1) -> Contender:
    async def run() -> Timing:
        listener = listen()
        host = f"127.0.0.1:{listener.getsockname()[1]}"
        app = PeerIdAuthMiddleware(_no_content, SERVER, hostnames=[host]) if auth else _no_content
        server = uvicorn.Server(uvicorn.Config(app, log_config=None, lifespan="off"))
        serving = asyncio.create_task(server.serve([listener]))
        async with httpx.AsyncClient(trust_env=False) as client:

            async def get() -> None:
                (await client.get(f"http://{host}", auth=auth and auth())).raise_for_status()

            await get()
            watch = Stopwatch()
            for _ in range(COUNT * each):
                await get()
            timing = watch.per(COUNT)
        server.should_exit = True
        await serving
        return timing

    return lambda: asyncio.run(run())


def _in_go(go: Peer, work: str) -> Contender:
    def run() -> Timing:
        reply = go.call("http_bench", work=work, count=COUNT)
        return Timing(reply["wall"] / COUNT, reply["cpu"] / COUNT)

    return run


def http(go: Peer) -> None:
    kept = PeerIdAuth(CLIENT, expect=SERVER_ID)
    for work, auth, round_trips, target in (
        ("first request", lambda: PeerIdAuth(CLIENT, expect=SERVER_ID), 2, 1.4),
        ("with a token", lambda: kept, 1, 1.1),
    ):
        contenders = {US: _requests(auth), GO: _in_go(go, work), BARE: _requests(None, round_trips)}
        targets = Target(GO), Target(BARE, time=target)
        row(f"HTTP authentication, {work}", contenders, *targets, rounds=9)
