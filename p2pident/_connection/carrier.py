"""Carrier: what moves a muxer's bytes. Each transport has its own."""

from collections.abc import Callable
from typing import Any, Protocol

from p2pident._protocols.muxer import Muxer
from p2pident._protocols.proof import VerifiedPeer

# The seconds between two calls of `tick`. Waits are counted in ticks and not by the clock, so that
# a pause of our own loop is not held against the peer.
TICK = 1.0


class Carrier(Protocol):
    """A connection to a proved peer. Its Session sets `muxer.events` and the two callables."""

    transport: str
    security: str
    is_inbound: bool
    has_descriptor: bool  # of its own
    local_address: tuple[Any, ...]
    writable: bool  # whether streams should send now
    is_flush_due: bool  # set it to spare `flush` its work, if you call `flush_now` within a turn
    on_writable: Callable[[], object]
    call_soon: Callable[[Callable[[], object]], object]
    activity: int  # goes up whenever the peer sends or takes data

    @property
    def muxer(self) -> Muxer: ...

    @property
    def remote(self) -> VerifiedPeer: ...

    @property
    def remote_address(self) -> tuple[Any, ...]: ...

    @property
    def is_sending(self) -> bool:
        """Whether data is known to be on its way to the peer."""

    def flush(self) -> None:
        """Call `on_writable` and send what the muxer has, once the ready tasks have added theirs.

        A system call costs a small request more than all else, so they share one.
        """

    def flush_now(self) -> None:
        """Afterwards, the muxer refers to no buffer that it was given."""

    def tick(self) -> None:
        """Keep an idle connection alive, and end one whose peer stays silent."""

    async def run(self) -> None:
        """Move bytes until the connection ends. Raises P2PIdentError or OSError if it breaks."""

    def close(self) -> None:
        """Have `run` return once the peer has taken what is queued."""

    def abort(self) -> None:
        """End the connection now."""
