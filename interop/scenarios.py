"""What each cell of the matrix does. A scenario raises unless all of it went right."""

import contextlib
from collections.abc import AsyncIterator

import trio

from interop import yamux
from interop.peer import Peer, Refused
from p2pident import P2PIdentError, PeerId, PrivateKey, Signer, net
from p2pident.errors import PeerIdMismatch

_PATIENCE = 30
# How a connection fails when the other end refuses it.
REFUSALS = (Refused, P2PIdentError, trio.BrokenResourceError)


def id_of(signer: Signer) -> str:
    return str(PeerId.from_public_key(signer.public_key))


def _expect(what: str, got: object, wanted: str) -> None:
    if str(got) != wanted:
        raise AssertionError(f"{what} is {got}, not {wanted}")


def _under_another_id(address: object) -> str:
    return f"{str(address).rpartition('/')[0]}/{id_of(PrivateKey.generate())}"


async def _start(peer: Peer, key: PrivateKey) -> str:
    started = await peer.ask("start", private_key=key.to_protobuf())
    _expect("the ID that it gives itself", started["peer_id"], id_of(key))
    return started["address"]


async def we_dial(peer: Peer, ours: Signer, theirs: PrivateKey) -> None:
    with trio.fail_after(_PATIENCE):
        async with await net.dial(ours, await _start(peer, theirs)) as stream:
            _expect("the ID that we saw", stream.remote_peer_id, id_of(theirs))
            await yamux.ping(stream, initiator=True)
            _expect("the ID that it saw", (await peer.ask("accepted"))["peer_id"], id_of(ours))


@contextlib.asynccontextmanager
async def _listening(ours: Signer) -> AsyncIterator[tuple[str, trio.MemoryReceiveChannel]]:
    """Our address, and the peers that have answered a ping."""
    report, pinged = trio.open_memory_channel(8)

    async def handle(stream: net.SecureStream) -> None:
        await yamux.ping(stream, initiator=False)
        await report.send(stream.remote_peer_id)
        await trio.sleep_forever()

    try:
        with trio.fail_after(_PATIENCE):
            async with trio.open_nursery() as nursery:
                yield str((await nursery.start(net.serve, ours, handle))[0]), pinged
                nursery.cancel_scope.cancel()
    except ExceptionGroup as group:
        raise group.exceptions[0] from None


async def they_dial(peer: Peer, ours: Signer, theirs: PrivateKey) -> None:
    await _start(peer, theirs)
    async with _listening(ours) as (address, pinged):
        dialled = await peer.ask("dial", address=address)
        _expect("the ID that it saw", dialled["peer_id"], id_of(ours))
        _expect("the ID that we saw", await pinged.receive(), id_of(theirs))


async def we_refuse_a_wrong_id(peer: Peer, ours: Signer, theirs: PrivateKey) -> None:
    address = _under_another_id(await _start(peer, theirs))
    with contextlib.suppress(PeerIdMismatch):
        await (await net.dial(ours, address)).aclose()
        raise AssertionError("we accepted another peer than the expected one")


async def they_refuse_a_wrong_id(peer: Peer, ours: Signer, theirs: PrivateKey) -> None:
    await _start(peer, theirs)
    async with _listening(ours) as (address, pinged):
        with contextlib.suppress(Refused):
            await peer.ask("dial", address=_under_another_id(address))
            raise AssertionError("it accepted another peer than the expected one")
        # The same address under the right ID works, so the ID is what it refused.
        await peer.ask("dial", address=address)
        _expect("the ID that we saw", await pinged.receive(), id_of(theirs))
