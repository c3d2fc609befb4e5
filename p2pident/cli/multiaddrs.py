"""The multiaddrs of a node record, and which part of a multiaddr is wrong.

The usual protocols are checked here, because the multiaddr package is slow to import.
"""

import re
from collections.abc import Iterator

from p2pident.formats import names
from p2pident.formats.base import Found
from p2pident.ids import PeerId

_HOSTS, _PORTS = ("ip4", "ip6", "dns", "dns4", "dns6", "dnsaddr"), ("tcp", "udp")
_WITH_VALUE = (*_HOSTS, *_PORTS, "p2p", "ipfs", "sni", "certhash", "http-path", "ip6zone")
_WITHOUT_VALUE = (
    *("quic-v1", "quic", "ws", "wss", "tls", "http", "https", "noise"),
    *("webtransport", "webrtc", "webrtc-direct", "p2p-circuit"),
)
_BYTE = r"(?:25[0-5]|2[0-4][0-9]|1[0-9][0-9]|[1-9]?[0-9])"
_IP4 = re.compile(rf"{_BYTE}(?:\.{_BYTE}){{3}}")
_HOST_NAME = re.compile(r"(?![0-9.]+$)[\w.-]+")
_PORT = re.compile(r"[0-9]{1,5}")


def _shown(part: str) -> str:
    # Only what is too short to be a key, or reads as words, may be quoted.
    return part if len(part) < 8 or (len(part) < 80 and not names.may_be_secret(part)) else "..."


def _is_ip6(host: str) -> bool:
    from ipaddress import IPv6Address

    try:
        return IPv6Address(host).scope_id is None
    except ValueError:
        return False


def _fault_of_host(name: str, host: str) -> str | None:
    if _IP4.fullmatch(host) or (name.startswith("dns") and _HOST_NAME.fullmatch(host)):
        return None
    if _is_ip6(host):
        return "is an IPv6 address; use /ip6" if name == "ip4" else None
    if _HOST_NAME.fullmatch(host):
        return f"is a host name, not an IP address; use /dns{name[2]} in place of /{name}"
    if (port := host.rpartition(":")[2]).isdecimal() and host.count(":") == 1:
        return f"has a port inside its host; write /{name}/HOST/tcp/{_shown(port)}"
    example = {"ip4": "192.0.2.1", "ip6": "2001:db8::1"}.get(name, "example.org")
    return f"has no valid host; write one such as /{name}/{example}"


def _fault_of_name(name: str) -> str:
    import difflib

    if name.isdecimal():
        return f"has no protocol before it; write /tcp/{_shown(name)}"
    known = *_WITH_VALUE, *_WITHOUT_VALUE
    # Letters that changed places are the commonest slip, and difflib misses them in short words.
    meant = [each for each in known if sorted(each) == sorted(name.lower())]
    meant += difflib.get_close_matches(name.lower(), known, 1)
    return f"is no known protocol; you probably mean /{meant[0] if meant else 'tcp or /udp'}"


def fault_in(address: str) -> str | None:
    """A cause and a remedy, or None for a sound address. Its peer IDs are not checked."""
    parts = iter(address.rstrip("/").split("/")[1:])
    for name in parts:
        if name in _WITHOUT_VALUE:
            continue
        if not name:
            return "the multiaddr has two slashes in a row; remove one"
        if name not in _WITH_VALUE:
            from p2pident.records.address import is_protocol, parse_address

            if not is_protocol(name):
                return f"in the multiaddr, /{_shown(name)} {_fault_of_name(name)}"
            invalid = f"the multiaddr is invalid from /{name} on; copy it again from its node"
            return None if parse_address(address) else invalid
        value, fault = next(parts, ""), None
        if name in _HOSTS:
            fault = _fault_of_host(name, value)
        elif name in _PORTS and not (_PORT.fullmatch(value) and int(value) < 2**16):
            fault = "has no valid port; use a number from 1 to 65535"
        if fault is not None:
            return f"in the multiaddr, /{name}/{_shown(value)} {fault}"
    return None


def _of_waku(entry: bytes) -> Iterator[str]:
    """Waku's `multiaddrs` entry has each address behind its length. A bad one is passed over."""
    while entry:
        from p2pident.records.address import parse_address

        end = 2 + int.from_bytes(entry[:2])
        if end <= len(entry) and (address := parse_address(entry[2:end])) is not None:
            yield str(address)
        entry = entry[end:]


def is_discovery(address: str) -> bool:
    return address.split("/")[-2] == "udp"


def to_dial(record: Found, peer_id: PeerId) -> list[str]:
    """Where an ENR or an enode URL says that its node takes connections, each with its ID."""
    ending = f"/p2p/{peer_id}"
    listed = *record.addresses, *_of_waku(dict(record.entries).get(b"multiaddrs", b""))
    own = [each.removesuffix(ending) for each in listed if each != ending]
    usable = (x for x in own if not is_discovery(x) and x.split("/")[-2] != "p2p")
    return [each + ending for each in dict.fromkeys(usable)]
