"""RFC 0003, routing records: a stack's own peer records, and its checks of ours."""

import contextlib
from collections.abc import Callable

from p2pident._wire import protobuf
from p2pident.conformance.adapter import Adapter, AdapterFailed, Refused
from p2pident.conformance.case import MUST, Case, Failed, Inconclusive, NotApplicable, Role
from p2pident.conformance.proofs import damaged, generate, id_of
from p2pident.conformance.scenarios import errors_as_findings, expect
from p2pident.conformance.section import Section
from p2pident.keys import PrivateKey
from p2pident.records import Envelope, PeerRecord

CASES: list[Case] = []
verification = Section(
    CASES,
    "routing-records/certification-verification",
    "RFC/0003-routing-records.md#certification--verification",
    Role.ADAPTER,
    "A stack accepts a record only if the envelope's signature verifies under the domain of peer "
    "records, and the envelope's key is that of the peer that the record names.",
)
ADDRESSES = ["/dns4/localhost/tcp/4002", "/ip4/127.0.0.1/tcp/4001"]
_PAYLOAD_TYPE, _PAYLOAD = 2, 3
_LEGACY_TYPE = b"/libp2p/routing-state-record"
_REFUSAL = "it refuses to open the record"
# Makes a forged record from a valid one and its key.
Forge = Callable[[bytes, PrivateKey], bytes]
FORGERIES: dict[str, Forge] = {}


def record_of(key: PrivateKey) -> PeerRecord:
    return PeerRecord(id_of(key), ADDRESSES, seq=7)  # a small seq, which no JSON reader rounds


def _resealed(valid: bytes, signer: PrivateKey, domain: str | None = None) -> bytes:
    fields = protobuf.Message(valid)
    domain = domain or ("libp2p-routing-state" if _LEGACY_TYPE in valid else "libp2p-peer-record")
    return Envelope.seal(signer, domain, fields.embedded(_PAYLOAD_TYPE), fields.embedded(_PAYLOAD))


async def _seal(adapter: Adapter, key: PrivateKey) -> bytes:
    try:
        reply = await adapter.ask("seal_record", private_key=key.to_protobuf(), addresses=ADDRESSES)
    except Refused as error:
        raise NotApplicable(f"it seals no records: {error}") from None
    try:
        return bytes.fromhex(reply.text("envelope"))
    except ValueError:
        raise AdapterFailed("gave an envelope that is not hex") from None


async def _open_valid(adapter: Adapter, key: PrivateKey) -> bytes:
    """Have it open a record under the domain that it uses itself, and return that record."""
    record = record_of(key)
    envelope = record.seal(key, legacy=_LEGACY_TYPE in await _seal(adapter, generate()))
    reply = await adapter.ask("open_record", envelope=envelope)
    if isinstance(addresses := reply.get("addresses"), list):
        addresses.sort(key=str)  # no rule gives their order a meaning
    for name, value in {"peer_id": id_of(key), "seq": record.seq, "addresses": ADDRESSES}.items():
        expect(f"the {name} that it read", reply.get(name), value)
    return envelope


def _refuses(sends: str) -> Callable[[Forge], None]:
    def declare(forge: Forge) -> None:
        FORGERIES[forge.__name__.replace("_", "-")] = forge

        @verification.case(MUST, sends, _REFUSAL, name=forge.__name__)
        async def check(adapter: Adapter) -> None:
            with errors_as_findings():
                try:
                    valid = await _open_valid(adapter, key := generate())
                except Refused as error:
                    raise Inconclusive(f"it refuses a valid record too: {error}") from None
                with contextlib.suppress(Refused):
                    await adapter.ask("open_record", envelope=forge(valid, key))
                    raise Failed("it opened the record")

    return declare


@verification.case(
    MUST, "a request to seal a record, with a key and addresses", "the record verifies"
)
async def own_record_is_valid(adapter: Adapter) -> None:
    """A stack puts its record in an envelope that holds its public key and is signed with it."""
    with errors_as_findings():
        record = PeerRecord.open(await _seal(adapter, key := generate()), expect=id_of(key))
        expect("its list of addresses", sorted(map(str, record.addresses)), ADDRESSES)


@verification.case(
    MUST, "a valid record", "it opens the record, and reads its fields", name="sound-record"
)
async def valid_record(adapter: Adapter) -> None:
    with errors_as_findings():
        await _open_valid(adapter, generate())


@_refuses("a record with one bit of its signature changed")
def damaged_signature(valid: bytes, key: PrivateKey) -> bytes:
    return damaged(valid)


@_refuses("a record with an address changed after signing")
def altered_address(valid: bytes, key: PrivateKey) -> bytes:
    return valid.replace(b"localhost", b"localhose")


@_refuses("a record signed by another peer than its own")
def another_signer(valid: bytes, key: PrivateKey) -> bytes:
    return _resealed(valid, generate())


@_refuses("a record signed under another domain")
def another_domain(valid: bytes, key: PrivateKey) -> bytes:
    return _resealed(valid, key, "another-domain")
