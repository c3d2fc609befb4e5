"""Asking a peer about itself, and answering when it asks about us."""

import functools
from collections.abc import Collection, Sequence
from dataclasses import dataclass
from typing import TYPE_CHECKING

from p2pident._connection.address import Address
from p2pident._connection.carrier import Carrier
from p2pident._connection.config import UpgradeConfig
from p2pident._connection.session import Session
from p2pident._connection.stream import MuxedStream
from p2pident._protocols.identify import PROTOCOL_ID, Identify, IdentifyReader
from p2pident._protocols.per_signer import cached, is_cached
from p2pident._threads import run_abandonable
from p2pident.errors import P2PIdentError
from p2pident.ids import PeerId
from p2pident.records.peer_record import PeerRecord

if TYPE_CHECKING:
    from multiaddr import Multiaddr

# A peer that waits longer for the whole answer gives up, so it gets one without the record.
_SIGNING_TIMEOUT = 3.0


@dataclass(frozen=True, kw_only=True)
class IdentifyInfo:
    """What a peer says of itself. Its text may hold anything, so escape it before you print it.

    Attributes:
        agent: The peer's program and version, or "" if it names none.
        protocols: The IDs of the protocols that it answers.
        addresses: Where it listens. Those that do not parse are left out.
        observed_address: Our address as it sees it, if it says.
        record: Its signed peer record; None if it sent none, or one that it did not sign.
    """

    agent: str
    protocols: tuple[str, ...]
    addresses: "tuple[Multiaddr, ...]"
    observed_address: "Multiaddr | None"
    record: PeerRecord | None


async def ask(session: Session) -> IdentifyInfo:
    from p2pident.records.address import parse_address  # which loads the multiaddr package

    stream, reader = session.open_stream(PROTOCOL_ID), IdentifyReader()
    try:
        while data := await stream.receive():
            reader.feed(data)
        message = reader.finish()
    except BaseException:
        stream.reset()
        raise
    stream.close()
    session.set_peers_protocols(list(message.protocols))
    try:
        record = PeerRecord.open(message.record, expect=session.carrier.remote.peer_id)
    except P2PIdentError:
        record = None
    addresses = map(parse_address, message.addresses)
    return IdentifyInfo(
        agent=message.agent,
        protocols=tuple(message.protocols),
        addresses=tuple(address for address in addresses if address is not None),
        observed_address=parse_address(message.observed_address),
        record=record,
    )


@functools.lru_cache(maxsize=256)
def _packed(address: Address) -> bytes:
    from p2pident.records.address import parse_address

    parsed = parse_address(str(address))
    return b"" if parsed is None else bytes(parsed.to_bytes())


class IdentifyService:
    """Our answer. Set `addresses` once they are bound."""

    def __init__(self, config: UpgradeConfig, agent: str, protocols: Collection[str]) -> None:
        self._runtime, self._signer = config.runtime, config.signer
        self._agent, self._protocols = agent, protocols
        self.addresses: Sequence[Address] = ()

    def _reachable_at(self, carrier: Carrier) -> tuple[Address, ...]:
        """In place of "any address" we name the one at which this peer has reached us."""
        local = Address.of_socket(carrier.local_address, carrier.transport)
        return tuple(
            address._replace(host=local.host) if address.is_wildcard else address
            for address in self.addresses
            if not address.is_wildcard or address.host_kind == local.host_kind
        )

    async def _record(self, addresses: tuple[Address, ...]) -> bytes:
        """Signed once for all connections, in a thread, as an agent can be slow."""
        signer = self._signer

        def sign() -> bytes:
            peer_id = PeerId.from_public_key(signer.public_key)
            return PeerRecord(peer_id, list(map(_packed, addresses))).seal(signer)

        get = functools.partial(cached, signer, (PeerRecord, addresses), sign)
        try:
            if is_cached(signer, (PeerRecord, addresses)):
                return get()
            async with self._runtime.move_on_after(_SIGNING_TIMEOUT):
                return await run_abandonable(get)
        except P2PIdentError as error:
            self._runtime.logger.warning("cannot sign our peer record: %s", error)
        return b""

    async def answer(self, stream: MuxedStream, carrier: Carrier) -> None:
        addresses = self._reachable_at(carrier)
        record = await self._record(addresses)
        observed = Address.of_socket(carrier.remote_address, carrier.transport)
        message = Identify(
            public_key=self._signer.public_key.to_protobuf(),
            agent=self._agent,
            protocols=sorted(self._protocols),
            addresses=list(map(_packed, addresses)),
            observed_address=_packed(observed),
            record=record,
        )
        stream.queue(message.encode())
