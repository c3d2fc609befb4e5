"""`p2pident conform` on the stock stacks, and its vectors against go-libp2p."""

import json
import os
import re
import shlex
import subprocess
import sys
from pathlib import Path

import pytest

from interop.connections import MPLEX
from interop.peer import HERE, JS_HTTP, LITEP2P, STACKS, Peer, Refused, Stack, generate
from p2pident.conformance import run, specs
from p2pident.conformance.node import Timing
from p2pident.conformance.vectors import vectors

UNPACED = Timing(gap=0, timeout=20)
JS_AS_IT_COMES = Stack("js", [*STACKS["js"].command, "--default-limits"])
# The cases that each stack fails, as patterns; docs/interop.md says why.
TLS, ON_TCP, ON_QUIC = "(dialer/)?(quic/)?tls/.*/", "(dialer/)?tls/.*/", "(dialer/)?quic/tls/.*/"
FORGED = "damaged(-secp256k1|-rsa)?-signature|signature-.*"
SNI_OVER_QUIC = "dialer/quic/tls/future-extensibility/no-server-name-is-sent"
BROKEN = {
    "go": ["noise/wire-format/smallest-frames", f"{TLS}damaged-self-signature"],
    "rust": [SNI_OVER_QUIC],
    "js": [
        "connections/multistream-select/wrong-header",
        SNI_OVER_QUIC,
        f"{ON_TCP}(unknown-extension-first|two-certificates|unknown-critical-extension)",
    ],
    "py": [
        f"{TLS}(two-certificates|unknown-critical-extension)",
        f"{ON_QUIC}(damaged-self-signature|{FORGED})",
        "tls/alpn/unknown-protocol",
    ],
}
# Whether a stack fails these depends on when our bytes reach it.
BY_TIMING = {"py": ["(dialer/)?noise/wire-format/byte-by-byte"], "rust": ["quic/ping/.*/repeated"]}
BROKEN_ON_HTTP = {
    "go": [".*/refusal-is-401"],
    "js": [
        ".*/(another-host-header|token-is-issued)",
        "http/client-initiated-handshake/refusal-is-401",
        "http/server-initiated-handshake/own-signature-is-valid",
        "http/server-initiated-handshake/(damaged-signature|signature-by-another-key"
        "|another-hostname|challenge-never-given)",
    ],
}


def matching(patterns, results):
    names = (result.case.name for result in results)
    return {name for name in names if any(re.fullmatch(each, name) for each in patterns)}


def not_passed(results):
    return {each.case.name for each in results if each.verdict in ("fail", "inconclusive")}


@pytest.mark.parametrize("stack", STACKS)
async def test_a_stock_stack_fails_just_its_known_cases(stack):
    with Peer(STACKS[stack]) as peer:
        results = await run.run_on_adapter(specs.ADAPTER, peer, print, UNPACED)
    unsteady = matching(BY_TIMING.get(stack, []), results)
    assert not_passed(results) - unsteady == matching(BROKEN[stack], results)
    for result in results:
        name = result.case.name
        if name.startswith(("noise/", "peer-ids/", "stack/", "dialer/noise/", "dialer/peer-ids/")):
            lacks_key = bool(STACKS[stack].cannot.keys() & re.split("[/-]", name))
            assert (result.verdict == "info") == lacks_key or name.endswith("/empty-frame"), name
        elif name.endswith("/honest-peer"):
            assert result.verdict == "pass", name


@pytest.mark.parametrize("stack", ["rust", "js", "py"])
async def test_identify_and_ping_on_a_stack_with_only_mplex(peers, stack):
    chosen = specs.select(specs.LISTENER, ["identify", "ping"])
    results = await run.run_on_address(chosen, MPLEX.start(peers(stack)), print, UNPACED)
    assert {result.verdict for result in results} == {"pass"}


async def test_litep2p_fails_just_its_known_cases():
    with Peer(LITEP2P) as peer:
        results = await run.run_on_adapter(specs.ADAPTER, peer, print, UNPACED)
    assert not_passed(results) == {"peer-ids/key-types/rsa", "dialer/peer-ids/key-types/rsa"}
    assert results[0].verdict == "pass"


def test_the_recipe_for_known_failures_turns_go_libp2p_green(go, tmp_path):
    page = (HERE.parent / "docs/recipes.md").read_text()
    (recipe,) = re.findall(r"```shell\n([^`]*--known-failures[^`]*)```", page)
    address = go.call("start", private_key=generate().to_protobuf())["address"]
    section = "--only tls/peer-authentication"  # for speed
    recipe = recipe.replace("/ip4/127.0.0.1/tcp/4001", f"{address} {section}")
    path = f"{Path(sys.executable).parent}{os.pathsep}{os.environ['PATH']}"
    printed = subprocess.check_output(
        ["bash", "-ec", recipe], cwd=tmp_path, env=os.environ | {"PATH": path}, text=True
    )
    assert printed.endswith(" 0 fail, 0 inconclusive, 0 info, 1 known\n")
    assert 'failures="0"' in (tmp_path / "conform.xml").read_text()


@pytest.mark.parametrize(("stack", "path"), [(STACKS["go"], "/client-starts"), (JS_HTTP, "/get")])
async def test_a_stock_http_server_fails_just_its_known_cases(stack, path):
    with Peer(stack) as peer:
        url = peer.call("http_serve", private_key=generate().to_protobuf(), count=60_000)["url"]
        results = await run.run_on_url(specs.HTTP, url + path, print)
    assert not_passed(results) == matching(BROKEN_ON_HTTP[stack.name], results)


def test_the_command_keeps_within_js_libp2ps_default_limits():
    command = shlex.join(map(str, JS_AS_IT_COMES.command))
    arguments = ["conform", "--peer", command, "--only", "noise/handshake-payload", "--json", "-"]
    done = subprocess.run([sys.executable, "-m", "p2pident", *arguments], capture_output=True)
    assert done.returncode == 0, done.stderr
    assert json.loads(done.stdout)["summary"]["pass"] >= 15


async def test_js_libp2ps_limit_changes_no_verdict():
    chosen = specs.select(
        specs.LISTENER, ["noise/encryption-and-io", "connections/multistream-select"]
    )
    with Peer(JS_AS_IT_COMES) as peer:
        results = await run.run_on_adapter(chosen, peer, print, UNPACED)
    assert {each.case.name for each in results if each.verdict != "pass"} == {BROKEN["js"][0]}


REQUESTS = {
    "keys": ("read_public_key", "public_key"),
    "ids": ("parse_id", "text"),
    "signatures": ("verify", "public_key", "message", "signature"),
    "noise_payloads": ("verify_payload", "payload", "static_private_key"),
    "certificates": ("verify_certificate", "certificate"),
    "records": ("open_record", "envelope"),
}


def test_go_gives_each_vector_its_verdict(go):
    disputed = []
    for group, found in vectors().items():
        op, *fields = REQUESTS[group]
        for vector in found:
            try:
                reply = go.call(op, **{field: vector[field] for field in fields})
            except Refused:
                reply = None
            if (reply is not None) != vector["valid"]:
                disputed.append((group, vector["name"]))
            elif reply is not None:
                for field in vector.keys() & {"peer_id", "seq", "addresses"}:
                    assert reply[field] == vector[field]
            if "private_key" in vector:
                read = go.call("read_private_key", private_key=vector["private_key"])
                assert read["public_key"] == vector["public_key"]
    # The TLS specification demands this check, and go-libp2p does not make it.
    assert disputed == [("certificates", "damaged-self-signature")]
