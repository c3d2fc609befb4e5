"""Each case fails on a node that lacks just the check that it is about."""

import pytest

from p2pident.conformance import specs
from p2pident.conformance.report import exit_status
from tests.conformance.conftest import NOISE, but_for_passes, conform, conform_adapter
from tests.conformance.flawed import FlawedAdapter, FlawedNode
from tests.support import id_of, key_of

UNVERIFIED = [
    *("damaged-signature", "truncated-signature", "signature-without-prefix"),
    *("signature-by-another-key", "signature-over-another-static-key"),
]
AT_EITHER_END = {
    "lets the signature be missing": ["missing-signature"],
    "lets the signature be empty": ["empty-signature"],
    "lets the signature be short": ["truncated-signature"],
    "lets the prefix be missing": ["signature-without-prefix"],
    "lets the key be missing": ["missing-identity-key"],
    "lets the payload be empty": ["empty-payload"],
    "takes any key type for Ed25519": ["unknown-key-type"],
    "does not verify ed25519": UNVERIFIED,
    "does not verify secp256k1": ["damaged-secp256k1-signature"],
    "does not verify ecdsa": ["damaged-p256-signature"],
    "does not verify rsa": ["damaged-rsa-signature"],
    "ignores the static key's tag": ["altered-static-key"],
    "ignores the payload's tag": ["altered-payload"],
    "reorders its key's fields": ["own-key-is-canonical"],
    "signs wrongly": ["own-signature-is-valid"],
    "converts its identity key": ["own-static-key-is-separate"],
    "refuses unknown fields": ["unknown-fields", "largest-handshake-message"],
    "refuses unknown extensions": ["unknown-extension"],
    "refuses empty extensions": ["empty-extensions"],
    "refuses large messages": ["largest-handshake-message"],
}
AS_LISTENER = AT_EITHER_END | {
    "ignores a frame's tag": ["altered-frame"],
    "tries the next nonce": ["skipped-frame"],
    "reuses its ephemeral key": ["own-ephemeral-key-is-fresh", "replayed-handshake"],
    "refuses the largest frame": ["largest-frame"],
    "wants a whole line in a frame": ["smallest-frames"],
    "takes any header": ["wrong-header"],
    "hangs up on an unknown protocol": ["unknown-protocol-first"],
}
AS_DIALER = AT_EITHER_END | {
    "reuses its ephemeral key": ["own-ephemeral-key-is-fresh"],
    "sends extensions early": ["no-extensions-in-first-message"],
}
# It sleeps between bytes, and none of these flaws touches it.
SLOW = "wire-format/byte-by-byte"


LISTENER = specs.select(specs.LISTENER, NOISE)
DIALER = [case for case in specs.DIALER if case.security == "noise"]


def names(found):
    return [case.name for case in found if SLOW not in case.name and case.level != "INFO"]


@pytest.mark.parametrize("flaw", [None, "waits for the header"])
async def test_a_correct_node_passes(nursery, flaw):
    results = await conform(await FlawedNode(flaw).listen(nursery))
    assert but_for_passes(results) == {"yamux": "info"}
    assert exit_status(results, strict=True) == 0


@pytest.mark.parametrize("flaw", AS_LISTENER)
async def test_a_flawed_listener(nursery, flaw):
    results = await conform(await FlawedNode(flaw).listen(nursery), *names(LISTENER))
    assert but_for_passes(results) == dict.fromkeys(AS_LISTENER[flaw], "fail")
    assert exit_status(results, strict=True) == 1


@pytest.mark.parametrize("flaw", [None, *AS_DIALER])
async def test_a_flawed_dialer(nursery, flaw):
    chosen = names(DIALER) if flaw else [case.name for case in DIALER]
    results = await conform_adapter(FlawedAdapter(nursery, flaw), *chosen)
    assert but_for_passes(results) == dict.fromkeys(AS_DIALER.get(flaw, ()), "fail")


def test_every_refusal_has_its_flawed_node():
    for found, flaws in ((LISTENER, AS_LISTENER), (DIALER, AS_DIALER)):
        refusals = {c.name.rpartition("/")[2] for c in found if c.expected.startswith("it hangs")}
        assert len(refusals) >= 15
        assert refusals <= {name for failing in flaws.values() for name in failing}


@pytest.mark.parametrize(
    ("flaw", "case"),
    [
        ("forgets what came with the header", "connections/multistream-select/pipelined"),
        (
            "forgets what came with the proposal",
            "connections/multistream-select/pipelined-with-noise",
        ),
        ("forgets what came with the proof", "noise/wire-format/joined-messages"),
        ("wants a whole line in a read", "connections/multistream-select/byte-by-byte"),
        ("wants a whole frame in a read", "noise/wire-format/split-messages"),
        ("wants a whole frame in a read", "noise/wire-format/byte-by-byte"),
    ],
)
async def test_a_node_that_minds_how_bytes_are_cut(nursery, autojump_clock, flaw, case):
    """On this clock the node reads each write before the next is made, whatever the load."""
    autojump_clock.autojump_threshold = 0.005
    (result,) = await conform(await FlawedNode(flaw, "waits for the header").listen(nursery), case)
    assert result.verdict == "fail"


async def test_another_peer_at_the_address(nursery):
    address = await FlawedNode().listen(nursery)
    bare = address.partition("/p2p/")[0]
    results = await conform(f"{bare}/p2p/{id_of(key_of('ed25519'))}", "peer-ids/peer-ids")
    assert but_for_passes(results) == {"own-id-matches-address": "fail"}
    (result,) = await conform(bare, "peer-ids/peer-ids")
    assert result.verdict == "info"
    assert address.endswith(result.seen.split()[-1])


async def test_an_optional_key_type_is_information(nursery):
    address = await FlawedNode("has only Ed25519").listen(nursery)
    forgery = "noise/handshake-payload/damaged-rsa-signature"
    results = await conform(address, "peer-ids/key-types", forgery)
    assert but_for_passes(results) == {
        **dict.fromkeys(("secp256k1", "p256", "p384", "p521", "damaged-rsa-signature"), "info"),
        "rsa": "fail",
    }
    assert [exit_status(results, strict) for strict in (False, True)] == [0, 1]


async def test_so_is_one_whose_ids_a_stack_will_not_dial(nursery):
    stack = FlawedAdapter(nursery, "has only Ed25519")
    results = await conform_adapter(stack, "dialer/peer-ids/key-types")
    assert [result.verdict for result in results] == ["pass", *["info"] * 4, "fail"]


async def test_a_replay_may_be_refused_at_its_first_message(nursery):
    address = await FlawedNode("spots a replay at once").listen(nursery)
    assert (
        but_for_passes(await conform(address, "noise/xx", "noise/wire-format/largest-frame")) == {}
    )


async def test_a_header_alone_is_no_acceptance(nursery):
    address = await FlawedNode("sends its header and hangs up").listen(nursery)
    results = await conform(address, "noise/handshake-payload/empty-signature")
    assert but_for_passes(results) == {"empty-signature": "inconclusive", "honest-peer": "fail"}


async def test_a_node_needs_no_muxer(nursery):
    results = await conform(await FlawedNode("has no yamux").listen(nursery), "noise", "ping")
    streams = dict.fromkeys(("echo-is-exact", "repeated", "half-close"), "info")
    assert but_for_passes(results) == {"largest-frame": "info", **streams}
    results = await conform_adapter(FlawedAdapter(nursery, "has no yamux"), "stack/peer-ids")
    assert {result.verdict for result in results} == {"info"}


async def test_a_key_past_our_own_limits_is_no_failure(nursery, monkeypatch):
    address = await FlawedNode(key=key_of("rsa")).listen(nursery)
    monkeypatch.setattr("p2pident.keys.rsa.MAX_BITS", 1024)
    results = await conform(address, "peer-ids/keys", "peer-ids/peer-ids")
    assert [result.verdict for result in results] == ["inconclusive"] * 2


async def test_a_node_that_names_its_muxer_only_in_the_extensions(nursery):
    results = await conform(await FlawedNode("only inlines its muxer").listen(nursery))
    assert but_for_passes(results) == {"no-extensions": "fail"}
    flawed = FlawedNode("only inlines its muxer", "lets the signature be empty")
    results = await conform(await flawed.listen(nursery), "noise/handshake-payload/empty-signature")
    assert but_for_passes(results) == {"empty-signature": "fail"}


async def test_a_node_that_keeps_a_forger_connected(nursery, skipping_clock):
    address = await FlawedNode("keeps a forger waiting").listen(nursery)
    (result,) = await conform(address, "noise/handshake-payload/damaged-signature")
    assert (result.verdict, "kept us waiting" in result.seen) == ("fail", True)
