"""identify and ping, asked and answered."""

import anyio
import pytest
from hypothesis import given
from hypothesis import strategies as st

from p2pident import errors
from p2pident._connection import identify as service
from p2pident._connection.ping import PROTOCOL_ID as PING
from p2pident._protocols.identify import PROTOCOL_ID as IDENTIFY
from p2pident._protocols.identify import Identify, IdentifyReader
from p2pident._wire import varint
from p2pident.records import PeerRecord
from tests.connection.loops import BOB, CAROL, StuckSigner, no_leaks, until
from tests.connection.nodes import (
    ECHO,
    QUIC,
    TCP,
    exchange,
    on_both_muxers,
    on_every_route,
    on_routes,
)
from tests.support import id_of

pytestmark = no_leaks
ADDRESS = bytes.fromhex("047f000001060fa1")  # /ip4/127.0.0.1/tcp/4001


def saying(data):
    async def say(stream):
        await stream.send_all(data)

    return say


@on_every_route
async def test_both_ends_answer_identify_and_ping(nodes):
    seen = []

    async def ask_back(stream):
        seen.extend([await stream.connection.identify(), await stream.connection.ping()])

    async with (
        nodes.listen({ECHO: ask_back}, agent="server/1") as address,
        nodes.connect(address, agent="client/2") as connection,
    ):
        info = await connection.identify()
        assert 0 < await connection.ping() < 60
        await exchange(await nodes.open(connection), b"")
    ours = address.split("/p2p/")[0]
    assert (info.agent, info.protocols) == ("server/1", (ECHO, IDENTIFY, PING))
    assert [str(each) for each in info.addresses] == [ours]
    assert (info.record.peer_id, info.record.addresses) == (id_of(BOB), info.addresses)
    assert (seen[0].agent, seen[0].addresses) == ("client/2", ())
    assert seen[0].record is None
    assert str(seen[0].observed_address) == ours.replace("/sni/node.test", "")
    assert info.observed_address != seen[0].observed_address


@on_routes("noise")
async def test_identify_names_every_address(nodes):
    async with nodes.module.listen(BOB, {}, [TCP, QUIC]) as node:
        for address in node.addresses:
            async with nodes.connect(address) as connection:
                named = (await connection.identify()).addresses
                assert [f"{each}/p2p/{id_of(BOB)}" for each in named] == list(
                    map(str, node.addresses)
                )


@on_routes("noise")
async def test_a_wildcard_is_named_in_both_families(nodes):
    async with nodes.module.listen(BOB, {}) as node:
        (bound,) = (told := node._host._identify._bound)
        told[:] = bound._replace(host="0.0.0.0"), bound._replace(host_kind="ip6", host="::")
        async with nodes.connect(f"{bound}") as connection:
            named = list(map(str, (await connection.identify()).addresses))
    assert named == [str(bound), f"/ip6/::1/tcp/{bound.port}"]


@on_routes("noise")
@pytest.mark.parametrize(
    "record",
    [
        PeerRecord(id_of(CAROL), [ADDRESS]).seal(CAROL),
        PeerRecord(id_of(BOB), [ADDRESS]).seal(BOB).replace(ADDRESS, ADDRESS[:-1] + b"\0"),
        b"\xff",
    ],
)
async def test_a_record_that_the_peer_did_not_sign_is_left_out(nodes, record):
    key, addresses = CAROL.public_key.to_protobuf(), [b"\xff\xff", ADDRESS]
    message = Identify(public_key=key, addresses=addresses, record=record)
    async with nodes.connected({IDENTIFY: saying(message.encode())}) as connection:
        info = await connection.identify()
        assert connection.remote_peer_id == id_of(BOB)
    assert (info.record, info.observed_address) == (None, None)
    assert list(map(str, info.addresses)) == ["/ip4/127.0.0.1/tcp/4001"]


@on_both_muxers
@pytest.mark.parametrize(
    ("answer", "error"),
    [
        (varint.encode(8193), errors.LimitExceeded),
        (bytes(11), errors.LimitExceeded),
        (b"\2\x0f\0", errors.MalformedMessage),
    ],
)
async def test_a_bad_identify_answer_ends_only_its_stream(nodes, answer, error):
    async def say_and_stay(stream):
        await stream.send_all(answer)
        await anyio.sleep_forever()

    async with nodes.connected({IDENTIFY: say_and_stay}) as connection:
        with pytest.raises(error, match="identify"):
            await connection.identify()
        await connection.ping()


@on_both_muxers
async def test_a_silent_or_lying_peer(nodes):
    handlers = {IDENTIFY: lambda _: anyio.sleep_forever(), PING: saying(bytes(32))}
    async with nodes.connected(handlers) as connection:
        with nodes.breaks("did not answer identify"):
            await connection.identify(timeout=0.05)
        with pytest.raises(errors.MalformedMessage, match="not what we sent"):
            await connection.ping()


@on_routes("noise")
async def test_a_signer_that_stops_answering_costs_only_the_record(nodes, monkeypatch):
    monkeypatch.setattr(service, "_SIGNING_TIMEOUT", 0.05)
    with StuckSigner(BOB) as signer:
        stuck, signer.sign = signer.sign, BOB.sign
        async with nodes.listen(key=signer) as address, nodes.connect(address) as connection:
            signer.sign = stuck
            info = await connection.identify()
    assert (info.record, len(info.addresses)) == (None, 1)


@on_both_muxers
async def test_pings_take_turns_each_on_a_stream_that_it_ends(nodes):
    events = []

    async def answer(stream):
        data = await stream.receive_some()
        events.append("ping")
        await stream.send_all(data)
        assert not await stream.receive_some()
        events.append("end")

    async with nodes.connected({PING: answer}) as connection:
        async with anyio.create_task_group() as tasks:
            for _ in range(7):
                tasks.start_soon(connection.ping)
        await until(lambda: len(events) == 14)
    assert events == ["ping", "end"] * 7


@on_both_muxers
async def test_many_pings_in_a_row_stay_within_the_peers_limit(nodes):
    async with nodes.connected() as connection:
        assert all([await connection.ping() > 0 for _ in range(300)])


@on_both_muxers
async def test_a_peer_may_hold_two_ping_streams(nodes):
    async with nodes.connected() as connection:
        first, second = await nodes.open(connection, PING), await nodes.open(connection, PING)
        with nodes.breaks("reset"):
            await connection.ping()
        assert await exchange(first, bytes(range(70))) == bytes(range(64))
        await connection.ping()
        await second.aclose()


@given(
    agent=st.text(max_size=40),
    protocols=st.lists(st.text(min_size=1, max_size=300), max_size=40),
    addresses=st.lists(st.binary(min_size=1), max_size=5),
    record_size=st.integers(0, 4000),
    cut=st.integers(1, 500),
)
def test_a_message_comes_through_whole(agent, protocols, addresses, record_size, cut):
    lists = {"protocols": tuple(protocols), "addresses": tuple(addresses)}
    message = Identify(agent=agent, record=bytes(record_size), **lists)
    data, reader = message.encode(), IdentifyReader()
    for at in range(0, len(data), cut):
        reader.feed(data[at : at + cut])
    assert reader.finish() == message


def test_a_record_goes_in_a_second_message_past_two_kibibytes():
    for size, count in ((2000, 1), (2048, 2)):
        data = Identify(record=bytes(size)).encode()
        assert (varint.read_prefixed(data, 0)[1] < len(data)) + 1 == count


def test_only_the_first_500_addresses_are_read():
    (reader := IdentifyReader()).feed(Identify(addresses=[ADDRESS] * 3000).encode())
    assert len(reader.finish().addresses) == 500
