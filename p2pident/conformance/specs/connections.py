"""connections: multistream-select, and the upgrade of a connection."""

from dataclasses import replace

from p2pident.conformance import scenarios
from p2pident.conformance.adapter import Adapter
from p2pident.conformance.case import INFO, MUST, SHOULD, TCP, Case, NotApplicable, Role
from p2pident.conformance.decisions import Expectation, expect_an_answer
from p2pident.conformance.node import Node, names_yamux
from p2pident.conformance.proofs import generate
from p2pident.conformance.reader import line
from p2pident.conformance.script import Script, Stage
from p2pident.conformance.section import ANSWER, HONEST, Section
from p2pident.conformance.specs.noise import handshake_of

CASES: list[Case] = []
_SPEC = "connections/README.md#"
upgrading = Section(
    CASES, "connections/upgrading-connections", _SPEC + "upgrading-connections", security="noise"
)
multistream = Section(
    CASES,
    "connections/multistream-select",
    _SPEC + "multistream-select",
    Role.LISTENER,
    "A dialer need not wait between messages, so a reader keeps the bytes that follow each one.",
    transport=TCP,
)
with_noise = replace(multistream, security="noise")
inlining = Section(
    CASES,
    "connections/inlining-muxer-negotiation",
    "connections/inlined-muxer-negotiation.md#multiplexer-negotiation-over-noise",
    Role.LISTENER,
    security="noise",
)


@upgrading.case(MUST, HONEST, ANSWER)
async def honest_peer(node: Node) -> None:
    """After the security handshake, peers choose a muxer with multistream-select, encrypted."""
    expect_an_answer(await node.control())


@upgrading.case(
    MUST,
    "a request to dial us, at an address that ends in another peer's ID",
    "that dial fails, and one under our own ID succeeds",
    role=Role.ADAPTER,
)
async def wrong_id(adapter: Adapter) -> None:
    """A dialer drops the connection unless the peer has proved the ID that was dialled."""
    with scenarios.errors_as_findings():
        await scenarios.they_refuse_a_wrong_id(adapter, generate(), generate())


@multistream.accepts(MUST, "the multistream header and the proposal /noise, in one write")
def pipelined() -> Script:
    return Script(joined=True, at=Stage.ADMITTED, until=Stage.AGREED)


@with_noise.accepts(SHOULD, "the multistream header, /noise and Noise's first message at once")
def pipelined_with_noise() -> Script:
    return Script(joined=True, at=Stage.ADMITTED, until=Stage.KEYED)


@multistream.accepts(MUST, "the multistream header and the proposal /noise, a byte at a time")
def byte_by_byte() -> Script:
    """A message is a length and that many bytes, so a reader waits until all have come."""
    return Script(cuts=lambda size: range(1, size), at=Stage.ADMITTED, until=Stage.AGREED)


@multistream.accepts(MUST, "the proposal of an unknown protocol and, once it says na, of /noise")
def unknown_protocol_first() -> Script:
    """A listener answers na to a protocol that it lacks, and waits for the next proposal."""
    return Script(unknown_protocol_first=True, at=Stage.ADMITTED, until=Stage.AGREED)


@multistream.refuses(SHOULD, "/multistream/9.9.9 as the header, then the proposal /noise")
def wrong_header() -> Script:
    """A peer ends the negotiation if the first message is anything but /multistream/1.0.0."""
    return Script(header=line("/multistream/9.9.9"), at=Stage.ADMITTED, until=Stage.AGREED)


@inlining.case(INFO, "yamux in our Noise extensions, then a yamux ping", "it answers the ping")
async def yamux(node: Node) -> None:
    """If both peers name a muxer in their Noise extensions, they use it with no negotiation."""
    if not names_yamux((await handshake_of(node)).payload):
        raise NotApplicable("its extensions do not name yamux")
    await node.expect(Expectation.ACCEPTANCE, Script(inline_muxer=True))
