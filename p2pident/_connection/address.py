"""The multiaddrs that we can dial or bind: a host, a TCP port and perhaps a peer ID."""

import ipaddress
import re
import socket
from typing import NamedTuple

from p2pident._wire.text import trim
from p2pident.errors import InvalidAddress
from p2pident.ids.peer_id import PeerId, as_peer_id

_FAMILIES = {
    "ip4": socket.AF_INET,
    "ip6": socket.AF_INET6,
    "dns": socket.AF_UNSPEC,
    "dns4": socket.AF_INET,
    "dns6": socket.AF_INET6,
}
_TCP = re.compile(r"/(ip[46]|dns[46]?)/([^/]+)/tcp/([0-9]{1,5})(?:/(?:p2p|ipfs)/([^/]+))?/?")
_HOST_NAME = re.compile(r"(?:[\w-]{1,63}\.){0,126}[\w-]{1,63}\.?")
_OTHER_TRANSPORTS = re.compile(
    r"/(quic|quic-v1|udp|wss?|tls|https?|webrtc[\w-]*|unix|p2p-circuit|dnsaddr|onion3?|memory)(?=/|$)"
)
_EXAMPLE = "such as /ip4/127.0.0.1/tcp/4001/p2p/12D3KooW..."


class TcpAddress(NamedTuple):
    protocol: str
    host: str
    port: int
    peer_id: PeerId | None

    @property
    def family(self) -> socket.AddressFamily:
        return _FAMILIES[self.protocol]

    def expected_peer(self, expect: PeerId | str | None) -> PeerId | None:
        """Who must answer a dial: the peer that `/p2p/` or `expect` names, if either does."""
        expect = self.peer_id if expect is None else as_peer_id(expect)
        if self.peer_id not in (None, expect):
            raise InvalidAddress(
                "the address and `expect` name different peers", "pass one of them"
            )
        return expect

    def __str__(self) -> str:
        return f"/{self.protocol}/{self.host}/tcp/{self.port}"


def _check_host(protocol: str, host: str) -> None:
    if protocol == "ip4":
        ipaddress.IPv4Address(host)
    elif protocol == "ip6":
        ipaddress.IPv6Address(host)
    if not host.isprintable() or (protocol.startswith("dns") and not _HOST_NAME.fullmatch(host)):
        raise ValueError


def parse_address(address: object) -> TcpAddress:
    """Read text or a Multiaddr. The multiaddr package is slow to import, and not needed here."""
    text = trim(str(address))
    if not (match := _TCP.fullmatch(text)):
        if others := _OTHER_TRANSPORTS.findall(text):
            raise InvalidAddress(
                f"the address uses {others[-1]}, and only plain TCP is supported",
                f"use one {_EXAMPLE}",
            )
        raise InvalidAddress("not an ip4, ip6 or dns multiaddr over TCP", f"use one {_EXAMPLE}")
    protocol, host, port, peer_id = match.groups()
    try:
        _check_host(protocol, host)
        if int(port) > 65_535:
            raise ValueError
    except ValueError:
        raise InvalidAddress(
            f"the address has an invalid {protocol} host or TCP port", f"use one {_EXAMPLE}"
        ) from None
    return TcpAddress(protocol, host, int(port), PeerId.parse(peer_id) if peer_id else None)
