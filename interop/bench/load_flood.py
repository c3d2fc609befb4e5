"""Clients that never finish a handshake, and connect again whenever the server hangs up.

Usage: load_flood PORT SOURCE KIND COUNT. They reach only 127.0.0.1. A line is printed once each has
tried, and they stop when standard input ends. Bare sockets, so that they outpace the server.
"""

import contextlib
import os
import random
import selectors
import socket
import struct
import sys
import time
from collections import deque

_OPENING = b"\x13/multistream/1.0.0\n\x07/noise\n"
_STALLS = [_OPENING[:9], _OPENING, _OPENING + b"\0\x20" + os.urandom(32)]
_SENT = {
    "silent": [b""],
    "stalled": _STALLS,
    "garbage": [stall + os.urandom(70_000) for stall in _STALLS],
}
_REST = 0.05
_AT_ONCE = 256
_IP_BIND_ADDRESS_NO_PORT = 24  # without it, Linux searches long for each port


def _connect(port: int, source: str) -> socket.socket:
    sock = socket.socket(type=socket.SOCK_STREAM | socket.SOCK_NONBLOCK)
    sock.setsockopt(socket.SOL_SOCKET, socket.SO_LINGER, struct.pack("ii", 1, 0))
    sock.setsockopt(socket.IPPROTO_IP, _IP_BIND_ADDRESS_NO_PORT, 1)
    sock.bind((source, 0))
    sock.connect_ex(("127.0.0.1", port))
    return sock


def flood(port: int, source: str, kind: str, count: int) -> None:
    selector, due, tried = selectors.DefaultSelector(), deque([0.0] * count), 0
    selector.register(sys.stdin, selectors.EVENT_READ)
    while True:
        for _ in range(_AT_ONCE):
            if not due or due[0] > time.monotonic():
                break
            due.popleft()
            selector.register(_connect(port, source), selectors.EVENT_WRITE)
            if (tried := tried + 1) == count:
                print(flush=True)
        for (sock, *_), events in selector.select(0.002):
            if sock is sys.stdin:
                print(tried)
                return
            with contextlib.suppress(OSError):
                if events & selectors.EVENT_WRITE:
                    sock.send(random.choice(_SENT[kind]))
                    selector.modify(sock, selectors.EVENT_READ)
                    continue
                if sock.recv(4096):
                    continue
            selector.unregister(sock)
            sock.close()
            due.append(time.monotonic() + _REST)


if __name__ == "__main__":
    flood(int(sys.argv[1]), sys.argv[2], sys.argv[3], int(sys.argv[4]))
