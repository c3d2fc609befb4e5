"""The multiaddrs that we can dial or bind: a host, a port, a transport and perhaps a peer ID."""

import functools
import ipaddress
import re
import socket
from collections.abc import Iterable
from typing import NamedTuple
from urllib.parse import quote, unquote

from p2pident._wire.text import trim
from p2pident.errors import InvalidAddress
from p2pident.ids.peer_id import PeerId, as_peer_id

TCP, WS, WSS, QUIC = "tcp", "ws", "wss", "quic-v1"

_FAMILIES = {"ip4": socket.AF_INET, "dns4": socket.AF_INET}
_FAMILIES |= {"ip6": socket.AF_INET6, "dns6": socket.AF_INET6}
_WEB_PORTS = {WS: 80, WSS: 443}
_MAX_LENGTH = 1024
_ADDRESS = re.compile(
    r"(?:/dnsaddr/(?P<name>[^/]+)(?P<suffix>(?:/(?!p2p/|ipfs/)[!-.0-~]+)*)"
    r"|(?:/ip6zone/(?P<zone>[^/]+)(?=/ip6/))?/(?P<kind>ip[46]|dns[46]?)/(?P<host>[^/]+)"
    r"/(?:udp/(?P<udp>[0-9]{1,5})/quic-v1"
    r"|tcp/(?P<tcp>[0-9]{1,5})"
    r"|(?:tcp/(?P<web_port>[0-9]{1,5})/)?(?P<web>wss?|tls(?:/sni/(?P<sni>[^/]+))?/ws)"
    r"(?:/http-path/(?P<path>[^/]+))?))"
    r"(?:/(?:p2p|ipfs)/(?P<peer_id>[^/]+))?/?"
)
_HOST_NAME = re.compile(r"(?:[\w-]{1,63}\.){0,126}[\w-]{1,63}\.?")
_UNSUPPORTED = re.compile(
    r"/(quic|webtransport|https?|(?:p2p-)?webrtc[\w-]*|unix|p2p-circuit|onion3?|memory)(?=/|$)"
)
_EXAMPLE = "such as /ip4/127.0.0.1/tcp/4001/p2p/12D3KooW..."


class Address(NamedTuple):
    host_kind: str  # ip4, ip6, dns, dns4, dns6 or dnsaddr
    host: str
    port: int
    transport: str = TCP
    server_name: str | None = None  # for wss, where the certificate's name is not the host
    peer_id: PeerId | None = None
    path: str = ""  # of a WebSocket, without its first slash; or how a /dnsaddr's records must end

    @property
    def family(self) -> socket.AddressFamily:
        return _FAMILIES.get(self.host_kind, socket.AF_UNSPEC)

    @property
    def is_wildcard(self) -> bool:
        return self.host in ("0.0.0.0", "::")

    @classmethod
    def of_socket(cls, socket_address: tuple[object, ...], transport: str) -> "Address":
        """The address of a socket, or of its peer."""
        host, port = str(socket_address[0]).partition("%")[0], int(str(socket_address[1]))
        return cls("ip6" if ":" in host else "ip4", host, port, transport)

    def expected_peer(self, expect: PeerId | str | None) -> PeerId | None:
        """Who must answer a dial: the peer that `/p2p/` or `expect` names, if either does."""
        expect = self.peer_id if expect is None else as_peer_id(expect)
        if self.peer_id not in (None, expect):
            raise InvalidAddress(
                "the address and `expect=` name different peers", "pass only one of them"
            )
        return expect

    def __str__(self) -> str:
        """The multiaddr, without its peer ID."""
        host = f"/{self.host_kind}/{self.host}"
        if self.host_kind == "dnsaddr":
            return host + self.path
        if self.transport == QUIC:
            return f"{host}/udp/{self.port}/{QUIC}"
        sni = f"/sni/{self.server_name}" if self.server_name else ""
        web = {TCP: "", WS: "/ws", WSS: f"/tls{sni}/ws"}[self.transport]
        path = f"/http-path/{quote(self.path, safe='')}" if self.path else ""
        return f"{host}/tcp/{self.port}{web}{path}"


def _check_host(kind: str, host: str) -> None:
    if kind == "ip4":
        ipaddress.IPv4Address(host)
    elif kind == "ip6":
        ipaddress.IPv6Address(host)
    if not host.isprintable() or (kind.startswith("dns") and not _HOST_NAME.fullmatch(host)):
        raise ValueError


def _not_an_address(text: str) -> InvalidAddress:
    if unsupported := _UNSUPPORTED.findall(text):
        return InvalidAddress(
            f"the address uses {unsupported[-1]}, which is not supported",
            "use one of the node's addresses that end in /tcp/PORT, /quic-v1 or /ws",
        )
    return InvalidAddress(
        "not an ip4, ip6 or dns multiaddr over TCP, QUIC or WebSocket", f"use one {_EXAMPLE}"
    )


def listed(addresses: object) -> list[object]:
    """One address or several, as a list. A Multiaddr can be iterated too, but is one."""
    if isinstance(addresses, str | bytes) or hasattr(addresses, "to_bytes"):
        return [addresses]
    return list(addresses) if isinstance(addresses, Iterable) else [addresses]


def parse_address(address: object) -> Address:
    """Read text or a Multiaddr. The multiaddr package is slow to import, and not needed here."""
    return _parse_text(trim(str(address))[: _MAX_LENGTH + 1])


@functools.lru_cache(maxsize=256)  # a node dials the same peers again and again
def _parse_text(text: str) -> Address:
    if len(text) > _MAX_LENGTH or not (parts := _ADDRESS.fullmatch(text)):
        raise _not_an_address(text)
    kind, host = (parts["kind"], parts["host"]) if parts["kind"] else ("dnsaddr", parts["name"])
    host += f"%{parts['zone']}" if parts["zone"] else ""
    transport = QUIC if parts["udp"] else {None: TCP, "ws": WS}.get(parts["web"], WSS)
    port = int(parts["tcp"] or parts["udp"] or parts["web_port"] or _WEB_PORTS.get(transport, 0))
    try:
        _check_host(kind, host)
        if parts["sni"]:
            _check_host("dns", parts["sni"])
        if port > 65_535:
            raise ValueError
    except ValueError:
        raise InvalidAddress(
            f"the address has an invalid {kind} host or {'UDP' if parts['udp'] else 'TCP'} port",
            f"use one {_EXAMPLE}",
        ) from None
    path = parts["suffix"] or unquote(parts["path"] or "").removeprefix("/")
    peer_id = PeerId.parse(parts["peer_id"]) if parts["peer_id"] else None
    return Address(kind, host, port, transport, parts["sni"], peer_id, path)


def parse_listen_address(address: object) -> Address:
    if (parsed := parse_address(address)).host_kind == "dnsaddr":
        raise InvalidAddress(
            "a /dnsaddr can be dialled, but not listened on",
            "use one such as /ip4/0.0.0.0/tcp/4001",
        )
    return parsed


def parse_tcp_address(address: object) -> Address:
    """An address for a bare channel, which runs on plain TCP alone."""
    parsed = parse_address(address)
    if (other := "dnsaddr" if parsed.host_kind == "dnsaddr" else parsed.transport) != TCP:
        raise InvalidAddress(
            f"the address uses {other}, and a bare channel needs plain TCP",
            f"use connect() or listen(), or an address {_EXAMPLE}",
        )
    return parsed
