"""A stack meets p2pident's real dialer and server. A scenario raises unless all went right."""

import contextlib
from collections.abc import AsyncIterator, Awaitable, Callable, Iterator

import trio

from p2pident import net
from p2pident.conformance import yamux
from p2pident.conformance.adapter import Adapter, AdapterFailed, Refused
from p2pident.conformance.case import OUR_LIMITS, Failed, Inconclusive
from p2pident.conformance.proofs import generate, id_of
from p2pident.conformance.reader import Garbled, HungUp
from p2pident.errors import P2PIdentError, PeerIdMismatch
from p2pident.ids import PeerId
from p2pident.keys import PrivateKey, Signer

Scenario = Callable[[Adapter, PrivateKey, PrivateKey], Awaitable[None]]
_TIMEOUT = 30
# How a connection fails when the other end refuses it.
REFUSALS = (Refused, P2PIdentError, HungUp, trio.BrokenResourceError)


class KeyRefused(Refused):
    """The stack would not start on a key."""


@contextlib.contextmanager
def errors_as_findings() -> Iterator[None]:
    try:
        yield
    except (AdapterFailed, *OUR_LIMITS) as error:
        raise Inconclusive(error) from None
    except (Refused, P2PIdentError, Garbled) as error:
        raise Failed(error) from None
    except (HungUp, trio.BrokenResourceError):
        raise Failed("it hung up before it answered a yamux ping") from None
    except trio.TooSlowError:
        raise Failed("it did not finish in time") from None


def expect(what: str, got: object, wanted: object) -> None:
    if str(got) != str(wanted):
        raise Failed(f"{what} is {got}, not {wanted}")


def _under_another_id(address: object) -> str:
    return f"{str(address).rpartition('/')[0]}/{id_of(generate())}"


async def _start(peer: Adapter, key: PrivateKey) -> str:
    try:
        started = await peer.ask("start", private_key=key.to_protobuf())
    except Refused as error:
        raise KeyRefused(error) from None
    expect("the ID that it gives itself", started.text("peer_id"), id_of(key))
    return started.text("address")


async def we_dial(peer: Adapter, ours: Signer, theirs: PrivateKey) -> None:
    with trio.fail_after(_TIMEOUT):
        async with await net.dial(ours, await _start(peer, theirs)) as stream:
            expect("the ID that we saw", stream.remote_peer_id, id_of(theirs))
            await yamux.ping(stream, initiator=True)
            accepted = await peer.ask("accepted")
            expect("the ID that it saw", accepted.text("peer_id"), id_of(ours))


@contextlib.asynccontextmanager
async def _listening(ours: Signer) -> AsyncIterator[tuple[str, trio.MemoryReceiveChannel[PeerId]]]:
    """Our address, and the peers that have answered a ping."""
    report, pinged = trio.open_memory_channel[PeerId](8)

    async def handle(stream: net.SecureStream) -> None:
        with contextlib.suppress(HungUp):  # a stack may check our ID only now
            await yamux.ping(stream, initiator=False)
            await report.send(stream.remote_peer_id)
            await trio.sleep_forever()

    try:
        with trio.fail_after(_TIMEOUT):
            async with trio.open_nursery() as nursery:
                yield str((await nursery.start(net.serve, ours, handle))[0]), pinged
                nursery.cancel_scope.cancel()
    except ExceptionGroup as group:
        error: Exception = group
        while isinstance(error, ExceptionGroup):
            error = error.exceptions[0]
        raise error from None


async def they_dial(peer: Adapter, ours: Signer, theirs: PrivateKey) -> None:
    await _start(peer, theirs)
    async with _listening(ours) as (address, pinged):
        dialled = await peer.ask("dial", address=address)
        expect("the ID that it saw", dialled.text("peer_id"), id_of(ours))
        expect("the ID that we saw", await pinged.receive(), id_of(theirs))


async def we_refuse_a_wrong_id(peer: Adapter, ours: Signer, theirs: PrivateKey) -> None:
    address = _under_another_id(await _start(peer, theirs))
    with contextlib.suppress(PeerIdMismatch):
        await (await net.dial(ours, address)).aclose()
        raise Failed("we accepted another peer than the expected one")


async def they_refuse_a_wrong_id(peer: Adapter, ours: Signer, theirs: PrivateKey) -> None:
    await _start(peer, theirs)
    async with _listening(ours) as (address, pinged):
        with contextlib.suppress(Refused):
            await peer.ask("dial", address=_under_another_id(address))
            raise Failed("it accepted another peer than the expected one")
        # The same address under the right ID works, so the ID is what it refused.
        await peer.ask("dial", address=address)
        expect("the ID that we saw", await pinged.receive(), id_of(theirs))
