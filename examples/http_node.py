"""A Starlette application and an httpx client that prove their peer IDs to each other, on loopback.

Usage: http_node.py
"""

import asyncio
import socket

import httpx
import uvicorn
from starlette.applications import Starlette
from starlette.requests import Request
from starlette.responses import PlainTextResponse
from starlette.routing import Route

from p2pident import Identity, PrivateKey
from p2pident.http import PeerIdAuth, PeerIdAuthMiddleware


async def greet(request: Request) -> PlainTextResponse:
    return PlainTextResponse(f"hello, {request.scope['peer_id']}")


async def main() -> None:
    node, friend, stranger = (Identity(PrivateKey.generate()) for _ in range(3))
    listener = socket.create_server(("127.0.0.1", 0))
    host = f"127.0.0.1:{listener.getsockname()[1]}"
    app = PeerIdAuthMiddleware(
        Starlette(routes=[Route("/", greet)]),
        node,
        hostnames=[host],
        admit=[friend.peer_id],
    )
    server = uvicorn.Server(uvicorn.Config(app, log_level="warning"))
    serving = asyncio.create_task(server.serve([listener]))

    async with httpx.AsyncClient(base_url=f"http://{host}", trust_env=False, timeout=30) as client:
        response = await client.get("/", auth=PeerIdAuth(friend, expect=node.peer_id))
        print("we are", friend.peer_id)
        print(response.extensions["peer_id"], "says", response.text)
        print("a stranger gets", (await client.get("/", auth=PeerIdAuth(stranger))).status_code)
        print("a client with no key gets", (await client.get("/")).status_code)

    server.should_exit = True
    await serving


if __name__ == "__main__":
    asyncio.run(main())
