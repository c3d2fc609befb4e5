"""Each http/ case fails on a server that lacks just the check that it is about."""

import contextlib
import http.server
import json
import os
import threading

import pytest

from p2pident import P2PIdentError, PrivateKey, PublicKey
from p2pident._protocols.http_auth import header
from p2pident.conformance import run, specs
from p2pident.conformance.report import exit_status
from p2pident.errors import ConnectionFailed, InvalidAddress
from tests.conformance.conftest import QUICK, but_for_passes
from tests.http.conftest import pem  # noqa: F401
from tests.http.servers import running


def random_text():
    return header.encode(os.urandom(32))


class FlawedServer(http.server.HTTPServer):
    """Peer ID authentication that is right in all but the flaw that it is given."""

    def __init__(self, flaw):
        super().__init__(("127.0.0.1", 0), Handler)
        self.flaw, self.key = flaw, PrivateKey.generate()
        self.hostname = f"127.0.0.1:{self.server_port}"
        self.url, self.pending, self.tokens, self.methods = (
            f"http://{self.hostname}/",
            {},
            [],
            set(),
        )

    def proof(self, fields, client_key, host):
        message = header.signed_by_server(fields["challenge-server"], client_key, host)
        return self.key.sign(message + b"!" * (self.flaw == "signs wrongly"))

    def challenge(self, fields, host):
        challenge = "A" * 44 if self.flaw == "repeats its challenge" else random_text()
        client_key = fields.binary("public-key") if "public-key" in fields else None
        self.pending[opaque := random_text()] = challenge, client_key
        ours = {"challenge-client": challenge, "opaque": opaque}
        ours["public-key"] = self.key.public_key.to_protobuf()
        if client_key and self.flaw != "always starts itself":
            ours["sig"] = self.proof(fields, client_key, host)
        return 403 if self.flaw == "challenges with 403" else 401, "WWW-Authenticate", ours

    def verify(self, fields, host):
        challenge, client_key = self.pending.get(fields.get("opaque"), (None, None))
        if self.flaw == "takes the client's word for the challenge":
            challenge = fields.get("challenge-client", challenge)
        if challenge is None or self.flaw == "refuses everyone":
            raise P2PIdentError("no")
        client_key = client_key or fields.binary("public-key")
        names = [host, *["another.invalid"] * (self.flaw == "tries its neighbour's name")]
        for name in names:
            message = header.signed_by_client(challenge, self.key.public_key.to_protobuf(), name)
            with contextlib.suppress(P2PIdentError):
                if self.flaw != "does not verify":
                    PublicKey.from_protobuf(client_key).verify(message, fields.binary("sig"))
                return client_key
        raise P2PIdentError("no")

    def answer(self, fields, host):
        if self.flaw == "needs no authentication":
            return 200, None, None
        if self.flaw == "limits its rate" and len(self.tokens) >= 1:
            return 429, None, None
        if host != self.hostname and self.flaw != "takes any Host":
            return 421, None, None
        if "bearer" in fields:
            token = fields["bearer"].lower() if self.flaw == "has hex tokens" else fields["bearer"]
            known = token in self.tokens or self.flaw == "takes any token"
            if known and self.flaw != "forgets its tokens":
                return 200, None, None
            return self.challenge(header.Parameters(), host)
        if "sig" not in fields:
            return self.challenge(fields, host)
        try:
            client_key = self.verify(fields, host)
        except P2PIdentError:
            return 400 if self.flaw == "refuses with 400" else 401, None, None
        in_hex = self.flaw == "has hex tokens"
        self.tokens.append(f"a{os.urandom(16).hex()}" if in_hex else random_text())
        info = {} if self.flaw == "gives no token" else {"bearer": self.tokens[-1]}
        if "challenge-server" in fields:
            info["sig"] = self.proof(fields, client_key, host)
        return 200, "Authentication-Info", info


class Handler(http.server.BaseHTTPRequestHandler):
    def do_GET(self):
        self.server.methods.add(self.command)
        fields = header.read_header(self.headers.get("Authorization", "")) or header.Parameters()
        status, name, ours = self.server.answer(fields, self.headers["Host"])
        self.send_response_only(status)
        if ours:
            padding = f', note="{"x" * 5000}"' * (self.server.flaw == "writes long headers")
            self.send_header(name, header.write_header(ours) + padding)
        self.end_headers()

    do_OPTIONS = do_POST = do_PUT = do_DELETE = do_GET


@contextlib.contextmanager
def serving(flaw):
    with FlawedServer(flaw) as server:
        threading.Thread(target=server.serve_forever, args=[0.005]).start()
        try:
            yield server
        finally:
            server.shutdown()


async def conform(url):
    return await run.run_on_url(specs.HTTP, url, print, QUICK)


FLAWS = {
    "challenges with 403": ["own-challenge-is-complete"],
    "repeats its challenge": ["own-challenge-is-fresh"],
    "refuses everyone": ["honest-client"],
    "signs wrongly": ["own-signature-is-valid"],
    "gives no token": ["token-is-issued"],
    "does not verify": [
        *("damaged-signature", "signature-by-another-key"),
        *("another-hostname", "challenge-never-given"),
    ],
    "tries its neighbour's name": ["another-hostname"],
    "takes any Host": ["another-host-header"],
    "takes the client's word for the challenge": ["challenge-never-given"],
    "refuses with 400": ["refusal-is-401"],
    "forgets its tokens": ["valid-token"],
    "takes any token": ["altered-token"],
}


def test_every_case_has_its_flaw():
    covered = {name for names in FLAWS.values() for name in names}
    assert covered == {case.name.rpartition("/")[2] for case in specs.HTTP}


@pytest.mark.parametrize("flaw", FLAWS)
async def test_a_flawed_server_fails_in_both_flows(flaw):
    with serving(flaw) as server:
        results = await conform(server.url)
    failed = [each.case for each in results if each.verdict == "fail"]
    assert failed == [case for case in specs.HTTP if case.name.rpartition("/")[2] in FLAWS[flaw]]


async def test_the_whole_server_passes_by_safe_methods():
    with serving(None) as server:
        assert but_for_passes(await conform(server.url)) == {}
    assert server.methods == {"GET"}


@pytest.mark.parametrize(
    ("habit", "verdict"), [("has hex tokens", "pass"), ("writes long headers", "inconclusive")]
)
async def test_an_unusual_server_does_not_fail(habit, verdict):
    with serving(habit) as server:
        assert {result.verdict for result in await conform(server.url)} == {verdict}


async def test_a_server_may_ignore_the_clients_opening():
    with serving("always starts itself") as server:
        results = await conform(server.url)
    for result in results:
        assert result.verdict == ("info" if "client-init" in result.case.name else "pass")


@pytest.mark.parametrize("flaw", ["needs no authentication", "limits its rate"])
async def test_nothing_but_a_refusal_passes_for_one(flaw):
    with serving(flaw) as server:
        results = await conform(server.url)
    assert {r.verdict for r in results if "it refuses" in r.case.expected} == {"inconclusive"}
    assert exit_status(results, strict=False) == 3


def test_our_own_middleware_passes_over_https(cli, pem, monkeypatch):  # noqa: F811
    monkeypatch.setenv("SSL_CERT_FILE", pem)
    with running("uvicorn", pem) as site:
        site.guard(PrivateKey.generate(), hostnames=[site.host.replace("127.0.0.1", "localhost")])
        done = cli.run("conform", site.url.replace("127.0.0.1", "localhost"), "--json", "-")
    assert json.loads(done.stdout)["summary"]["pass"] == len(specs.HTTP), done.stderr
    assert {method for method, *_ in site.app.seen} == {"GET"}


@pytest.mark.parametrize("url", ["http://", "http://a:b@127.0.0.1/", "https://127.0.0.1:x/"])
async def test_a_bad_url(url):
    with pytest.raises(InvalidAddress):
        await conform(url)


async def test_no_server():
    with FlawedServer(None) as server:
        pass
    with pytest.raises(ConnectionFailed, match="cannot reach"):
        await conform(server.url)
