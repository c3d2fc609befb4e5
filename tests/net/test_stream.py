"""SecureStream, over streams in memory."""

import os

import pytest
import trio
import trio.testing

from p2pident import errors
from p2pident.handshake import NoiseHandshake
from p2pident.net import secure_inbound, secure_outbound
from tests.connection.loops import StuckSigner
from tests.support import flip, id_of, key_of

ALICE, BOB = key_of("ed25519"), key_of("p256")
# A key's first handshake signs in a thread, which a jumping clock would outrun.
for signer in (ALICE, BOB):
    NoiseHandshake(signer, initiator=True)


async def secure_pair(make_pair=trio.testing.memory_stream_pair):
    near, far = make_pair()
    ends = {}

    async def accept():
        ends["far"] = await secure_inbound(far, BOB)

    async with trio.open_nursery() as nursery:
        nursery.start_soon(accept)
        ends["near"] = await secure_outbound(near, ALICE, expect=id_of(BOB))
    return ends["near"], ends["far"]


def socket_pair():
    return map(trio.SocketStream, trio.socket.socketpair())


async def receive(stream, size):
    data = bytearray()
    while len(data) < size:
        data += await stream.receive_some(size - len(data))
    return data


async def wire_of(near, *messages):
    """What `near` would send, kept back for the test to deliver."""
    outgoing = near.transport_stream.send_stream
    outgoing.send_all_hook = None
    for message in messages:
        await near.send_all(message)
    return outgoing.get_data_nowait()


async def test_it_is_a_trio_stream():
    async def clogged():
        return await secure_pair(trio.testing.lockstep_stream_pair)

    await trio.testing.check_two_way_stream(secure_pair, clogged)


async def test_both_ends_know_the_other():
    near, far = await secure_pair()
    assert (near.remote_peer_id, far.remote_peer_id) == (id_of(BOB), id_of(ALICE))
    assert b"in the clear" not in await wire_of(near, b"in the clear")


async def test_a_large_write(nursery):
    near, far = await secure_pair(socket_pair)
    async with near, far:
        nursery.start_soon(near.send_all, message := os.urandom(3_000_000))
        assert await receive(far, len(message)) == message
        await trio.testing.wait_all_tasks_blocked()


async def test_cancelled_receives_lose_nothing(autojump_clock):
    near, far = await secure_pair()
    wire, received = await wire_of(near, b"one", b"two", b"three"), b""
    for index in range(len(wire)):
        far.transport_stream.receive_stream.put_data(wire[index : index + 1])
        for patience in (0, 1):
            with trio.move_on_after(patience):
                received += await far.receive_some(2)
    assert received + await receive(far, 11 - len(received)) == b"onetwothree"


async def test_a_send_cancelled_before_it_starts_costs_nothing():
    near, far = await secure_pair()
    with trio.move_on_after(0):
        await near.send_all(b"never")
    await near.send_all(b"sent")
    assert await far.receive_some() == b"sent"


async def test_a_send_cancelled_half_way_breaks_the_stream(autojump_clock):
    near, _ = await secure_pair(trio.testing.lockstep_stream_pair)
    with trio.move_on_after(1):
        await near.send_all(b"stuck")
    with pytest.raises(trio.BrokenResourceError):
        await near.send_all(b"more")


@pytest.mark.parametrize(
    "damage",
    [lambda wire: wire[:-1], lambda wire: wire[:24], lambda wire: flip(wire, -1)],
    ids=["cut", "cut in the length", "altered"],
)
async def test_a_bad_frame_is_never_a_clean_end(damage):
    near, far = await secure_pair()
    far.transport_stream.receive_stream.put_data(damage(await wire_of(near, b"sound", b"spoilt")))
    far.transport_stream.receive_stream.put_eof()
    assert await far.receive_some() == b"sound"
    for _ in range(2):
        with pytest.raises(trio.BrokenResourceError) as caught:
            await far.receive_some()
        assert isinstance(caught.value.__cause__, errors.MalformedMessage)


async def test_an_empty_frame_is_not_the_end():
    near, far = await secure_pair()
    empty = near._layer.encryption._sending.encrypt(b"")
    await near.transport_stream.send_all(len(empty).to_bytes(2) + empty)
    await near.send_all(b"data")
    assert await far.receive_some() == b"data"


async def test_a_silent_peer_times_out_and_the_stream_is_closed(autojump_clock):
    near, far = trio.testing.memory_stream_pair()
    with pytest.raises(errors.HandshakeTimeout, match="15 s"):
        await secure_inbound(far, BOB)
    assert await near.receive_some() == b""


@pytest.mark.parametrize("secure", [secure_inbound, secure_outbound])
async def test_the_timeout_covers_the_signer(secure):
    near, far = trio.testing.memory_stream_pair()
    with (
        trio.fail_after(30),
        StuckSigner(ALICE) as signer,
        pytest.raises(errors.HandshakeTimeout, match="signer"),
    ):
        await secure(near, signer, timeout=0.05)
    assert await far.receive_some() == b""


@pytest.mark.parametrize("secure", [secure_inbound, secure_outbound])
async def test_a_timeout_that_is_no_number(secure):
    with pytest.raises(errors.InvalidArgument, match="timeout"):
        await secure(trio.testing.memory_stream_pair()[0], ALICE, timeout=float("nan"))


async def test_it_is_a_trio_stream_on_a_socket_too():
    async def on_sockets():
        return await secure_pair(socket_pair)

    await trio.testing.check_two_way_stream(on_sockets, None)


async def test_cancelled_receives_on_a_socket_lose_nothing():
    near, far = await secure_pair(socket_pair)
    async with near, far:
        wire, received = near._layer.send(b"one") + near._layer.send(b"two"), b""
        for index in range(len(wire)):
            await near.transport_stream.send_all(wire[index : index + 1])
            for patience in (0, 0.001):
                with trio.move_on_after(patience):
                    received += await far.receive_some(2)
        assert received + await receive(far, 6 - len(received)) == b"onetwo"


async def test_streams_that_share_a_thread_keep_their_half_frames_apart():
    pairs = [await secure_pair(socket_pair) for _ in range(2)]
    messages = [os.urandom(1000) for _ in pairs]
    wires = [near._layer.send(x) for (near, _), x in zip(pairs, messages, strict=True)]
    for (near, far), wire in zip(pairs, wires, strict=True):
        await near.transport_stream.send_all(wire[:500])
        with trio.move_on_after(0.01):
            await far.receive_some()
    for (near, far), wire, message in zip(pairs, wires, messages, strict=True):
        async with near, far:
            await near.transport_stream.send_all(wire[500:])
            assert await far.receive_some() == message


async def test_a_reset_is_never_a_clean_end():
    near, far = await secure_pair(socket_pair)
    async with far:
        await far.send_all(b"never read")
        await near.aclose()
        with pytest.raises(trio.BrokenResourceError):
            await far.receive_some()
