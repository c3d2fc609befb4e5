"""The UDP sockets under QUIC. A datagram that cannot be sent is lost, and QUIC sends it again."""

import contextlib
import errno
import socket
import sys
from collections.abc import Iterator
from typing import Any

# Many for each turn of the loop, so that one acknowledgement answers them all.
READS_AT_ONCE = 64
# Peers probe for no more than Ethernet's 1,500 bytes. A longer datagram is cut, and so ignored.
MAX_DATAGRAM_SIZE = 2048
# These concern one datagram: macOS's when its queue is full, and Windows' for one that is too long.
DATAGRAM_LOST = (errno.ENOBUFS, errno.EMSGSIZE)

# Linux cuts a size to its own limit, but macOS refuses it.
_BUFFER_SIZES = (4 * 1024 * 1024, 2 * 1024 * 1024, 1024 * 1024)
_ANCILLARY_SIZE = 64
# Python names it only from 3.12 on.
_IP_PKTINFO = getattr(socket, "IP_PKTINFO", {"linux": 8, "darwin": 26}.get(sys.platform))

SocketAddress = tuple[Any, ...]


def enlarge_buffers(sock: socket.socket) -> None:
    for option in (socket.SO_RCVBUF, socket.SO_SNDBUF):
        for size in _BUFFER_SIZES:
            with contextlib.suppress(OSError):
                sock.setsockopt(socket.SOL_SOCKET, option, size)
                break


class ListeningSocket:
    """Answers from the address that was dialled.

    Bound to all addresses, a socket would answer from whichever the route suggests, and the dialer
    would ignore it. Windows offers Python no way to choose.
    """

    def __init__(self, sock: socket.socket) -> None:
        self.socket, self.address = sock, sock.getsockname()
        self._is_ipv6 = sock.family == socket.AF_INET6
        self._tracks_destination = False
        enlarge_buffers(sock)
        option = getattr(socket, "IPV6_RECVPKTINFO", None) if self._is_ipv6 else _IP_PKTINFO
        if self.address[0] in ("0.0.0.0", "::") and option and hasattr(sock, "recvmsg"):
            with contextlib.suppress(OSError):
                sock.setsockopt(
                    socket.IPPROTO_IPV6 if self._is_ipv6 else socket.IPPROTO_IP, option, 1
                )
                self._tracks_destination = True

    def receive(self) -> Iterator[tuple[bytes, SocketAddress, bytes]]:
        """Each waiting datagram, its source, and our address that it came to (packed, or empty)."""
        for _ in range(READS_AT_ONCE):
            destination = b""
            try:
                if sys.platform != "win32" and self._tracks_destination:
                    data, notes, _, source = self.socket.recvmsg(MAX_DATAGRAM_SIZE, _ANCILLARY_SIZE)
                    for *_, info in notes:  # an in6_pktinfo or an in_pktinfo
                        destination = info[:16] if self._is_ipv6 else info[8:12]
                else:
                    data, source = self.socket.recvfrom(MAX_DATAGRAM_SIZE)
            except BlockingIOError:
                return
            except OSError:  # Windows reports an ICMP error or a long datagram in this way
                continue
            yield data, source, destination

    def send(self, local: bytes, datagram: bytes, address: SocketAddress) -> None:
        """Send from `local`, which is a packed address from `receive`."""
        try:
            if sys.platform == "win32" or not local:
                self.socket.sendto(datagram, address)
            elif self._is_ipv6:
                note = socket.IPPROTO_IPV6, socket.IPV6_PKTINFO, local + bytes(4)
                self.socket.sendmsg([datagram], [note], 0, address)
            else:
                note = socket.IPPROTO_IP, _IP_PKTINFO or 0, bytes(4) + local + bytes(4)
                self.socket.sendmsg([datagram], [note], 0, address)
        except OSError:
            return

    def local_address(self, local: bytes) -> SocketAddress:
        host = socket.inet_ntop(self.socket.family, local) if local else self.address[0]
        return host, *self.address[1:]
