"""What crosses a connection, on every loop."""

import array
import os

import anyio
import pytest

from p2pident import errors
from p2pident.handshake import NoiseHandshake
from tests.connection.loops import (
    ALICE,
    BROKEN,
    OPENING,
    echo,
    no_leaks,
    on_every_loop,
    raw,
    receive,
    until,
)
from tests.support import flip

pytestmark = no_leaks


async def read_all(stream):
    received = bytearray()
    while data := await stream.receive_some():
        received += data
    return received


async def up_to_the_last_message(address):
    """A plain socket, the message that would end its handshake, and its channel."""
    handshake = NoiseHandshake(ALICE, initiator=True)
    sock, received, last = raw(address, OPENING + handshake.start()), b"", b""
    while len(received) < len(OPENING):
        received += await receive(sock)
    last = handshake.receive(received[len(OPENING) :])
    while not handshake.done:
        last = handshake.receive(await receive(sock))
    return sock, last, handshake.channel


@on_every_loop
async def test_data_written_before_a_close_arrives_whole(loop):
    message = os.urandom(12_000_000)

    async def write(stream):
        await stream.send_all(message)

    async with loop.serving(handler=write) as address, await loop.dial(ALICE, address) as stream:
        assert await read_all(stream) == message


@on_every_loop
async def test_any_buffer_can_be_written(loop):
    words = array.array("I", range(20_000))
    async with loop.serving(handler=echo) as address, await loop.dial(ALICE, address) as stream:
        for data in (b"", b"x", bytearray(b"yz"), memoryview(b"a-b-c")[::2], memoryview(words)):
            await stream.send_all(data)
        expected, received = b"xyzabc" + words.tobytes(), b""
        while len(received) < len(expected):
            received += await stream.receive_some()
        assert received == expected


@on_every_loop
async def test_data_that_comes_with_the_handshake_is_kept(loop):
    async with loop.serving(handler=echo) as address:
        sock, last, channel = await up_to_the_last_message(address)
        with sock:
            sock.sendall(last + channel.encrypt(b"early"))
            channel.feed(await receive(sock))
            assert channel.decrypt() == b"early"


@on_every_loop
@pytest.mark.parametrize("early", [False, True], ids=["later", "with the handshake"])
@pytest.mark.parametrize(
    "damage",
    [lambda wire: wire[:-1], lambda wire: wire[:24], lambda wire: flip(wire, -1)],
    ids=["cut", "cut in the length", "altered"],
)
async def test_a_bad_frame_is_never_a_clean_end(loop, damage, early):
    began, outcomes = anyio.Event(), []

    async def read(stream):
        began.set()
        try:
            outcomes.append(await read_all(stream))
        except BROKEN as error:
            outcomes.append(error.__cause__ or error)
            raise

    async with loop.serving(handler=read) as address:
        sock, last, channel = await up_to_the_last_message(address)
        wire = damage(channel.encrypt(b"sound") + channel.encrypt(b"spoilt"))
        with sock:
            sock.sendall(last + wire if early else last)
            await began.wait()
            sock.sendall(b"" if early else wire)
        await until(lambda: outcomes)
        assert isinstance(outcomes[0], errors.MalformedMessage)
        async with await loop.dial(ALICE, address):  # and the server lives on
            pass


@on_every_loop
@pytest.mark.parametrize("writer", ["client", "handler"])
async def test_an_end_that_never_reads_stops_the_other(loop, writer):
    sent, stopped = 0, anyio.Event()

    async def write_until_stopped(stream):
        nonlocal sent
        while sent < 200_000_000:
            with anyio.move_on_after(0.3) as waited:
                await stream.send_all(bytes(100_000))
            if waited.cancelled_caught:
                break
            sent += 100_000
        stopped.set()
        if loop.name != "trio":
            stream.writer.transport.abort()

    async def never_read(_):
        await stopped.wait()

    ours, theirs = (write_until_stopped, never_read)[:: 1 if writer == "client" else -1]
    async with loop.serving(handler=theirs) as address, await loop.dial(ALICE, address) as stream:
        await ours(stream)
    assert 0 < sent < 50_000_000  # the system's buffers take the first few megabytes
