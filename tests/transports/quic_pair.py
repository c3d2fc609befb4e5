"""Two QUIC sessions joined in memory, on a clock that moves only while both wait."""

import bisect
import collections
import operator

from p2pident import PrivateKey
from p2pident._protocols.quic.routing import Router
from p2pident._protocols.quic.session import QuicSession, context_for

DIALER_KEY, LISTENER_KEY = PrivateKey.generate(), PrivateKey.generate()
DIALER_ADDRESS, LISTENER_ADDRESS = ("127.0.0.1", 1), ("127.0.0.1", 2)


class Recorder:
    """Keeps a muxer's events. It reads nothing, unless `reads` is set."""

    def __init__(self, muxer):
        self.muxer, self.reads = muxer, False
        self.data, self.log = collections.defaultdict(bytearray), []
        muxer.events = self

    def stream_data(self, stream_id, data):
        self.data[stream_id] += data
        if self.reads:
            self.muxer.consume(stream_id, len(data))

    def __getattr__(self, name):
        return lambda stream_id=None, *_: self.log.append((name.removeprefix("stream_"), stream_id))


class Pair:
    """`keeps` says how many copies of a datagram arrive, and `delay` how long each one takes."""

    def __init__(self, dialer_context=None, listener_context=None, dialer=(), listener=()):
        self.now, self.delay, self.keeps = 1.0, lambda: 0.0005, lambda _datagram: 1
        clock = lambda: self.now  # noqa: E731
        context = dialer_context or context_for(DIALER_KEY)
        self.dialer = QuicSession(context, LISTENER_ADDRESS, clock, **dict(dialer))
        first = [datagram for datagram, _ in self.dialer.datagrams_to_send()]
        attempt = Router().examine(first[0], DIALER_ADDRESS, self.now)
        context = listener_context or context_for(LISTENER_KEY)
        self.listener = QuicSession(context, attempt, clock, **dict(listener))
        self.in_flight = collections.deque(
            (self.now, self.listener, datagram, DIALER_ADDRESS) for datagram in first
        )

    def run(self, seconds=0.5):
        ends = (
            (self.dialer, self.listener, DIALER_ADDRESS),
            (self.listener, self.dialer, LISTENER_ADDRESS),
        )
        deadline = self.now + seconds
        while self.now < deadline:
            while self.in_flight and self.in_flight[0][0] <= self.now:
                _, receiver, datagram, source = self.in_flight.popleft()
                receiver.receive(datagram, source)
            for sender, receiver, source in ends:
                if sender.timer() <= self.now:
                    sender.handle_timer()
                sender.deliver()
                for datagram, _ in sender.datagrams_to_send():
                    for _ in range(self.keeps(datagram)):
                        crossing = self.now + self.delay(), receiver, datagram, source
                        bisect.insort(self.in_flight, crossing, key=operator.itemgetter(0))
            arrival = self.in_flight[0][0] if self.in_flight else deadline
            due = min(self.dialer.timer(), self.listener.timer(), arrival, deadline)
            self.now = max(due, self.now + 0.0002)
        return self

    def record(self):
        return Recorder(self.dialer), Recorder(self.listener)
