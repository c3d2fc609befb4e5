"""A network in memory: sockets with buffers, joined by a link that is slow, stalls or is cut."""

import dataclasses
import errno
import heapq
import itertools
import math
import random
import socket
from collections import deque

SEGMENT_SIZE = 16_000


@dataclasses.dataclass(frozen=True)
class Link:
    """What lies between any two sockets. Times are seconds since the run began."""

    rate: float = 1e8  # bytes a second, each way
    delay: float = 0.001
    buffer: int = 256_000  # of each socket, and of the queue in front of the link
    loss: float = 0  # the share of datagrams that are dropped
    jitter: float = 0  # how much later a datagram may come, which reorders them
    stall: tuple[float, float] = (math.inf, math.inf)  # nothing moves between these two times
    reset_at: float = math.inf  # a proxy drops every connection
    seed: int = 0


class Network:
    def __init__(self, link, now, timer):
        self.link, self._clock, self._start = link, now, now()
        self._set_alarm, self._due, self._order = timer(self._run_due), [], itertools.count()
        self._free_at, self._ports = {}, itertools.count(10_000)
        self.chance = random.Random(link.seed)
        self.bound, self.open_sockets = {}, set()
        if link.reset_at < math.inf:
            self.at(link.reset_at, self._reset_all)

    def now(self):
        return self._clock() - self._start

    def at(self, when, call):
        heapq.heappush(self._due, (when, next(self._order), call))
        self._set_alarm(self._start + self._due[0][0])

    def _run_due(self):
        while self._due and self._due[0][0] <= self.now() + 1e-6:
            heapq.heappop(self._due)[2]()
        if self._due:
            self._set_alarm(self._start + self._due[0][0])

    def _reset_all(self):
        for each in list(self.open_sockets):
            if isinstance(each, TcpSocket) and each.peer:
                each.on_reset()

    def is_stalled(self):
        return self.link.stall[0] <= self.now() < self.link.stall[1]

    def backlog(self, sender):
        return max(0, self._free_at.get(sender, 0) - self.now()) * self.link.rate

    def carry(self, sender, size, call, extra_delay=0):
        """Have `call` run once `size` bytes have crossed, after those that `sender` sent before."""
        start = max(self.now(), self._free_at.get(sender, 0))
        if self.link.stall[0] <= start < self.link.stall[1]:
            start = self.link.stall[1]
        self._free_at[sender] = done = start + size / self.link.rate
        if done < math.inf:
            self.at(done + self.link.delay + extra_delay, call)

    def socket(self, family=socket.AF_INET, kind=socket.SOCK_STREAM):
        return (TcpSocket if kind == socket.SOCK_STREAM else UdpSocket)(self)

    def create_server(self, address, **_):
        (listener := TcpSocket(self)).bind(address)
        return listener

    def new_address(self):
        return "127.0.0.1", next(self._ports)


class Socket:
    family = socket.AF_INET

    def __init__(self, network):
        self.network, self.address, self.is_closed = network, network.new_address(), False
        self.on_change = lambda: None
        network.open_sockets.add(self)

    def bind(self, address):
        self.address = address if address[1] else self.address
        self.network.bound[type(self), self.address] = self

    def getsockname(self):
        return self.address

    def setblocking(self, _):
        pass

    def setsockopt(self, *_):
        pass

    def getsockopt(self, *_):
        raise OSError(errno.ENOPROTOOPT, "not simulated")

    def close(self):
        self.is_closed = True
        self.network.open_sockets.discard(self)
        if self.network.bound.get(key := (type(self), self.address)) is self:
            del self.network.bound[key]

    def __enter__(self):
        return self

    def __exit__(self, *_):
        self.close()


class TcpSocket(Socket):
    """As on Linux, a close with unread data, or data for a closed socket, resets the peer."""

    def __init__(self, network):
        super().__init__(network)
        self.peer, self.clients = None, deque()
        self.incoming, self.outgoing, self.in_flight = bytearray(), bytearray(), 0
        self.is_shut = self.has_sent_end = self.at_eof = self.is_reset = False

    @property
    def is_readable(self):
        return bool(self.clients or self.incoming or self.at_eof or self.is_reset)

    @property
    def unacknowledged(self):
        return len(self.outgoing) + self.in_flight

    def connect_to(self, listener):
        self.peer = TcpSocket(self.network)
        self.peer.peer, self.peer.address = self, listener.address
        listener.clients.append(self.peer)
        listener.on_change()

    def accept(self):
        if not self.clients:
            raise BlockingIOError
        return (client := self.clients.popleft()), client.getpeername()

    def getpeername(self):
        return self.peer.address

    def send(self, data):
        if self.is_reset:
            raise ConnectionResetError
        taken = data[: max(0, self.network.link.buffer - self.unacknowledged)]
        self.outgoing += taken
        self._transmit()
        return len(taken)

    def recv(self, size):
        if self.is_reset and not (self.incoming or self.at_eof):
            raise ConnectionResetError
        data = bytes(self.incoming[:size])
        del self.incoming[:size]
        self.peer._transmit()
        return data

    def _transmit(self):
        while not self.is_reset:
            room = self.network.link.buffer - len(self.peer.incoming) - self.in_flight
            if not (segment := bytes(self.outgoing[: max(0, min(room, SEGMENT_SIZE))])):
                break
            del self.outgoing[: len(segment)]
            self.in_flight += len(segment)
            self.network.carry(self, len(segment), lambda segment=segment: self._arrive(segment))
        if self.is_shut and not (self.outgoing or self.has_sent_end or self.is_reset):
            self.has_sent_end = True
            self.network.carry(self, 0, self._end_arrives)

    def _arrive(self, segment):
        if self.peer.is_closed:
            self.peer._reset_peer()
        elif not (self.is_reset or self.peer.is_reset):
            self.in_flight -= len(segment)
            self.peer.incoming += segment
            self.peer.on_change()
            self.on_change()

    def _end_arrives(self):
        self.peer.at_eof = not (self.is_reset or self.peer.is_reset)
        self.peer.on_change()

    def _reset_peer(self):
        """What this socket has not sent yet is dropped."""
        self.is_reset = True
        self.network.carry(object(), 0, self.peer.on_reset)

    def on_reset(self):
        self.is_reset = True
        self.on_change()

    def shutdown(self, _how=None):
        self.is_shut = True
        self._transmit()

    def close(self):
        if self.peer and not self.is_closed:
            if self.incoming:
                self._reset_peer()
            self.shutdown()
        for client in self.clients:
            client.close()
        super().close()


class UdpSocket(Socket):
    def __init__(self, network):
        super().__init__(network)
        self.incoming, self.peer_address = deque(), None

    @property
    def is_readable(self):
        return bool(self.incoming)

    def connect(self, address):
        self.peer_address = address
        self.bind(self.address)

    def getpeername(self):
        return self.peer_address

    def send(self, datagram):
        self.sendto(datagram, self.peer_address)

    def sendto(self, datagram, address):
        network, link = self.network, self.network.link
        is_full = network.backlog(self) > min(link.buffer, link.rate)
        if is_full or network.is_stalled() or network.chance.random() < link.loss:
            return

        def arrive():
            if receiver := network.bound.get((UdpSocket, address)):
                receiver.incoming.append((datagram, self.address))
                receiver.on_change()

        network.carry(self, len(datagram), arrive, network.chance.random() * link.jitter)

    def recvfrom(self, _size):
        if not self.incoming:
            raise BlockingIOError
        return self.incoming.popleft()

    def recv(self, size):
        return self.recvfrom(size)[0]
