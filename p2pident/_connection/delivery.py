"""The account of what a connection owes its peer: each stream is delivered, or is reported.

A *receipt* is the muxer's proof that all of a stream has reached the peer's node. On TCP it costs
a ping, so a short exchange does not ask for one of its own.
"""

from collections import deque
from collections.abc import Callable, Hashable
from enum import Enum, auto
from typing import NamedTuple, Protocol

from p2pident._connection.states import StreamState
from p2pident._protocols.muxer import Muxer
from p2pident.errors import ConnectionFailed, P2PIdentError

# A stream that carries no more than this fits the first flight of packets on any path.
SHORT_EXCHANGE = 16 * 1024
# Closed streams that have their receipt, and wait only for the peer to end its half.
MAX_UNANSWERED = 512
_MAX_LOSSES, _MAX_NAMED = 4096, 3


class Break(Enum):
    """What has stopped a stream."""

    RESET = auto()  # the peer refused it, or broke off its own half
    PEER = auto()  # the peer takes no more of it, or has hung up
    OURS = auto()  # we gave up, or the link fell silent


class Sent(Protocol):
    """What the account needs of a stream."""

    name: str
    state: StreamState
    is_inbound: bool
    is_answered: bool
    protocol: str | None
    written: int
    unsent: int
    receipt: Hashable | None
    undelivered: P2PIdentError | None
    write_error: P2PIdentError | None

    @property
    def was_told(self) -> bool: ...

    def settled(self) -> None: ...


class _Loss(NamedTuple):
    protocol: str
    streams: int
    error: P2PIdentError
    stream: Sent | None


def is_short_exchange(stream: Sent) -> bool:
    """A short answer, or a short request that the peer has answered."""
    is_whole = stream.protocol is not None and not stream.unsent
    is_exchange = stream.is_inbound or stream.is_answered
    return is_exchange and is_whole and stream.written <= SHORT_EXCHANGE


def _is_heard(stream: Sent) -> bool:
    """Whether the peer's program has taken up the stream, as far as we can ever learn."""
    return stream.is_inbound or stream.is_answered or stream.state.peer_has_ended


class Deliveries:
    """`pending` holds the streams that take no more writes, until their fate is known."""

    def __init__(self, muxer: Muxer, on_loss: Callable[[], object]) -> None:
        self._muxer, self._on_loss = muxer, on_loss
        self.pending: dict[Sent, None] = {}
        # Short exchanges are over but for their receipt, so only their number is kept.
        self._short: dict[tuple[Hashable, str], int] = {}
        self._losses: deque[_Loss] | None = None

    def __bool__(self) -> bool:
        return bool(self.pending or self._short)

    def expect(self, stream: Sent) -> None:
        """Its program has ended the stream in good order."""
        if stream.undelivered is not None:
            self._lose(_Loss(stream.name, 1, stream.undelivered, stream))
        elif (stream.written or not stream.is_inbound) and not (
            stream.write_error or stream.was_told
        ):
            self.pending[stream] = None

    def review(self, stream: Sent) -> None:
        """Settle the stream if it is delivered, or ask for the receipt that it needs."""
        receipt = stream.receipt
        if receipt is None or stream.protocol is None or stream not in self.pending:
            return
        if stream.write_error is None and is_short_exchange(stream):
            if stream.is_inbound or not stream.state.peer_has_ended:
                key = receipt, stream.name
                self._short[key] = self._short.get(key, 0) + 1
        elif not self._muxer.has_arrived(receipt):
            # A request that is still open will soon be answered, which says as much.
            if stream.state.is_closed or stream.write_error or stream.written > SHORT_EXCHANGE:
                self._muxer.request_receipt(receipt)
            return
        elif not _is_heard(stream) and len(self.pending) <= MAX_UNANSWERED:
            return
        del self.pending[stream]
        stream.settled()

    def review_all(self, *, ask: bool) -> None:
        """With `ask`, also request the receipts that were not worth a ping of their own."""
        for stream in list(self.pending):
            self.review(stream)
        muxer = self._muxer
        self._short = {key: n for key, n in self._short.items() if not muxer.has_arrived(key[0])}
        if ask:
            receipts = [each.receipt for each in self.pending] + [key[0] for key in self._short]
            for receipt in receipts:
                if receipt is not None and not muxer.has_arrived(receipt):
                    muxer.request_receipt(receipt)

    def _is_in_doubt(self, stream: Sent, how: Break) -> bool:
        if stream.is_inbound and not stream.written:
            return False
        if is_short_exchange(stream):
            # Stock nodes hang up or reset as soon as they have read, so that is no sign of loss.
            is_answered_in_full = not stream.is_inbound and stream.state.peer_has_ended
            if how is not Break.OURS or is_answered_in_full:
                return False
        if how is Break.RESET or stream.protocol is None or stream.receipt is None:
            return True
        may_be_dropped = how is Break.OURS and self._muxer.drops_unread and not _is_heard(stream)
        return may_be_dropped or not self._muxer.has_arrived(stream.receipt)

    def _is_owed(self, stream: Sent) -> bool:
        """Whether to report its loss. Few bytes on a stream that was left open are not missed."""
        is_serious = stream.state.is_ended or stream.unsent or stream.written > SHORT_EXCHANGE
        return bool(is_serious) and not stream.was_told and self._is_in_doubt(stream, Break.OURS)

    @property
    def owes_data(self) -> bool:
        """Whether to give up now would be a loss to report."""
        return bool(self._short) or any(map(self._is_owed, self.pending))

    def broke(self, stream: Sent, error: P2PIdentError, how: Break) -> None:
        """Call it before the stream drops what it has not sent."""
        if stream.state.is_ended and stream not in self.pending:
            return
        if self._is_in_doubt(stream, how):
            stream.undelivered = stream.undelivered or error
            if stream in self.pending and (stream.state.is_ended or self._is_owed(stream)):
                self._lose(_Loss(stream.name, 1, error, stream))
        elif how is Break.PEER and not _is_heard(stream):
            return  # on QUIC, the peer's end or its reset is still to come
        self.pending.pop(stream, None)

    def connection_ended(self, error: P2PIdentError, how: Break) -> None:
        """Call it once each stream has been told."""
        short, self._short = self._short, {}
        self.pending.clear()
        for (receipt, protocol), count in short.items():
            if how is Break.OURS and not self._muxer.has_arrived(receipt):
                self._lose(_Loss(protocol, count, error, None))

    def _lose(self, loss: _Loss) -> None:
        losses = self._losses = self._losses or deque(maxlen=_MAX_LOSSES)
        while losses and (last := losses[-1].stream) is not None and last.was_told:
            losses.pop()
        losses.append(loss)
        self._on_loss()

    def take_loss(self) -> ConnectionFailed | None:
        """One error for all that was lost, and whose writer has had no error for it yet."""
        losses = [each for each in self._losses or () if not (each.stream and each.stream.was_told)]
        self._losses = None
        if not losses:
            return None
        protocols = list(dict.fromkeys(each.protocol for each in losses))
        names = ", ".join(protocols[:_MAX_NAMED]) + (" and more" if protocols[_MAX_NAMED:] else "")
        count = sum(each.streams for each in losses)
        return ConnectionFailed(
            f"what was written on {count:,} stream{'s' * (count > 1)} of {names} may not have been "
            f"delivered: {losses[0].error.cause}",
            "send it again",
        )
