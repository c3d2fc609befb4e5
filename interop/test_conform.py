"""`p2pident conform` on the stock stacks, and its vectors against go-libp2p."""

import json
import re
import shlex
import subprocess
import sys

import pytest

from interop.peer import STACKS, Peer, Refused, Stack
from p2pident.conformance import run, specs
from p2pident.conformance.node import Timing
from p2pident.conformance.report import exit_status
from p2pident.conformance.vectors import vectors

UNPACED = Timing(gap=0, timeout=20)
JS_AS_IT_COMES = Stack("js", [*STACKS["js"].command, "--default-limits"])
# The SHOULDs that each breaks; docs/interop.md says why.
BROKEN = {
    "go": {"noise/wire-format/smallest-frames"},
    "rust": set(),
    "js": {"connections/multistream-select/wrong-header"},
    "py": set(),
}
# py-libp2p breaks these too, unless it is so busy that the bytes reach it in batches.
BY_TIMING = {"py": {"noise/wire-format/byte-by-byte", "dialer/noise/wire-format/byte-by-byte"}}


@pytest.mark.parametrize("stack", STACKS)
async def test_a_stock_stack_passes_every_must(stack):
    with Peer(STACKS[stack]) as peer:
        results = await run.run_on_adapter(specs.ADAPTER, peer, print, UNPACED)
    assert exit_status(results, strict=False) == 0
    found = {result.case.name: result.verdict for result in results}
    broken = {name for name, verdict in found.items() if verdict in ("fail", "inconclusive")}
    assert broken - BY_TIMING.get(stack, set()) == BROKEN[stack]
    for name, verdict in found.items():
        if STACKS[stack].cannot.keys() & re.split("[/-]", name):
            assert verdict == "info", name
        elif not name.endswith(("/yamux", "/empty-frame")):
            assert verdict != "info", name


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
    assert {each.case.name for each in results if each.verdict != "pass"} == BROKEN["js"]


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
