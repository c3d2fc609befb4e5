"""Negotiation and Noise as one machine, with no sockets."""

import itertools

import trio
import trio.testing
from hypothesis import given

from p2pident._connection.config import NOISE, Attempt, UpgradeConfig
from p2pident._connection.runtime import Wire
from p2pident._connection.upgrade import Upgrade
from p2pident.net.runtime import RUNTIME
from tests.connection.loops import ALICE, BOB
from tests.handshake.test_noise import splits
from tests.support import id_of


@given(splits)
def test_any_split_gives_the_same_session(sizes):
    sizes, sessions = itertools.cycle(sizes), {}

    async def run(stream, key, initiator):
        config = UpgradeConfig(runtime=RUNTIME, signer=key)
        attempt = Attempt(config=config, initiator=initiator)
        upgrade = Upgrade(Wire(stream.send_all, lambda _: stream.receive_some(next(sizes))))
        if initiator:
            sessions[True] = await attempt.new_layer(NOISE)
            await upgrade.secure_outbound(NOISE, sessions[True])
        else:
            _, sessions[False] = await upgrade.secure_inbound(attempt)

    async def both():
        near, far = trio.testing.memory_stream_pair()
        async with trio.open_nursery() as nursery:
            nursery.start_soon(run, near, ALICE, True)
            nursery.start_soon(run, far, BOB, False)

    trio.run(both)
    ours, theirs = sessions[True], sessions[False]
    assert (ours.remote.peer_id, theirs.remote.peer_id) == (id_of(BOB), id_of(ALICE))
    theirs.receive(ours.send(b"hello"), received := [])
    assert received == [b"hello"]
