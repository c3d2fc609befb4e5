"""The enode URL: a node's public key, one host, its TCP port and its discovery port. Unsigned."""

import re
from collections.abc import Sequence
from urllib.parse import parse_qs, urlsplit

from p2pident.errors import DamagedData, InvalidAddress
from p2pident.formats.base import Found
from p2pident.formats.ethereum.endpoint import Endpoint, parse_host
from p2pident.formats.ethereum.node_id import coordinates
from p2pident.formats.source import Source
from p2pident.keys import PublicKey, bare

_ENODE = re.compile(r"enode://([0-9a-f]{128})(?:@((?:(?!enode:).)*))?", re.IGNORECASE)


def _endpoints(location: str) -> list[Endpoint]:
    """None if it does not parse: manuals print `@<your-ip>`, and the key is good all the same."""
    try:
        url = urlsplit(f"//{location}")
        family, host = parse_host(url.hostname or "")
        tcp = url.port or 0
        ports = {"tcp": tcp, "udp": int(parse_qs(url.query).get("discport", [tcp])[0])}
    except ValueError:
        return []
    return [Endpoint(family, host, name, port) for name, port in ports.items() if 0 < port < 2**16]


def read(source: Source) -> Found | None:
    if source.token[:8].lower() != "enode://":
        return None
    if not (match := _ENODE.fullmatch(source.token)):
        raise DamagedData(
            "the enode URL does not hold a key of 128 hex digits", "copy it again from its node"
        )
    key = bare.public_key("secp256k1", b"\x04" + bytes.fromhex(match[1]))
    return Found("enode", key, addresses=tuple(map(str, _endpoints(match[2] or ""))))


def write(key: PublicKey, endpoints: Sequence[Endpoint]) -> str:
    """With no discovery port, a reader takes the TCP port's number for it."""
    ports = {each.transport: each.port for each in endpoints}
    if "quic" in ports:
        raise InvalidAddress("an enode URL has no place for QUIC", "leave it out, or write an ENR")
    if len({each.host for each in endpoints}) != 1 or len(ports) != len(set(endpoints)):
        raise InvalidAddress(
            "an enode URL holds one host, with one TCP port and one UDP port",
            "leave out the other addresses, or write an ENR for both IPv4 and IPv6",
        )
    host = f"[{endpoints[0].host}]" if endpoints[0].family == "ip6" else endpoints[0].host
    tcp = ports.get("tcp", 0)
    query = f"?discport={ports['udp']}" if ports.get("udp", tcp) != tcp else ""
    return f"enode://{coordinates(key).hex()}@{host}:{tcp}{query}"
