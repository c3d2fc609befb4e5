"""connections: multistream-select, and the upgrade of a connection."""

from dataclasses import replace

from p2pident.conformance import scenarios
from p2pident.conformance.adapter import Adapter
from p2pident.conformance.case import INFO, MUST, SHOULD, Case, NotApplicable, Role
from p2pident.conformance.node import Node, expect_an_answer, names_yamux
from p2pident.conformance.proofs import generate
from p2pident.conformance.reader import line
from p2pident.conformance.script import Script, Stage
from p2pident.conformance.section import ANSWER, HONEST, Section
from p2pident.conformance.specs.noise import handshake_of

CASES: list[Case] = []
upgrading = Section(CASES, "connections/upgrading-connections", security="noise")
multistream = Section(CASES, "connections/multistream-select", Role.LISTENER, transport="tcp")
with_noise = replace(multistream, security="noise")
inlining = Section(CASES, "connections/inlining-muxer-negotiation", Role.LISTENER, security="noise")


@upgrading.case(MUST, HONEST, ANSWER)
async def honest_peer(node: Node) -> None:
    expect_an_answer(await node.control())


@upgrading.case(
    MUST,
    "our address under another peer's ID",
    "its dial fails, and under the right ID succeeds",
    role=Role.ADAPTER,
)
async def wrong_id(adapter: Adapter) -> None:
    with scenarios.errors_as_findings():
        await scenarios.they_refuse_a_wrong_id(adapter, generate(), generate())


@multistream.accepts(MUST, "the header and /noise in one write")
def pipelined() -> Script:
    return Script(joined=True, at=Stage.ADMITTED, until=Stage.AGREED)


@with_noise.accepts(SHOULD, "the header, /noise and the first Noise message in one write")
def pipelined_with_noise() -> Script:
    return Script(joined=True, at=Stage.ADMITTED, until=Stage.KEYED)


@multistream.accepts(MUST, "the header and /noise, a byte at a time")
def byte_by_byte() -> Script:
    return Script(cuts=lambda size: range(1, size), at=Stage.ADMITTED, until=Stage.AGREED)


@multistream.accepts(MUST, "an unknown protocol, and after na, /noise")
def unknown_protocol_first() -> Script:
    return Script(unknown_protocol_first=True, at=Stage.ADMITTED, until=Stage.AGREED)


@multistream.refuses(SHOULD, "/multistream/9.9.9 as the header, then /noise")
def wrong_header() -> Script:
    return Script(header=line("/multistream/9.9.9"), at=Stage.ADMITTED, until=Stage.AGREED)


@inlining.case(INFO, "yamux in the extensions, then a ping", "it answers the ping")
async def yamux(node: Node) -> None:
    if not names_yamux((await handshake_of(node)).payload):
        raise NotApplicable("its extensions do not name yamux")
    await node.expect_acceptance(Script(inline_muxer=True))
