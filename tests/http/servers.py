"""A Starlette application, and real ASGI servers on loopback to run it."""

import asyncio
import contextlib
import functools
import re
import socket
import threading

import anyio.lowlevel
import hypercorn.asyncio
import hypercorn.trio
import trio
import uvicorn
from starlette.applications import Starlette
from starlette.responses import JSONResponse, RedirectResponse, Response
from starlette.routing import Route, WebSocketRoute

from p2pident.http import PeerIdAuthMiddleware

METHODS = ["GET", "POST", "PUT", "DELETE", "OPTIONS"]


class Application(Starlette):
    """`seen` has the method, path and body of each request that reached it."""

    def __init__(self):
        routes = [Route("/{path:path}", self._http, methods=METHODS)]
        super().__init__(routes=[*routes, WebSocketRoute("/", self._ws)], lifespan=self._lifespan)
        self.seen, self.started = [], False

    @contextlib.asynccontextmanager
    async def _lifespan(self, _):
        self.started = True
        yield

    async def _http(self, request):
        body, query = await request.body(), request.query_params
        self.seen.append((request.method, request.url.path, body))
        if "to" in query:
            return RedirectResponse(query["to"], int(query["status"]))
        if "status" in query:
            return Response("no", int(query["status"]), {"www-authenticate": 'Basic realm="app"'})
        return JSONResponse({"peer_id": str(request.scope.get("peer_id")), "body": body.decode()})

    async def _ws(self, websocket):
        self.seen.append(("WebSocket", "/", b""))
        await websocket.accept()
        await websocket.send_text(str(websocket.scope["peer_id"]))
        await websocket.receive()


def _uvicorn(app, listener, stop, pem):
    config = uvicorn.Config(app, log_config=None, access_log=False, ssl_certfile=pem)
    server = uvicorn.Server(config)

    async def run():
        serving = asyncio.create_task(server.serve([listener]))
        await asyncio.to_thread(stop.wait)
        server.should_exit = True
        await serving

    asyncio.run(run())


def _hypercorn_config(listener, pem):
    return hypercorn.Config.from_mapping(
        bind=f"fd://{listener.detach()}", errorlog=None, certfile=pem, keyfile=pem
    )


def _hypercorn(app, listener, stop, pem):
    stopped = functools.partial(asyncio.to_thread, stop.wait)
    config = _hypercorn_config(listener, pem)
    asyncio.run(hypercorn.asyncio.serve(app, config, shutdown_trigger=stopped))


def _hypercorn_on_trio(app, listener, stop, pem):
    stopped = functools.partial(trio.to_thread.run_sync, stop.wait)
    config = _hypercorn_config(listener, pem)
    trio.run(functools.partial(hypercorn.trio.serve, app, config, shutdown_trigger=stopped))


SERVERS = {"uvicorn": _uvicorn, "hypercorn": _hypercorn, "hypercorn-trio": _hypercorn_on_trio}


class Site:
    """A server whose application can be replaced. `wire` has the headers of every request."""

    def __init__(self, host, scheme):
        self.host, self.url = host, f"{scheme}://{host}"
        self.unguard()

    def guard(self, signer, *, server_starts=False, **options):
        """Start afresh, with a new application behind new middleware."""
        self.app, self.wire = Application(), []
        options.setdefault("hostnames", [self.host])
        self.front = PeerIdAuthMiddleware(self.app, signer, **options)
        if server_starts:
            self.front = ignoring_the_opening(self.front)
        return self

    def unguard(self):
        self.front = self.app = Application()
        self.wire = []
        return self

    def credentials(self):
        """What each request carried: nothing, an opening, an answer or a token."""
        return [_credential(headers) for headers in self.wire]

    async def __call__(self, scope, receive, send):
        if scope["type"] == "lifespan":  # for the server's life, whichever application comes later
            await Starlette()(scope, receive, send)
        else:
            self.wire.append(dict(scope["headers"]))
            await self.front(scope, receive, send)


def _credential(headers):
    sent = headers.get(b"authorization", b"")
    # From the start of a name, since a random base64 value may end in `sig=` too.
    names = {rb'[ ,]bearer="': "token", rb'[ ,]sig="': "answer", b"libp2p": "opening"}
    return next((name for mark, name in names.items() if re.search(mark, sent)), None)


def ignoring_the_opening(app):
    async def front(scope, receive, send):
        if _credential(dict(scope["headers"])) == "opening":
            scope["headers"] = [h for h in scope["headers"] if h[0] != b"authorization"]
        await app(scope, receive, send)

    return front


def answering(methods, response, app):
    """A layer in front of `app` that answers some methods itself."""

    async def front(scope, receive, send):
        await (response if scope["method"] in methods else app)(scope, receive, send)

    return front


async def endless():
    while True:
        yield bytes(1000)
        await anyio.lowlevel.checkpoint()


def listen():
    # Named as TCP, or asyncio leaves Nagle's algorithm on, and each response takes 40 ms.
    listener = socket.socket(proto=socket.IPPROTO_TCP)
    listener.bind(("127.0.0.1", 0))
    listener.listen()
    return listener


@contextlib.contextmanager
def serving(server, app, listener, pem=None):
    stop = threading.Event()
    thread = threading.Thread(target=SERVERS[server], args=(app, listener, stop, pem), daemon=True)
    thread.start()
    try:
        yield
    finally:
        stop.set()
        thread.join(30)


@contextlib.contextmanager
def running(server, pem=None):
    with listen() as listener:
        site = Site(f"127.0.0.1:{listener.getsockname()[1]}", "https" if pem else "http")
        with serving(server, site, listener, pem):
            yield site
