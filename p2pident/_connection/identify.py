"""Asking a peer about itself, and answering when it asks about us."""

import functools
import ipaddress
import threading
from collections.abc import Collection, Sequence
from dataclasses import dataclass
from typing import TYPE_CHECKING

from p2pident._connection.address import Address, listed
from p2pident._connection.carrier import Carrier
from p2pident._connection.config import UpgradeConfig
from p2pident._connection.session import Session
from p2pident._connection.stream import MuxedStream
from p2pident._protocols.identify import PROTOCOL_ID, Identify, IdentifyReader
from p2pident._threads import run_abandonable
from p2pident.errors import InvalidAddress, P2PIdentError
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

    stream, reader = session.open_stream([PROTOCOL_ID]), IdentifyReader()
    stream.report_no_loss()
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


def parse_announced(addresses: object, peer_id: PeerId) -> tuple[bytes, ...]:
    """The addresses of an `announce` argument. They need not be ones that we could dial."""
    from p2pident.records.address import parse_address

    packed = []
    for each in listed(addresses):
        text = str(each).strip().removesuffix("/")
        start, _, last = text.rpartition("/p2p/")
        if start and "/" not in last:
            if PeerId.parse(last) != peer_id:
                raise InvalidAddress(
                    "an address in `announce=` names another peer", "leave out its /p2p/ part"
                )
            text = start
        if (parsed := parse_address(text)) is None:
            raise InvalidAddress(
                "an address in `announce=` is no multiaddr",
                "use one such as /dns4/node.example/tcp/443/wss",
            )
        packed.append(bytes(parsed.to_bytes()))
    return tuple(packed)


def _hosts_of(wildcard: Address, local: Address) -> list[str]:
    """What to tell in place of "any address" to a peer for whom we are at `local`."""
    if wildcard.host_kind == local.host_kind:
        return [local.host]
    is_ip4 = wildcard.host_kind == "ip4"
    if ipaddress.ip_address(local.host).is_loopback:
        return ["127.0.0.1" if is_ip4 else "::1"]
    from multiaddr.utils import get_network_addrs

    try:
        return get_network_addrs(4 if is_ip4 else 6)
    except OSError:  # the look-up needs a descriptor
        return []


class IdentifyService:
    """Our answer. It tells the `announced` addresses, or else the `bound` ones."""

    def __init__(
        self,
        config: UpgradeConfig,
        agent: str,
        protocols: Collection[str],
        bound: Sequence[Address],
        announced: tuple[bytes, ...] | None,
    ) -> None:
        self._runtime, self._signer = config.runtime, config.signer
        self._agent, self._protocols = agent, protocols
        self._bound, self._announced = bound, announced
        self._records: dict[tuple[bytes, ...], bytes] = {}
        self._signing = threading.Lock()

    def _addresses(self, carrier: Carrier) -> tuple[bytes, ...]:
        if self._announced is not None:
            return self._announced
        local = Address.of_socket(carrier.local_address, carrier.transport)
        return tuple(
            _packed(address._replace(host=host))
            for address in self._bound
            for host in (_hosts_of(address, local) if address.is_wildcard else [address.host])
        )

    def _sign(self, addresses: tuple[bytes, ...]) -> bytes:
        with self._signing:  # so that an agent that asks its user asks once
            if addresses not in self._records:
                peer_id = PeerId.from_public_key(self._signer.public_key)
                self._records[addresses] = PeerRecord(peer_id, addresses).seal(self._signer)
        return self._records[addresses]

    async def _record(self, addresses: tuple[bytes, ...]) -> bytes:
        """Signed once for all connections, in a thread, as an agent can be slow."""
        # An empty record would replace the one that the peer has from a listener with our key.
        if not addresses or addresses in self._records:
            return self._records.get(addresses, b"")
        try:
            async with self._runtime.move_on_after(_SIGNING_TIMEOUT):
                return await run_abandonable(lambda: self._sign(addresses))
        except P2PIdentError as error:
            self._runtime.logger.warning("cannot sign our peer record: %s", error)
        return b""

    async def answer(self, stream: MuxedStream, carrier: Carrier) -> None:
        addresses = self._addresses(carrier)
        observed = Address.of_socket(carrier.remote_address, carrier.transport)
        message = Identify(
            public_key=self._signer.public_key.to_protobuf(),
            agent=self._agent,
            protocols=sorted(self._protocols),
            addresses=addresses,
            observed_address=_packed(observed),
            record=await self._record(addresses),
        )
        stream.queue(message.encode())
