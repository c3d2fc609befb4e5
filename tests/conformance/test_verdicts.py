"""Nothing but a refusal passes for one."""

import itertools

import pytest
import trio

from p2pident import PrivateKey, net
from p2pident.conformance import specs
from p2pident.conformance.node import Timing
from p2pident.conformance.report import exit_status
from tests.conformance.conftest import NOISE, but_for_passes, conform
from tests.conformance.flawed import FlawedNode

FORGERIES = [
    f"noise/handshake-payload/{name}-signature" for name in ("damaged", "truncated", "empty")
]
WRONG_HEADER = "connections/multistream-select/wrong-header"
CARELESS = ("does not verify ed25519", "lets the signature be empty", "takes any header")
REFUSALS = [
    c.name for c in specs.select(specs.LISTENER, NOISE) if c.expected.startswith("it hangs")
]
LIMITS = {
    "nobody": lambda: itertools.repeat(False),
    "every other": lambda: itertools.cycle([True, False]),
    "one in three": lambda: itertools.cycle([True, False, False]),
    "the first two": lambda: itertools.chain([True] * 2, itertools.repeat(False)),
    "bursts of two": lambda: itertools.cycle([True, True, False, False]),
}


@pytest.mark.parametrize("only", [[*FORGERIES, WRONG_HEADER], FORGERIES[:1], [WRONG_HEADER]])
@pytest.mark.parametrize("where", ["admits_connection", "admits_peer"])
@pytest.mark.parametrize("limit", LIMITS)
async def test_a_limit_is_never_taken_for_a_refusal(nursery, limit, where, only):
    node = FlawedNode(*CARELESS)
    setattr(node, where, LIMITS[limit]().__next__)
    results = await conform(await node.listen(nursery), *only)
    assert "pass" not in [result.verdict for result in results]
    assert exit_status(results, strict=True) != 0


@pytest.mark.parametrize("where", ["admits_connection", "admits_peer"])
async def test_nor_is_a_limit_by_the_clock(nursery, skipping_clock, where):
    node, admitted = FlawedNode(*CARELESS), []

    def two_in_half_a_second():
        if len(admitted) > 1 and trio.current_time() - admitted[-2] < 0.5:
            return False
        admitted.append(trio.current_time())
        return True

    setattr(node, where, two_in_half_a_second)
    results = await conform(await node.listen(nursery), *FORGERIES, retry_delays=(0.6,))
    assert "pass" not in [result.verdict for result in results]


@pytest.mark.parametrize("limit", ["every other", "one in three", "bursts of two"])
async def test_a_connection_that_is_turned_away_is_tried_again(nursery, limit):
    node = FlawedNode()
    node.admits_connection = LIMITS[limit]().__next__
    assert but_for_passes(await conform(await node.listen(nursery), *FORGERIES)) == {}


@pytest.mark.parametrize("only", [[], FORGERIES[:1]])
@pytest.mark.parametrize("where", ["admits_connection", "admits_peer"])
async def test_a_node_that_hangs_up_on_everyone_fails(nursery, where, only):
    node = FlawedNode()
    setattr(node, where, lambda: False)
    results = await conform(await node.listen(nursery), *only)
    assert [each.case for each in results if each.verdict == "fail"] == [specs.LISTENER[0]]
    assert exit_status(results, strict=False) == 1
    assert len(node.times) < 10


async def test_the_pace_is_within_js_libp2ps_default(nursery, skipping_clock):
    node = FlawedNode()
    only = ["noise/handshake-payload/unknown-fields", "noise/xx/own-ephemeral-key-is-fresh"]
    await conform(await node.listen(nursery), *only, *FORGERIES, gap=Timing().gap)
    assert len(node.times) == 10
    assert all(sixth - first > 1 for first, sixth in zip(node.times, node.times[5:], strict=False))


async def test_a_node_that_dies_leaves_the_rest_inconclusive():
    node = FlawedNode()
    async with trio.open_nursery() as nursery:
        scope = trio.CancelScope()

        async def live(task_status):
            with scope:
                async with trio.open_nursery() as own:
                    task_status.started(await node.listen(own))

        node.admits_connection = lambda: len(node.times) < 3 or scope.cancel()
        results = await conform(await nursery.start(live), *FORGERIES)
    assert [result.verdict for result in results] == ["inconclusive"] * 3
    assert exit_status(results, strict=False) == 3


async def silent(stream):
    await trio.sleep_forever()


async def greet(stream):
    await stream.send_all(b"\x1b[2Jhello\n")


@pytest.mark.parametrize("handler", [silent, greet])
async def test_serve_with_a_handler_that_does_not_answer_is_inconclusive(
    nursery, skipping_clock, handler
):
    (address,) = await nursery.start(net.serve, PrivateKey.generate(), handler)
    results = await conform(address)
    verdicts = {result.case.name: result.verdict for result in results}
    assert [name for name in REFUSALS if verdicts[name] != "inconclusive"] == [WRONG_HEADER]
    assert verdicts["noise/handshake-payload/own-signature-is-valid"] == "pass"
    assert exit_status(results, strict=True) == 3
