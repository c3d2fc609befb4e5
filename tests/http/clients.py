"""Each HTTP library behind one blocking interface, so that one test runs on them all."""

import asyncio
import ssl
from typing import NamedTuple

import aiohttp
import httpx
import requests

from p2pident import http

TLS = ssl.create_default_context()  # slow to make, so made once


class Result(NamedTuple):
    status: int
    text: str
    peer_id: object
    headers: object


class Client:
    """`body` is bytes, or an iterator of them for a stream that can be read only once."""

    def get(self, url, **options):
        return self.request("GET", url, **options)

    def post(self, url, body=None, **options):
        return self.request("POST", url, body, **options)


class Httpx(Client):
    def __init__(self, identity, trust_env=False, **options):
        auth = http.PeerIdAuth(identity, **options)
        self.session = httpx.Client(auth=auth, verify=TLS, trust_env=trust_env, timeout=60)
        self.close = self.session.close

    def request(self, method, url, body=None, follow=True, **options):
        got = self.session.request(method, url, content=body, follow_redirects=follow, **options)
        return Result(got.status_code, got.text, got.extensions.get("peer_id"), got.headers)


class Requests(Client):
    def __init__(self, identity, trust_env=False, **options):
        self.session = requests.Session()
        self.session.trust_env, self.close = trust_env, self.session.close
        self.session.mount("http://", http.PeerIdAdapter(identity, **options))

    def request(self, method, url, body=None, follow=True, **options):
        options |= {"data": body, "allow_redirects": follow, "timeout": 60}
        got = self.session.request(method, url, **options)
        return Result(got.status_code, got.text, got.peer_id, got.headers)


class Aiohttp(Client):
    def __init__(self, identity, trust_env=False, **options):
        middlewares = [http.AiohttpPeerIdAuth(identity, **options)]

        async def make():
            jar = aiohttp.CookieJar(unsafe=True)  # or it keeps no cookie from an IP address
            return aiohttp.ClientSession(
                middlewares=middlewares, trust_env=trust_env, cookie_jar=jar
            )

        self._runner = asyncio.Runner()
        self.session = self._runner.run(make())

    def request(self, method, url, body=None, follow=True, **options):
        async def stream():
            for chunk in body:
                yield chunk

        async def send():
            data = body if isinstance(body, bytes | None) else stream()
            sending = self.session.request(
                method, url, data=data, allow_redirects=follow, **options
            )
            async with sending as got:
                return Result(got.status, await got.text(), got.peer_id, got.headers)

        return self._runner.run(send())

    def close(self):
        self._runner.run(self.session.close())
        self._runner.close()


CLIENTS = {"httpx": Httpx, "requests": Requests, "aiohttp": Aiohttp}
