"""Every kind of address, and nodes that offer one handshake or the other."""

import json
import os
import socket
import ssl
import sys

import pytest
import trio

from p2pident._connection import dnsaddr
from p2pident.conformance import run, specs
from p2pident.conformance.report import exit_status
from p2pident.errors import ConnectionFailed, InvalidAddress, P2PIdentError
from tests.conformance.conftest import EVERYTHING, QUICK, but_for_passes, conform, conform_adapter
from tests.conformance.flawed import FlawedAdapter, FlawedNode
from tests.conformance.our_node import ADDRESSES, listening
from tests.http.conftest import pem  # noqa: F401

NOISE_FORGERY = "noise/handshake-payload/damaged-signature"
TLS_FORGERY = "tls/public-key-extension/damaged-signature"
# One case for each kind of session.
SAMPLE = [NOISE_FORGERY, TLS_FORGERY, "connections/multistream-select/byte-by-byte", "identify"]


def swarm_key():
    return f"/key/swarm/psk/1.0.0/\n/base16/\n{os.urandom(32).hex()}\n".encode()


async def conform_with(address, only=SAMPLE, **options):
    chosen = specs.select(specs.LISTENER, only, options.get("security", ()))
    return await run.run_on_address(chosen, address, print, QUICK, **options)


def verdicts_of(results, wanted):
    return {each.verdict for each in results if wanted(each.case)}


@pytest.mark.parametrize("key", [None, swarm_key()], ids=["public", "private"])
@pytest.mark.parametrize("suffix", ["", "/ws"])
async def test_websocket_and_a_private_network(nursery, suffix, key):
    address = await listening(nursery, ADDRESSES["tcp"] + suffix, swarm_key=key)
    assert but_for_passes(await conform_with(address, swarm_key=key)) == {}


async def test_secure_websocket(nursery, pem, monkeypatch):  # noqa: F811
    (context := ssl.SSLContext(ssl.PROTOCOL_TLS_SERVER)).load_cert_chain(pem)
    address = await listening(nursery, ADDRESSES["tcp"] + "/tls/ws", ssl_context=context)
    address = address.replace("/tls/ws", "/tls/sni/localhost/ws")
    with pytest.raises(P2PIdentError, match="certificate"):
        await conform_with(address)
    monkeypatch.setenv("SSL_CERT_FILE", pem)
    assert but_for_passes(await conform_with(address)) == {}


@pytest.mark.parametrize("key", [None, swarm_key()], ids=["none", "another"])
async def test_a_wrong_swarm_key_is_named(nursery, key):
    address = await listening(nursery, swarm_key=swarm_key())
    results = await conform_with(address, swarm_key=key)
    assert exit_status(results, strict=False) == 1
    assert "swarm key" in results[-1].seen


async def test_quic_gets_the_cases_that_apply(nursery):
    address = await listening(nursery, ADDRESSES["quic-v1"])
    results = await conform(address.replace("/ip4/127.0.0.1", "/dns/localhost"), *EVERYTHING)
    for case, verdict, *_ in results:
        applies = case.security != "noise" and case.transport != "tcp"
        assert verdict == ("pass" if applies else "info"), case.name
    with pytest.raises(InvalidAddress, match="private network"):
        await conform_with(address, swarm_key=swarm_key())


async def test_a_dnsaddr_and_a_dead_address_behind_it(nursery, monkeypatch):
    with socket.socket(type=socket.SOCK_DGRAM) as closed:
        closed.bind(("127.0.0.1", 0))
        dead = f"/ip4/127.0.0.1/udp/{closed.getsockname()[1]}/quic-v1"
    live = await listening(nursery)

    async def resolve(address):
        return [dead, live]

    monkeypatch.setattr(dnsaddr, "resolve_dnsaddr", resolve)
    assert but_for_passes(await conform_with("/dnsaddr/node.invalid")) == {}
    with pytest.raises(ConnectionFailed, match="cannot reach"):
        await conform_with(dead)


@pytest.mark.parametrize(("offered", "other"), [("tls", "noise"), ("noise", "tls")])
async def test_a_handshake_that_is_not_offered_is_information(nursery, offered, other):
    address = await listening(nursery, security=[offered])
    results = await conform(address, *EVERYTHING)
    assert verdicts_of(results, lambda case: case.security == other) == {"info"}
    assert verdicts_of(results, lambda case: case.security != other) == {"pass"}
    # With the one that it offers left out, the run has shown nothing.
    results = await conform_with(address, [], security=[other])
    assert exit_status(results, strict=False) == 3


async def test_a_tls_node_that_lacks_our_muxer_is_judged_by_its_na(nursery, monkeypatch):
    # We propose a muxer that the node lacks.
    monkeypatch.setattr("p2pident.conformance.session._YAMUX", b"\x07/other\n")
    results = await conform(await listening(nursery, security=["tls"]), TLS_FORGERY, "ping")
    assert [result.verdict for result in results] == ["pass"] * 4


async def test_an_adapter_that_ignores_the_new_fields(nursery):
    results = await conform_adapter(
        FlawedAdapter(nursery), "tls", "quic", "dialer/tls", "dialer/quic"
    )
    assert {result.verdict for result in results} == {"info"}
    assert exit_status(results, strict=False) == 3


async def test_without_the_extra_tls_is_not_tested(nursery, monkeypatch):
    address = await FlawedNode().listen(nursery)
    monkeypatch.setitem(sys.modules, "OpenSSL.SSL", None)
    noise, tls = await conform(address, NOISE_FORGERY, TLS_FORGERY)
    assert (noise.verdict, tls.verdict, "pip install" in tls.seen) == ("pass", "info", True)
    with pytest.raises(P2PIdentError, match="pip install"):
        await conform(address, "tls")


async def test_the_commands_options(cli, nursery):
    (cli.folder / "swarm.key").write_bytes(key := swarm_key())
    address = await listening(nursery, swarm_key=key)
    only = ("--only", TLS_FORGERY, "--only", "ping/protocol/echo-is-exact")
    arguments = ("conform", address, "--swarm-key=swarm.key", "--security=tls", "--json=-", *only)
    done = await trio.to_thread.run_sync(cli.run, *arguments)
    assert (done.returncode, json.loads(done.stdout)["summary"]["pass"]) == (0, 2)
    names = [line.split()[0] for line in cli.ok("conform", "--list", "--security=tls").splitlines()]
    assert (TLS_FORGERY in names, NOISE_FORGERY in names) == (True, False)
