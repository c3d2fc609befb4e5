"""Session: the streams of one connection, whatever its muxer and its loop."""

from collections.abc import Callable, Collection

from p2pident._connection.carrier import Carrier
from p2pident._connection.runtime import Runtime
from p2pident._connection.stream import MuxedStream
from p2pident._protocols.multistream import MultistreamLayer
from p2pident.errors import ConnectionFailed, LimitExceeded, P2PIdentError

# A closing connection waits this long for a peer that takes nothing, and the second in all.
LINGER, MAX_LINGER = 2.0, 30.0
_MAX_KNOWN_PROTOCOLS = 1024


def _closed_by_us() -> ConnectionFailed:
    return ConnectionFailed(
        "the connection was closed", "use it and its streams only inside its `async with` block"
    )


class Session:
    """The muxer's StreamEvents.

    `on_stream` gets each stream that the peer opens for one of `protocols`.
    """

    def __init__(
        self,
        runtime: Runtime,
        carrier: Carrier,
        protocols: Collection[str],
        on_stream: Callable[[MuxedStream, str], object],
    ) -> None:
        self.runtime, self.carrier = runtime, carrier
        self._protocols, self._on_stream = protocols, on_stream
        self._streams: dict[int, MuxedStream] = {}
        self._proposals: dict[int, str] = {}  # that the peer has not answered
        self._peers_protocols: set[str] = set()
        self._is_closing = False
        self._failure: P2PIdentError | None = None
        self.waiting_to_send: dict[MuxedStream, None] = {}
        self.ended = runtime.event()
        carrier.muxer.events, carrier.on_writable = self, self.send_waiting

    async def run(self) -> None:
        """Return when the connection has ended. Why it did is told to each of its streams."""
        failure: P2PIdentError | None = None
        try:
            await self.carrier.run()
            if not self._is_closing:
                failure = ConnectionFailed("the peer closed the connection", "connect again")
        except P2PIdentError as error:
            failure = error
        except OSError as error:
            failure = ConnectionFailed(f"the connection broke ({error})", "connect again")
        except Exception as error:  # a fault here must not reach a listener's other connections
            self.runtime.report("unhandled exception on a connection", error)
        finally:
            self.abort(failure)
        if failure is not None:
            self.runtime.logger.debug("%s: %s", self.carrier.remote.peer_id, failure.cause)

    def abort(self, failure: P2PIdentError | None = None) -> None:
        if self._failure is None:
            self._failure = failure = failure or _closed_by_us()
            self.carrier.abort()
            for stream in list(self._streams.values()):
                stream.writing_ended(failure)
                stream.reading_ended(failure)
            self.waiting_to_send.clear()
            self.ended.set()

    async def close(self) -> None:
        """Deliver what has been written, while the peer goes on taking it, and then end."""
        self._is_closing = True
        try:
            for stream in list(self._streams.values()):
                stream.flush()
            self._close_if_sent()
            async with self.runtime.move_on_after(MAX_LINGER):
                await self.wait_until_idle()
        finally:
            self.abort()

    def _close_if_sent(self) -> None:
        if not any(each.unsent or each.id in self._proposals for each in self._streams.values()):
            self.carrier.close()

    async def wait_until_idle(self) -> None:
        """Wait for the connection to end, or for its peer to do nothing for a while."""
        activity = None
        while activity != self.carrier.activity and not self.ended.is_set():
            activity = self.carrier.activity
            async with self.runtime.move_on_after(LINGER):
                await self.ended.wait()

    # Streams

    def open_stream(self, protocol: str) -> MuxedStream:
        """Propose a protocol on a new stream. Data may follow at once."""
        try:
            if self._failure is not None or self._is_closing:
                raise self._failure or _closed_by_us()
            stream_id = self.carrier.muxer.open_stream()
        except P2PIdentError as error:
            if isinstance(error, LimitExceeded) and error is not self._failure:
                raise
            raise self.runtime.broken_error(error.cause, error.remedy) from None
        self._proposals[stream_id] = protocol
        return self._add(stream_id, MultistreamLayer([protocol], initiator=True))

    def _add(self, stream_id: int, negotiation: MultistreamLayer) -> MuxedStream:
        stream = self._streams[stream_id] = MuxedStream(self, stream_id, negotiation)
        stream.write(negotiation.data_to_send())
        return stream

    def peer_supports(self, protocol: str) -> bool:
        """Whether the peer has agreed to the protocol before, or named it in identify."""
        return protocol in self._peers_protocols

    def set_peers_protocols(self, protocols: list[str]) -> None:
        self._peers_protocols = set(protocols[:_MAX_KNOWN_PROTOCOLS])

    def negotiated(self, stream: MuxedStream, protocol: str) -> None:
        if self._proposals.pop(stream.id, None) is None:
            self._on_stream(stream, protocol)
        elif len(self._peers_protocols) < _MAX_KNOWN_PROTOCOLS:
            self._peers_protocols.add(protocol)
        if self._is_closing:
            self._close_if_sent()

    def release(self, stream: MuxedStream) -> None:
        del self._streams[stream.id]
        self._peers_protocols.discard(self._proposals.pop(stream.id, ""))
        if self._is_closing and self._failure is None:
            self._close_if_sent()

    def send_waiting(self) -> None:
        """Streams take turns for as long as the carrier has room."""
        waiting, carrier = self.waiting_to_send, self.carrier
        while waiting and carrier.writable:
            del waiting[stream := next(iter(waiting))]
            if stream.send_turn():
                waiting[stream] = None
            carrier.flush()
        if self._is_closing:
            self._close_if_sent()

    # What the muxer reports

    def stream_opened(self, stream_id: int) -> None:
        if self._is_closing or self._failure is not None:
            self.carrier.muxer.reset_stream(stream_id)
        else:
            self._add(stream_id, MultistreamLayer(self._protocols, initiator=False))

    def stream_data(self, stream_id: int, data: bytes) -> None:
        if stream := self._streams.get(stream_id):
            stream.received(data)

    def stream_ended(self, stream_id: int) -> None:
        if stream := self._streams.get(stream_id):
            stream.reading_ended(None)

    def stream_reset(self, stream_id: int) -> None:
        if stream := self._streams.get(stream_id):
            stream.reading_ended(_reset_by_peer())

    def stream_stopped(self, stream_id: int) -> None:
        if stream := self._streams.get(stream_id):
            stream.writing_ended(_reset_by_peer())

    def stream_writable(self, stream_id: int) -> None:
        if stream := self._streams.get(stream_id):
            stream.flush()


def _reset_by_peer() -> ConnectionFailed:
    return ConnectionFailed("the peer reset the stream", "see its log for the reason")
