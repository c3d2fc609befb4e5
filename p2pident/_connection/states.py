"""The states of a stream, a session and a socket's carrier, and every transition between them.

An event that a state's row does not list leaves that state as it is.
"""

from enum import Enum, auto


class _Symbol(Enum):
    __hash__ = object.__hash__  # Enum's own is a Python call, and each request looks up several


class StreamEvent(_Symbol):
    END = auto()  # our program has written all that it will
    CLOSE = auto()  # and it will read no more
    PEER_END = auto()  # nothing more will come: the peer ended its half, or the stream broke


class StreamState(_Symbol):
    """Which halves of a stream are over. Whether one ended badly is in the stream's errors."""

    OPEN = False, False, False
    ENDED = True, False, False
    CLOSED = True, True, False
    PEER_ENDED = False, False, True
    BOTH_ENDED = True, False, True
    FINISHED = True, True, True

    def __init__(self, is_ended: bool, is_closed: bool, peer_has_ended: bool) -> None:
        self.is_ended, self.is_closed, self.peer_has_ended = is_ended, is_closed, peer_has_ended
        self.expects_data = not (is_closed or peer_has_ended)

    def after(self, event: StreamEvent) -> "StreamState":
        return _STREAM[self].get(event, self)


_STREAM: dict[StreamState, dict[StreamEvent, StreamState]] = {
    StreamState.OPEN: {
        StreamEvent.END: StreamState.ENDED,
        StreamEvent.CLOSE: StreamState.CLOSED,
        StreamEvent.PEER_END: StreamState.PEER_ENDED,
    },
    StreamState.ENDED: {
        StreamEvent.CLOSE: StreamState.CLOSED,
        StreamEvent.PEER_END: StreamState.BOTH_ENDED,
    },
    StreamState.CLOSED: {StreamEvent.PEER_END: StreamState.FINISHED},
    StreamState.PEER_ENDED: {
        StreamEvent.END: StreamState.BOTH_ENDED,
        StreamEvent.CLOSE: StreamState.FINISHED,
    },
    StreamState.BOTH_ENDED: {StreamEvent.CLOSE: StreamState.FINISHED},
    StreamState.FINISHED: {},
}


class SessionState(_Symbol):
    """A session goes through these in order. If it breaks, it goes straight to the last."""

    OPEN = auto()
    DELIVERING = auto()  # it takes no new streams, and waits until the peer has what was written
    LEAVING = auto()  # it has said goodbye, and waits for the peer to hang up
    CLOSED = auto()


class CarrierEvent(_Symbol):
    START = auto()  # the loop has taken over the socket
    PAUSE = auto()  # the socket is full
    RESUME = auto()
    CLOSE = auto()
    ABORT = auto()


class CarrierState(_Symbol):
    NEW = auto()
    CLOSED_EARLY = auto()  # it says goodbye as soon as it has started
    OPEN = auto()
    FULL = auto()
    LEAVING = auto()  # it only reads: to close on unread input would lose our last output
    ABORTED = auto()

    def after(self, event: CarrierEvent) -> "CarrierState":
        if event is CarrierEvent.ABORT:
            return CarrierState.ABORTED
        return _CARRIER.get(self, {}).get(event, self)


_CARRIER: dict[CarrierState, dict[CarrierEvent, CarrierState]] = {
    CarrierState.NEW: {
        CarrierEvent.START: CarrierState.OPEN,
        CarrierEvent.CLOSE: CarrierState.CLOSED_EARLY,
    },
    CarrierState.CLOSED_EARLY: {CarrierEvent.START: CarrierState.LEAVING},
    CarrierState.OPEN: {
        CarrierEvent.PAUSE: CarrierState.FULL,
        CarrierEvent.CLOSE: CarrierState.LEAVING,
    },
    CarrierState.FULL: {
        CarrierEvent.RESUME: CarrierState.OPEN,
        CarrierEvent.CLOSE: CarrierState.LEAVING,
    },
}
