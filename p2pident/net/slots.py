"""A bound on unfinished handshakes that stalled clients cannot hold against honest ones."""

import trio

# Long enough for a round trip to anywhere, so a rush of honest clients queues and loses nobody.
GRACE = 1.0


class Slots:
    """When all are taken, the holder that has gone longest without progress makes room."""

    def __init__(self, count: int) -> None:
        self._count = count
        self._last_progress: dict[trio.CancelScope, float] = {}  # oldest first
        self._vacancy = trio.lowlevel.ParkingLot()

    async def take(self) -> trio.CancelScope:
        """A scope for the handshake to run in. It is cancelled if the slot is taken away."""
        while len(self._last_progress) >= self._count:
            oldest, since = next(iter(self._last_progress.items()))
            if trio.current_time() >= since + GRACE:
                oldest.cancel()
                del self._last_progress[oldest]
            else:
                with trio.move_on_at(since + GRACE):
                    await self._vacancy.park()
        slot = trio.CancelScope()
        self._last_progress[slot] = trio.current_time()
        return slot

    def note_progress(self, slot: trio.CancelScope) -> None:
        if self._last_progress.pop(slot, None) is not None:
            self._last_progress[slot] = trio.current_time()

    def release(self, slot: trio.CancelScope) -> None:
        self._last_progress.pop(slot, None)
        self._vacancy.unpark_all()
