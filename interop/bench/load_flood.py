"""Clients that never finish a handshake, and connect again whenever the server hangs up.

Usage: load_flood PORT SOURCE KIND COUNT. They reach only 127.0.0.1. A line is printed as they
begin, another once each has tried, and the number of tries when standard input ends. They use bare
sockets, so that they outpace the server.
"""

import contextlib
import itertools
import os
import random
import selectors
import socket
import ssl
import struct
import sys
import time
from collections import deque

from aioquic.quic.configuration import QuicConfiguration
from aioquic.quic.connection import QuicConnection


def _client_hello() -> bytes:
    context, outgoing = ssl.SSLContext(ssl.PROTOCOL_TLS_CLIENT), ssl.MemoryBIO()
    context.set_alpn_protocols(["libp2p"])
    with contextlib.suppress(ssl.SSLWantReadError):
        context.wrap_bio(ssl.MemoryBIO(), outgoing, server_hostname="localhost").do_handshake()
    return outgoing.read()


_HEADER = b"\x13/multistream/1.0.0\n"
_NOISE, _TLS = _HEADER + b"\x07/noise\n", _HEADER + b"\x0b/tls/1.0.0\n"
_UPGRADE = (
    b"GET / HTTP/1.1\r\nHost: localhost\r\nUpgrade: websocket\r\nConnection: Upgrade\r\n"
    b"Sec-WebSocket-Key: AAAAAAAAAAAAAAAAAAAAAA==\r\nSec-WebSocket-Version: 13\r\n\r\n"
)
_NOISE_STALLS = [_NOISE[:9], _NOISE, _NOISE + b"\0\x20" + os.urandom(32)]
# For each kind of client on TCP, what one may send before it falls silent.
_SENT = {
    "silent": [b""],
    "noise": _NOISE_STALLS,
    "tls": [_TLS, _TLS + _client_hello()],
    "ws": [_UPGRADE[:40], _UPGRADE],
    "wss": [_client_hello()[:40], _client_hello()],
    "garbage": [stall + os.urandom(70_000) for stall in _NOISE_STALLS],
}
_DATAGRAMS_A_SECOND = 5000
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


def flood_tcp(port: int, source: str, kind: str, count: int) -> None:
    selector, due, tried = selectors.DefaultSelector(), deque([0.0] * count), 0
    selector.register(sys.stdin, selectors.EVENT_READ)
    print(flush=True)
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


def _begin_quic(server: tuple[str, int]) -> QuicConnection:
    client = QuicConnection(configuration=QuicConfiguration(alpn_protocols=["libp2p"]))
    client.connect(server, now=0)
    return client


def flood_quic(port: int, source: str, kind: str, count: int) -> None:
    """Send the first packets of `count` handshakes, over and over.

    A client of the kind "quic-retry" also answers a Retry, which shows that its address is its own.
    """
    server, selector = ("127.0.0.1", port), selectors.DefaultSelector()
    selector.register(sys.stdin, selectors.EVENT_READ)
    packets = {}
    for _ in range(count):
        sock, client = socket.socket(type=socket.SOCK_DGRAM), _begin_quic(server)
        sock.bind((source, 0))
        packets[sock] = client.datagrams_to_send(now=0)[0][0]
        if kind == "quic-retry":
            selector.register(sock, selectors.EVENT_READ, client)
    print(flush=True)
    start = time.monotonic()
    for tried, sock in enumerate(itertools.cycle(packets), 1):
        sock.sendto(packets[sock], server)
        if tried == count:
            print(flush=True)
        for key, _ in selector.select(start + tried / _DATAGRAMS_A_SECOND - time.monotonic()):
            if key.fileobj is sys.stdin:
                print(tried)
                return
            answer = key.fileobj.recv(2048)
            if answer[0] & 0xF0 == 0xF0:  # a Retry packet
                key.data.receive_datagram(answer, server, now=0)
                for packet, _ in key.data.datagrams_to_send(now=0):
                    packets[key.fileobj] = packet
                    key.fileobj.sendto(packet, server)


if __name__ == "__main__":
    flood = flood_quic if sys.argv[3].startswith("quic") else flood_tcp
    flood(int(sys.argv[1]), sys.argv[2], sys.argv[3], int(sys.argv[4]))
