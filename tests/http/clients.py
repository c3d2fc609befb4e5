"""Each HTTP library behind one blocking interface, so that one test runs on them all."""

import ssl
from typing import NamedTuple

import httpx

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


CLIENTS = {"httpx": Httpx}
