"""The dial path: from a peer's addresses to a connection on which it has proved itself."""

import dataclasses
import functools
from collections.abc import Sequence
from typing import NamedTuple, Self

from p2pident._connection.address import Address, listed, parse_address
from p2pident._connection.carrier import Carrier
from p2pident._connection.config import Attempt
from p2pident._connection.runtime import race
from p2pident._connection.transports import transport_for
from p2pident._extras import require
from p2pident._wire.text import printable
from p2pident.errors import (
    ConnectionFailed,
    InvalidAddress,
    InvalidArgument,
    P2PIdentError,
    PeerIdMismatch,
)
from p2pident.ids import PeerId
from p2pident.ids.peer_id import as_peer_id

_MAX_NAMED = 16  # failures in one message
Failures = dict[str, P2PIdentError]  # by address


class Target(NamedTuple):
    """Whom to dial and where. `skipped` has the addresses that we cannot dial."""

    peer_id: PeerId | None
    addresses: tuple[Address, ...]
    skipped: Failures

    @classmethod
    def parse(cls, addresses: object, expect: PeerId | str | None) -> Self:
        if not (texts := listed(addresses)):
            raise InvalidArgument("the list of addresses is empty", "pass one to dial")
        parsed, skipped = _parse_all(texts)
        if not parsed:
            raise summary(skipped, {})
        if len({each.peer_id for each in parsed} - {None}) > 1:
            raise InvalidAddress("the addresses name different peers", "dial one peer at a time")
        peer_id = None if expect is None else as_peer_id(expect)
        for each in parsed:
            peer_id = each.expected_peer(peer_id)
        return cls(peer_id, tuple(dict.fromkeys(parsed)), skipped)


def _parse_all(texts: Sequence[object]) -> tuple[list[Address], Failures]:
    parsed: list[Address] = []
    skipped: Failures = {}
    for text in texts:
        try:
            parsed.append(parse_address(text))
        except P2PIdentError as error:
            # It may be a secret that was passed by mistake, unless it begins as an address does.
            shown = str(text)[:100] if str(text).startswith("/") else f"number {len(skipped) + 1}"
            skipped[printable(shown)] = error
    return parsed, skipped


def summary(skipped: Failures, failed: Failures) -> P2PIdentError:
    """One error that names each failure. It is of their type, if they have one in common."""
    if len(named := failed | skipped) == 1:
        return next(iter(named.values()))
    errors = list((failed or skipped).values())
    first = next((each for each in errors if isinstance(each, PeerIdMismatch)), errors[0])
    is_typical = isinstance(first, PeerIdMismatch) or all(type(e) is type(first) for e in errors)
    causes = [
        error.cause if address in error.cause else f"{address}: {error.cause}"
        for address, error in list(named.items())[:_MAX_NAMED]
    ]
    kind = type(first) if is_typical else ConnectionFailed
    return kind(f"none of {len(named)} addresses works: ({'), ('.join(causes)})", first.remedy)


async def _resolve(attempt: Attempt, address: Address) -> tuple[list[Address], Failures]:
    require("dns", "a /dnsaddr address")
    from p2pident._connection.dnsaddr import resolve_dnsaddr

    wanted = attempt.expect or address.peer_id
    return _parse_all(await resolve_dnsaddr(f"{address}/p2p/{wanted}" if wanted else str(address)))


async def candidates(attempt: Attempt, address: Address, skipped: Failures) -> list[Address]:
    """The address itself, or those behind a /dnsaddr, that we can dial. Others go to `skipped`."""
    found = [address]
    if address.host_kind == "dnsaddr":
        found, unparsed = await _resolve(attempt, address)
        skipped |= unparsed
    usable = []
    for each in found:
        try:
            await transport_for(each).prepare(attempt, each)
            usable.append(each)
        except P2PIdentError as error:
            skipped[str(each)] = error
    return usable


async def dial(attempt: Attempt, target: Target) -> Carrier:
    """A connection to whichever of the addresses proves itself first."""
    runtime, skipped = attempt.config.runtime, dict(target.skipped)
    failed: Failures = {}
    trying: dict[str, None] = {}

    async def reach(address: Address) -> Carrier:
        own = attempt
        if attempt.expect is None and address.peer_id is not None:  # from a DNS record
            own = dataclasses.replace(attempt, expect=address.peer_id)
        trying[name := str(address)] = None
        try:
            return await transport_for(address).dial(own, address)
        except P2PIdentError as error:
            failed[name] = error
            raise

    async def look_up_and_reach(address: Address) -> Carrier:
        try:
            found = await candidates(attempt, address, skipped)
        except P2PIdentError as error:
            failed[str(address)] = error
            raise
        if not found:
            raise summary(skipped, failed)
        return await race(runtime, [functools.partial(reach, each) for each in found], _abort)

    legs = [functools.partial(look_up_and_reach, each) for each in target.addresses]
    try:
        async with runtime.move_on_after(attempt.timeout):
            return await race(runtime, legs, _abort)
    except P2PIdentError:
        pass
    else:
        late = [name for name in trying if name not in failed] or [str(target.addresses[0])]
        failed |= dict.fromkeys(late, attempt.timed_out())
    raise summary(skipped, failed)


def _abort(carrier: Carrier) -> None:
    carrier.abort()
