"""/dnsaddr: a name whose TXT records list a node's addresses, or further such names."""

import re
import sys
from collections import deque
from typing import Any

import dns.asyncbackend
import dns.asyncresolver
import dns.exception
import dns.resolver

from p2pident._extras import MissingExtra, how_to_install
from p2pident.errors import ConnectionFailed, InvalidAddress, InvalidId, LimitExceeded
from p2pident.ids import PeerId

# The first two as go-libp2p has them.
MAX_DEPTH = 4
MAX_ADDRESSES = 100
MAX_QUERIES = 32
_QUERY_TIMEOUT = 5.0
# Without EDNS0, an answer over UDP ends at 512 bytes, which is about five records.
_UDP_PAYLOAD = 4096

_DNSADDR = re.compile(r"/dnsaddr/((?:[\w-]{1,63}\.){0,126}[\w-]{1,63})\.?(/.+)?")
_PEER_SUFFIX = re.compile(r"/(?:p2p|ipfs)/([^/]*)$")
# Visible ASCII only, so that a record stays text in any terminal.
_RECORD = re.compile(rb"dnsaddr=(/[!-~]{1,1024})")


def _resolver() -> dns.asyncresolver.Resolver:
    """The system's name servers. Tests replace this."""
    return dns.asyncresolver.Resolver()


def _backend() -> Any:
    # Left alone, dnspython keeps the first loop that it sees as the default for the process.
    trio = sys.modules.get("trio")
    in_trio = trio is not None and trio.lowlevel.in_trio_task()
    try:
        return dns.asyncbackend.get_backend("trio" if in_trio else "asyncio")
    except ImportError as error:  # multiaddr brings dnspython, but not the Trio that it asks for
        raise MissingExtra(
            "a /dnsaddr address needs dnspython, which needs a newer Trio",
            how_to_install("dns"),
        ) from error


def _split_peer(address: str) -> tuple[str, PeerId | None]:
    address = address.removesuffix("/")
    match = _PEER_SUFFIX.search(address)
    return (address[: match.start()], PeerId.parse(match[1])) if match else (address, None)


def parse_record(record: bytes, wanted: PeerId | None) -> tuple[str, PeerId | None] | None:
    """A record's address and its peer; None if it is of another kind, or for another peer.

    As in go-libp2p, a record that names no peer is taken to be the wanted one's.
    """
    if not (match := _RECORD.fullmatch(record)):
        return None
    try:
        address, peer_id = _split_peer(match[1].decode())
    except InvalidId:
        return None
    if not address or (wanted and peer_id and peer_id != wanted):
        return None
    return address, peer_id or wanted


async def _query(name: str) -> list[bytes]:
    try:
        (resolver := _resolver()).use_edns(payload=_UDP_PAYLOAD)
        answer = await resolver.resolve(
            f"_dnsaddr.{name}.", "TXT", lifetime=_QUERY_TIMEOUT, backend=_backend()
        )
    except (dns.resolver.NXDOMAIN, dns.resolver.NoAnswer):
        raise ConnectionFailed(
            f"_dnsaddr.{name} has no TXT record", "check the name in the address"
        ) from None
    except (dns.exception.DNSException, OSError, UnicodeError) as error:
        raise ConnectionFailed(
            f"cannot look up _dnsaddr.{name} ({type(error).__name__})",
            "check the name, and that this machine's DNS server answers",
        ) from error
    return [b"".join(record.strings) for record in answer]


async def resolve_dnsaddr(address: str) -> list[str]:
    """The addresses behind `/dnsaddr/NAME`, or behind `/dnsaddr/NAME/p2p/ID` for that peer alone.

    Anything between NAME and `/p2p/` is a suffix: only addresses that end in it are kept.
    Each ends in `/p2p/ID` if its peer is known. The search stops at the limits, and gives what it
    has found. With nothing found, it raises ConnectionFailed or LimitExceeded.
    """
    start, wanted = _split_peer(address)
    if not (match := _DNSADDR.fullmatch(start)):
        raise InvalidAddress(
            "the address is not /dnsaddr/NAME with an optional /p2p/ID",
            "use one such as /dnsaddr/example.org/p2p/12D3KooW...",
        )
    first = match[1].lower(), match[2] or "", wanted
    pending, seen = deque([(first, 1)]), {first}
    answers: dict[str, list[bytes]] = {}
    found: dict[str, None] = {}
    failure: ConnectionFailed | LimitExceeded | None = None
    while pending and len(found) < MAX_ADDRESSES:
        (name, suffix, wanted_here), depth = pending.popleft()
        if name not in answers:
            try:
                answers[name] = await _query(name)
            except ConnectionFailed as error:  # the other names may still lead somewhere
                answers[name], failure = [], failure or error
        for target, peer_id in filter(None, (parse_record(r, wanted_here) for r in answers[name])):
            if not target.startswith("/dnsaddr"):
                if target.endswith(suffix):
                    found[f"{target}/p2p/{peer_id}" if peer_id else target] = None
            elif match := _DNSADDR.fullmatch(target):
                further = match[1].lower(), match[2] or suffix, peer_id
                if further in seen or not further[1].endswith(suffix):
                    continue
                if depth < MAX_DEPTH and len(seen) < MAX_QUERIES:
                    seen.add(further)
                    pending.append((further, depth + 1))
                else:
                    failure = LimitExceeded(
                        f"{start} leads past {MAX_DEPTH} levels or {MAX_QUERIES} names",
                        "use one of the node's direct addresses",
                    )
    if not found:
        raise failure or ConnectionFailed(
            f"the TXT records of {start} give no address" + (f" for {wanted}" if wanted else ""),
            "check the name and the peer ID in the address",
        )
    return list(found)[:MAX_ADDRESSES]
