"""The cases that only an adapter can show: a stack's own keys, IDs and peer records."""

import contextlib
from collections.abc import Awaitable, Callable, Iterator
from functools import partial

import trio

from p2pident.conformance import scenarios
from p2pident.conformance.adapter import Adapter, AdapterFailed, Refused
from p2pident.conformance.case import Case, Failed, Inconclusive, Level, NotApplicable, Role
from p2pident.conformance.proofs import KINDS, generate, id_of
from p2pident.conformance.reader import Garbled, HungUp
from p2pident.conformance.records import ADDRESSES, FORGED_RECORDS, is_legacy, record_of
from p2pident.conformance.scenarios import KeyRefused, Scenario, expect
from p2pident.errors import P2PIdentError
from p2pident.keys import PrivateKey
from p2pident.records import PeerRecord


@contextlib.contextmanager
def _findings() -> Iterator[None]:
    try:
        yield
    except AdapterFailed as error:
        raise Inconclusive(error) from None
    except (Refused, P2PIdentError, Garbled) as error:
        raise Failed(error) from None
    except (HungUp, trio.BrokenResourceError):
        raise Failed("it hung up before it answered a yamux ping") from None
    except trio.TooSlowError:
        raise Failed("it did not finish in time") from None


async def _meets(scenario: Scenario, kind: str, adapter: Adapter) -> None:
    with _findings():
        try:
            await scenario(adapter, generate(), generate(kind))
        except KeyRefused as error:
            if KINDS[kind] is Level.MUST:
                raise
            raise NotApplicable(f"it has no keys of this type: {error}") from None


async def _seal(adapter: Adapter, key: PrivateKey) -> bytes:
    try:
        reply = await adapter.ask("seal_record", private_key=key.to_protobuf(), addresses=ADDRESSES)
    except Refused as error:
        raise NotApplicable(f"it seals no records: {error}") from None
    try:
        return bytes.fromhex(reply.text("envelope"))
    except ValueError:
        raise AdapterFailed("gave an envelope that is not hex") from None


async def _seals_a_record(adapter: Adapter) -> None:
    with _findings():
        record = PeerRecord.open(await _seal(adapter, key := generate()), expect=id_of(key))
        expect("its list of addresses", list(map(str, record.addresses)), ADDRESSES)


async def _open_a_record(adapter: Adapter) -> bool:
    """Have it open a record under the domain that it uses itself; return whether that is legacy."""
    legacy = is_legacy(await _seal(adapter, generate()))
    record = record_of(key := generate())
    reply = await adapter.ask("open_record", envelope=record.seal(key, legacy=legacy))
    for name, value in {"peer_id": id_of(key), "seq": record.seq, "addresses": ADDRESSES}.items():
        expect(f"the {name} that it read", reply.get(name), value)
    return legacy


async def _opens_a_record(adapter: Adapter) -> None:
    with _findings():
        await _open_a_record(adapter)


async def _refuses_a_record(forge: Callable[[PrivateKey, bool], bytes], adapter: Adapter) -> None:
    with _findings():
        try:
            legacy = await _open_a_record(adapter)
        except Refused as error:
            raise Inconclusive(f"it refuses a sound record too: {error}") from None
        with contextlib.suppress(Refused):
            await adapter.ask("open_record", envelope=forge(generate(), legacy))
            raise Failed("it opened the record")


def _case(name: str, sent: str, expected: str, check: Callable[[Adapter], Awaitable[None]]) -> Case:
    return Case(f"stack/{name}", Level.MUST, sent, expected, check, Role.ADAPTER)


_RECORDS = "routing-records/certification-verification"
# fmt: off
STACK = [
    *(_case(f"peer-ids/key-types/{verb}-on-{kind}", f"a private key of type {kind}",
            "each end reports the other's ID, and a yamux ping is answered",
            partial(_meets, scenario, kind))
      for verb, scenario in (("listens", scenarios.we_dial), ("dials", scenarios.they_dial))
      for kind in KINDS),
    _case("connections/upgrading-connections/wrong-id", "our address under another peer's ID",
          "its dial fails, and under the right ID succeeds",
          partial(_meets, scenarios.they_refuse_a_wrong_id, "ed25519")),
    _case(f"{_RECORDS}/own-record-is-valid", "a key and addresses",
          "a record of them that verifies", _seals_a_record),
    _case(f"{_RECORDS}/sound-record", "a sound record", "it reads the record", _opens_a_record),
    *(_case(f"{_RECORDS}/{name}", sent, "it refuses the record, and reads a sound one",
            partial(_refuses_a_record, forge)) for name, (sent, forge) in FORGED_RECORDS.items()),
]
# fmt: on
