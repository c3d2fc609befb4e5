"""identify: what the node says of itself and of us. Every field is optional."""

import contextlib
import ipaddress
from typing import NamedTuple, TypeVar

import trio

from p2pident._connection.address import Address, parse_address
from p2pident._protocols.identify import PROTOCOL_ID, Identify, IdentifyReader
from p2pident.conformance.case import MUST, SHOULD, Case, Failed, Inconclusive, NotApplicable, Role
from p2pident.conformance.proofs import expect_id, read_key
from p2pident.conformance.section import Section
from p2pident.conformance.streams import Streams
from p2pident.errors import InvalidAddress, P2PIdentError
from p2pident.ids import PeerId
from p2pident.records import PeerRecord
from p2pident.records import address as multiaddrs

CASES: list[Case] = []
query = Section(CASES, "identify/query", Role.STREAMS)
message = Section(CASES, "identify/message", Role.STREAMS)
_QUERY = f"a stream for {PROTOCOL_ID}"
_T = TypeVar("_T")


class _Answer(NamedTuple):
    fields: Identify
    closed: bool
    peer_id: PeerId  # as the handshake proved it
    our_address: Address


async def _ask(streams: Streams) -> _Answer:
    async with streams.open(PROTOCOL_ID) as (stream, reader):
        answer, closed = IdentifyReader(), False
        answer.feed(await reader.take_some())
        # What it has sent is judged even if it then resets the stream, or leaves it open.
        with trio.move_on_after(streams.timing.timeout / 5):
            with contextlib.suppress(trio.BrokenResourceError):
                async for data in stream:
                    answer.feed(data)
                closed = True
        carrier = stream.connection._session.carrier  # no public call gives our own address
        ours = Address.of_socket(carrier.local_address, carrier.transport)
        return _Answer(answer.finish(), closed, stream.remote_peer_id, ours)


async def _answer_of(streams: Streams) -> _Answer:
    try:
        return await _ask(streams)
    except Failed as error:
        raise Inconclusive(f"it gave no Identify message: {error}") from None


def _given(value: _T, name: str) -> _T:
    if not value:
        raise NotApplicable(f"it sends no {name}")
    return value


def _multiaddr(packed: bytes) -> str:
    if (address := multiaddrs.parse_address(packed)) is None:
        raise Failed(f"{packed.hex() or 'an empty value'} is no multiaddr that we can read")
    return str(address)


@query.case(MUST, _QUERY, "an Identify message, after its length")
async def answer_parses(streams: Streams) -> None:
    await _ask(streams)


@query.case(SHOULD, _QUERY, "it closes the stream after its answer")
async def stream_is_closed(streams: Streams) -> None:
    if not (await _answer_of(streams)).closed:
        raise Failed("it left the stream open, or reset it")


@message.case(MUST, _QUERY, "its publicKey is that of the peer that the handshake proved")
async def key_is_the_peers(streams: Streams) -> None:
    answer = await _answer_of(streams)
    expect_id(read_key(_given(answer.fields.public_key, "publicKey")), answer.peer_id)


@message.case(MUST, _QUERY, "its signed record verifies, and is of that peer")
async def record_is_the_peers(streams: Streams) -> None:
    answer = await _answer_of(streams)
    try:
        record = PeerRecord.open(_given(answer.fields.record, "signed record"))
    except P2PIdentError as error:
        raise Failed(error.cause) from None
    if record.peer_id != answer.peer_id:
        raise Failed(f"its record is that of {record.peer_id}, not {answer.peer_id}")


@message.case(MUST, _QUERY, "each of its listenAddrs is a multiaddr")
async def addresses_parse(streams: Streams) -> None:
    for packed in _given((await _answer_of(streams)).fields.addresses, "listenAddrs"):
        _multiaddr(packed)


@message.case(SHOULD, _QUERY, "its observedAddr has the host and port that we connected from")
async def observed_address_is_ours(streams: Streams) -> None:
    answer = await _answer_of(streams)
    ours = answer.our_address
    observed = _multiaddr(_given(answer.fields.observed_address, "observedAddr"))
    with contextlib.suppress(InvalidAddress):
        if (parsed := parse_address(observed)).port == ours.port and parsed.host == ours.host:
            return
    seen = f"it observed {observed}, and we are at {ours}"
    if ipaddress.ip_address(ours.host).is_loopback:
        raise Failed(f"{seen}; only a proxy in between would explain that")
    raise Inconclusive(f"{seen}; a NAT in between would explain that")
