"""Round trips until a first answer, counted through a relay on loopback that delays each.

The relay accepts at once, so TCP's own round trip is not in the count.
"""

import time

import trio

from interop import loops
from interop.bench import clients
from interop.bench.timing import OPTIONS, remark, verdict
from interop.connections import NOISE, TLS, Setup
from interop.peer import STACKS, Peer, generate
from p2pident import net

_ROUND_TRIP = 0.1  # long beside any stack's computing


def _far_away(go: Peer, address: str) -> str:
    return go.call("relay", address=address, milliseconds=round(_ROUND_TRIP * 1000))["address"]


async def _bare_channel(go: Peer) -> tuple[float, float]:
    """Round trips until `dial` returns, and until its first write is answered."""
    async with trio.open_nursery() as nursery:
        (address,) = await nursery.start(net.serve, generate(), loops.echo)
        key, address, start = generate(), _far_away(go, str(address)), time.perf_counter()
        async with await net.dial(key, address) as stream:
            proved = time.perf_counter()
            await stream.send_all(b"?")
            assert await stream.receive_some() == b"?"
            answered = time.perf_counter()
        nursery.cancel_scope.cancel()
    return (proved - start) / _ROUND_TRIP, (answered - start) / _ROUND_TRIP


def _stock_stack(peer: Peer, setup: Setup, address: str) -> float:
    setup.start(peer)  # a new host, which knows nothing of the node
    start = time.perf_counter()
    peer.call("echo", address=address, streams=1, size=1)
    return (time.perf_counter() - start) / _ROUND_TRIP


def round_trips(go: Peer) -> None:
    tries = range(OPTIONS.rounds)
    returned, answered = min(trio.run(_bare_channel, go) for _ in tries)
    title = "round trips after TCP's: a bare channel's dial, and its first answer"
    remark(title, f"{returned:.1f}, {answered:.1f}", f"(target 2{verdict(round(answered) <= 2)}")
    for setup in (NOISE, TLS):
        address, theirs = _far_away(go, setup.start(go)), {}
        dial = clients.ours("trio", setup, address, clients.first_answers(1))
        ours = min(dial().wall for _ in tries) / _ROUND_TRIP
        for name, stack in STACKS.items():
            with Peer(stack) as peer:
                theirs[name] = min(_stock_stack(peer, setup, address) for _ in tries)
        counts = ", ".join(f"{name} {count:.1f}" for name, count in theirs.items())
        met = round(ours) <= round(min(theirs.values()))
        title = f"round trips after TCP's to a stream's first answer, {setup.security}"
        remark(title, f"{ours:.1f}", f"{counts} (target the fewest{verdict(met)}")
