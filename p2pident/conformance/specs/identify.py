"""identify: what the node says of itself and of us. Every field is optional."""

import contextlib
import math
from dataclasses import replace
from ipaddress import IPv4Address, IPv6Address, ip_address
from typing import NamedTuple, TypeVar

import trio
from multiaddr.exceptions import ProtocolNotFoundError

from p2pident._protocols.identify import PROTOCOL_ID, Identify, IdentifyReader
from p2pident.conformance.case import (
    MUST,
    OUR_LIMITS,
    SHOULD,
    Case,
    Failed,
    Inconclusive,
    NotApplicable,
    Role,
)
from p2pident.conformance.proofs import expect_id, read_key
from p2pident.conformance.section import Section
from p2pident.conformance.specs.routing_records import verification
from p2pident.conformance.streams import Streams
from p2pident.errors import P2PIdentError
from p2pident.ids import PeerId
from p2pident.records import PeerRecord
from p2pident.records.address import Address

CASES: list[Case] = []
_SPEC = "identify/README.md#"
query = Section(CASES, "identify/query", _SPEC + "identify", Role.STREAMS)
public_key = Section(CASES, "identify/message", _SPEC + "publickey", Role.STREAMS)
signed_record = replace(public_key, link=verification.link)
listen_addrs = replace(public_key, link=_SPEC + "listenaddrs")
observed_addr = replace(public_key, link=_SPEC + "observedaddr")
_QUERY = f"a stream for {PROTOCOL_ID}"
# The specification sets no limit, so these are far above what any stack reads.
_MAX_MESSAGES, _MAX_MESSAGE_SIZE = 64, 1024 * 1024
_T = TypeVar("_T")


class _Answer(NamedTuple):
    fields: Identify
    closed: bool
    peer_id: PeerId  # as the handshake proved it
    our_end: tuple[str, int]


async def _ask(streams: Streams, share_of_timeout: float = 0.2) -> _Answer:
    """After a whole message, wait that long for another one or for the end of the stream."""
    async with streams.open(PROTOCOL_ID) as opened:
        answer, closed = IdentifyReader(_MAX_MESSAGES, _MAX_MESSAGE_SIZE), False
        patience = streams.timing.timeout * share_of_timeout
        # What it has sent is judged even if it then resets the stream, or leaves it open.
        with trio.CancelScope() as waiting, contextlib.suppress(trio.BrokenResourceError):
            async for data in opened.stream:
                answer.feed(data)
                waiting.deadline = trio.current_time() + patience if answer.is_whole else math.inf
            closed = True
        return _Answer(answer.finish(), closed, opened.stream.remote_peer_id, opened.our_end)


async def _answer_of(streams: Streams, share_of_timeout: float = 0.2) -> _Answer:
    try:
        return await _ask(streams, share_of_timeout)
    except Failed as error:
        raise Inconclusive(f"it gave no Identify message: {error}") from None


def _given(value: _T, name: str) -> _T:
    if not value:
        raise NotApplicable(f"it sends no {name}")
    return value


def _is_readable(packed: bytes) -> bool:
    """False at a protocol that we do not know: anyone may add one, and it hides what follows."""
    if not packed or (packed.startswith(b"/") and packed.isascii()):
        raise Failed(f"it sent the text {packed.decode()!r} in place of a binary multiaddr")
    try:
        Address(packed).split()
    except ProtocolNotFoundError:
        return False
    except (ValueError, P2PIdentError) as error:
        raise Failed(f"{packed.hex():.200} is no multiaddr: {error}") from None
    return True


def _ip(text: str) -> IPv4Address | IPv6Address:
    """A socket that serves both families gives an IPv4 peer as ::ffff:127.0.0.1."""
    ip = ip_address(text)
    return (ip.ipv4_mapped or ip) if isinstance(ip, IPv6Address) else ip


@query.case(MUST, _QUERY, "it sends an Identify message, after its length")
async def answer_parses(streams: Streams) -> None:
    """A node answers a query with an Identify protobuf, and puts its length first, as a varint."""
    await _ask(streams)


@query.case(SHOULD, _QUERY, "it closes the stream after its answer")
async def stream_is_closed(streams: Streams) -> None:
    """A node closes the stream once it has answered, since the asker reads to the end."""
    if not (await _answer_of(streams, share_of_timeout=0.7)).closed:
        raise Failed("it left the stream open, or reset it")


@public_key.case(MUST, _QUERY, "its publicKey is the one that it proved in the handshake")
async def key_is_the_peers(streams: Streams) -> None:
    """publicKey, if it is sent, is the node's own identity key, as a PublicKey protobuf."""
    answer = await _answer_of(streams)
    expect_id(read_key(_given(answer.fields.public_key, "publicKey")), answer.peer_id)


@signed_record.case(MUST, _QUERY, "its signedPeerRecord verifies, and is its own")
async def record_is_the_peers(streams: Streams) -> None:
    """A node's peer record names the node, and is in an envelope that its identity key signed."""
    answer = await _answer_of(streams)
    try:
        record = PeerRecord.open(_given(answer.fields.record, "signed record"))
    except OUR_LIMITS:
        raise
    except P2PIdentError as error:
        raise Failed(error.cause) from None
    if record.peer_id != answer.peer_id:
        raise Failed(f"its record is that of {record.peer_id}, not {answer.peer_id}")


@listen_addrs.case(MUST, _QUERY, "each of its listenAddrs is a multiaddr")
async def addresses_parse(streams: Streams) -> None:
    """listenAddrs holds the addresses that the node listens on, each as a binary multiaddr."""
    addresses = _given((await _answer_of(streams)).fields.addresses, "listenAddrs")
    if unknown := [packed for packed in addresses if not _is_readable(packed)]:
        raise NotApplicable(f"we cannot check {unknown[0].hex()}, whose protocol we do not know")


@observed_addr.case(SHOULD, _QUERY, "its observedAddr has the IP and port that we connected from")
async def observed_address_is_ours(streams: Streams) -> None:
    """observedAddr is the address that the asker's connection came from, as the node sees it."""
    answer = await _answer_of(streams)
    if not _is_readable(packed := _given(answer.fields.observed_address, "observedAddr")):
        raise NotApplicable(f"we cannot check {packed.hex()}, whose protocol we do not know")
    parts = {protocol.name: value for protocol, value in Address(packed).items()}
    host, port = parts.get("ip4") or parts.get("ip6"), parts.get("tcp") or parts.get("udp")
    our_ip, our_port = _ip(answer.our_end[0]), answer.our_end[1]
    if host and (_ip(host), port) == (our_ip, str(our_port)):
        return
    seen = f"it observed {Address(packed)}, and we are at {our_ip}, port {our_port}"
    # A container's published port shows another IP, and a WebSocket is often behind a proxy.
    if our_ip.is_loopback and (not host or _ip(host).is_loopback) and not {"ws", "wss"} & {*parts}:
        raise Failed(f"{seen}; if a proxy is in between, test the node's own port")
    raise Inconclusive(f"{seen}; a NAT or a proxy in between would explain that")
