"""Each identify/ and ping/ case fails on our own node, once a handler gives one wrong answer."""

from dataclasses import replace

import pytest
import trio

from p2pident import PrivateKey, net
from p2pident._protocols.identify import PROTOCOL_ID as IDENTIFY
from p2pident._protocols.identify import Identify
from p2pident._wire import protobuf, varint
from p2pident.conformance import specs
from p2pident.conformance.proofs import damaged, generate, id_of
from p2pident.conformance.specs.ping import PROTOCOL_ID as PING
from p2pident.conformance.streams import OpenStream
from p2pident.records import PeerRecord
from p2pident.records.address import Address
from tests.conformance.conftest import but_for_passes, conform
from tests.conformance.our_node import ADDRESSES, kept_open, listening

KEY, OTHER = PrivateKey.generate(), generate()
LOOPBACK_PORT_1 = bytes.fromhex("047f000001060001")


def record_of(key):
    return PeerRecord(id_of(key), []).seal(key)


VALID = Identify(
    public_key=KEY.public_key.to_protobuf(), addresses=[LOOPBACK_PORT_1], record=record_of(KEY)
)


def says(data=None, *, resets=False, **fields):
    async def handler(stream):
        await stream.send_all(data or replace(VALID, **fields).encode())
        if resets:
            await stream.connection.ping()  # so that the answer has arrived
            raise RuntimeError("a handler that fails has its stream reset")
        await stream.aclose()

    return {IDENTIFY: handler}


def echoes(change=bytes, times=9, then=b""):
    async def handler(stream):
        for _ in range(times):
            await stream.send_all(change(data) if (data := await stream.receive_some()) else then)
            if not data:
                break
        await stream.aclose()

    return {PING: handler}


FLAWS = [
    (says(VALID.encode()[:-1]), ["answer-parses"]),
    (says(resets=True), ["stream-is-closed"]),
    (says(public_key=OTHER.public_key.to_protobuf()), ["key-is-the-peers"]),
    (says(record=damaged(VALID.record)), ["record-is-the-peers"]),
    (says(record=record_of(OTHER)), ["record-is-the-peers"]),
    (says(addresses=[LOOPBACK_PORT_1, b"/ip4/127.0.0.1"]), ["addresses-parse"]),
    (says(addresses=[LOOPBACK_PORT_1[:-1]]), ["addresses-parse"]),
    (says(observed_address=LOOPBACK_PORT_1), ["observed-address-is-ours"]),
    (echoes(damaged), ["echo-is-exact", "repeated", "half-close"]),
    (echoes(times=1), ["repeated"]),
    (echoes(then=b"bye"), ["half-close"]),
]


async def conform_with(nursery, handlers, *only, **timing):
    listener = await kept_open(nursery, net.listen(KEY, handlers, ADDRESSES["tcp"]))
    return await conform(listener.addresses[0], *only, **timing)


def test_every_case_has_its_flaw():
    cases = specs.select(specs.LISTENER, ["identify", "ping"])
    assert {c.name.rpartition("/")[2] for c in cases} == {x for _, names in FLAWS for x in names}


@pytest.mark.parametrize(("handlers", "failing"), FLAWS)
async def test_a_flawed_handler(nursery, handlers, failing):
    results = await conform_with(nursery, handlers, "ping" if PING in handlers else "identify")
    assert [name for name, got in but_for_passes(results).items() if got == "fail"] == failing


async def test_a_field_may_be_absent(nursery):
    results = await conform_with(nursery, says(Identify(agent="bare").encode()), "identify")
    assert [result.verdict for result in results] == ["pass"] * 2 + ["info"] * 4


UNKNOWN_PROTOCOL = LOOPBACK_PORT_1 + varint.encode(0x300123) + b"its value"
NINE_KIB = protobuf.bytes_field(6, b"x" * 9 * 1024)
UNUSUAL = {
    "an unknown protocol": says(addresses=[LOOPBACK_PORT_1, UNKNOWN_PROTOCOL]),
    "one in observedAddr": says(observed_address=UNKNOWN_PROTOCOL),
    "a long address": says(addresses=[LOOPBACK_PORT_1 * 200]),
    "a message of 9 KiB": says(varint.prefixed(NINE_KIB) + VALID.encode()),
    "twenty messages": says(VALID.encode() * 20),
}


@pytest.mark.parametrize("name", UNUSUAL)
async def test_an_unusual_answer_is_no_failure(nursery, name):
    results = await conform_with(nursery, UNUSUAL[name], "identify")
    assert set(but_for_passes(results).values()) == {"info"}
    assert [result.verdict for result in results[:4]] == ["pass"] * 4


async def test_an_answer_past_our_own_limit_is_inconclusive(nursery):
    results = await conform_with(nursery, says(VALID.encode() * 100), "identify")
    assert {result.verdict for result in results} == {"inconclusive"}


async def test_an_answer_may_be_slow(nursery, skipping_clock):
    async def handler(stream):
        await stream.send_all(VALID.encode()[:9])
        await trio.sleep(8)
        await stream.send_all(VALID.encode()[9:])
        await trio.sleep(8)
        await stream.aclose()

    results = await conform_with(nursery, {IDENTIFY: handler}, "identify/query", timeout=30)
    assert but_for_passes(results) == {}


@pytest.mark.parametrize(
    ("observed", "verdict"),
    [
        ("/ip6/::ffff:127.0.0.1/tcp/7", "pass"),
        ("/ip4/127.0.0.1/tcp/7/tls/sni/localhost/http", "pass"),
        ("/ip6/::ffff:127.0.0.1/tcp/8", "fail"),
        ("/ip4/127.0.0.1/tcp/8/ws", "inconclusive"),
        ("/ip4/192.0.2.1/tcp/7", "inconclusive"),
    ],
)
async def test_the_observed_address(nursery, monkeypatch, observed, verdict):
    monkeypatch.setattr(OpenStream, "our_end", ("127.0.0.1", 7))
    handlers = says(observed_address=Address(observed).to_bytes())
    (result,) = await conform_with(nursery, handlers, "identify/message/observed-address-is-ours")
    assert result.verdict == verdict


@pytest.mark.parametrize("transport", ADDRESSES)
async def test_the_whole_node_passes(nursery, transport):
    address = await listening(nursery, ADDRESSES[transport])
    assert but_for_passes(await conform(address, "identify", "ping")) == {}


@pytest.mark.parametrize("security", ["noise", "tls"])
async def test_a_node_with_only_mplex(nursery, security):
    options = {"security": security, "muxers": ["mplex"]}
    address = await listening(nursery, **options)
    assert but_for_passes(await conform(address, "identify", "ping")) == {}
    address = await listening(nursery, handlers=echoes(times=1), **options)
    assert but_for_passes(await conform(address, "ping")) == {"repeated": "fail"}
