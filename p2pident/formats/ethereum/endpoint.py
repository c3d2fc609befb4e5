"""A host and a port in an ENR or an enode URL, and the multiaddr that says the same."""

import re
from ipaddress import ip_address
from typing import NamedTuple

from p2pident.errors import InvalidAddress

# Each transport under its name in an ENR. Bare UDP is where a node answers discovery.
_MULTIADDR_ENDINGS = {"tcp": "tcp/{}", "quic": "udp/{}/quic-v1", "udp": "udp/{}"}
TRANSPORTS = tuple(_MULTIADDR_ENDINGS)
_MULTIADDR = re.compile(
    r"/(?P<family>ip[46]|dns[46]?)/(?P<host>[^/]+)"
    r"/(?P<transport>tcp|udp)/(?P<port>[0-9]{1,5})(?P<quic>/quic-v1)?/?"
)
_HOST_NAME = re.compile(r"(?![0-9.]+$)[\w-]{1,63}(\.[\w-]{1,63}){0,126}\.?", re.ASCII)


class Endpoint(NamedTuple):
    # "ip4", "ip6" or "dns".
    family: str
    host: str
    transport: str
    port: int

    def __str__(self) -> str:
        return f"/{self.family}/{self.host}/{_MULTIADDR_ENDINGS[self.transport].format(self.port)}"


def parse_host(host: str | bytes) -> tuple[str, str]:
    """The family and the usual spelling of an IP address or a DNS name. Raises ValueError."""
    if isinstance(host, str) and _HOST_NAME.fullmatch(host):
        return "dns", host
    address = ip_address(host)
    if "%" in str(address):
        raise ValueError("an IPv6 zone means nothing on another machine")
    # go-ethereum takes ::ffff:a.b.c.d for the IPv4 address too.
    address = getattr(address, "ipv4_mapped", None) or address
    return f"ip{address.version}", str(address)


def from_multiaddr(text: str) -> Endpoint:
    # The text is not quoted: it may be a secret pasted in the wrong place.
    match = _MULTIADDR.fullmatch(text)
    if match is None or (match["quic"] and match["transport"] == "tcp"):
        raise InvalidAddress(
            "a node record cannot hold this kind of address",
            "write /ip4/HOST/tcp/PORT, /ip4/HOST/udp/PORT/quic-v1, or /ip4/HOST/udp/PORT for "
            "discovery, or the same with /ip6",
        )
    try:
        family, host = parse_host(match["host"])
    except ValueError:
        family = host = ""
    if family != match["family"][:3]:
        raise InvalidAddress(
            f"the host after /{match['family']} is not valid there",
            "write an IPv4 address after /ip4, an IPv6 address after /ip6, or a name after /dns",
        )
    if not 0 < (port := int(match["port"])) < 2**16:
        raise InvalidAddress(f"no peer can reach port {port}", "use a port from 1 to 65535")
    return Endpoint(family, host, "quic" if match["quic"] else match["transport"], port)
