"""A path between one QUIC dialer and a listener on loopback, which a test can make worse."""

import contextlib
import random
import select
import socket
import threading


def udp_socket(host="127.0.0.1"):
    sock = socket.socket(type=socket.SOCK_DGRAM)
    sock.bind((host, 0))
    return sock


class UdpRelay:
    """Dial `address`. Each datagram is lost, doubled or overtaken with the chance `faults` each."""

    is_cut = False

    def __init__(self, target, faults=0.0):
        self._near, self._far = udp_socket(), udp_socket()
        parts = target.split("/")
        self.redirect(target)
        parts[4] = str(self._near.getsockname()[1])
        self.address, self.count, self.retries = "/".join(parts), 0, 0
        self._faults, self._chance, self._overtaken = faults, random.Random(0), []
        self._dialer, self._next_far, self._is_running = None, None, True
        self._thread = threading.Thread(target=self._run)

    def redirect(self, target):
        self._listener = "127.0.0.1", int(target.split("/")[4])

    def rebind(self):
        """As a NAT that has lost its entry: the dialer's next datagram leaves by another port."""
        self._next_far = udp_socket()

    def _forward(self, sock):
        datagram, source = sock.recvfrom(2048)
        if self.is_cut:
            return
        self.count += 1
        if sock is self._near:
            if self._next_far:
                self._far.close()
                self._far, self._next_far = self._next_far, None
            self._dialer, crossing = source, (self._far, datagram, self._listener)
        else:
            self.retries += datagram[0] & 0xF0 == 0xF0
            crossing = self._near, datagram, self._dialer
        weights = [self._faults] * 3 + [1 - 3 * self._faults]
        (fate,) = self._chance.choices(["lost", "doubled", "overtaken", "whole"], weights)
        late, self._overtaken = self._overtaken, [crossing] * (fate == "overtaken")
        for sender, *packet in [crossing] * {"doubled": 2, "whole": 1}.get(fate, 0) + late:
            sender.sendto(*packet)

    def _run(self):
        while self._is_running:
            for sock in select.select([self._near, self._far], [], [], 0.02)[0]:
                with contextlib.suppress(OSError):
                    self._forward(sock)

    def __enter__(self):
        self._thread.start()
        return self

    def __exit__(self, *_):
        self._is_running = False
        self._thread.join()
        for sock in filter(None, (self._near, self._far, self._next_far)):
            sock.close()
