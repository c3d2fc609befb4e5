"""peer-ids: the encoding of keys, the ID of a key, and the key types, as seen through Noise."""

from p2pident.conformance import proofs, scenarios
from p2pident.conformance.adapter import Adapter
from p2pident.conformance.case import MUST, Case, NotApplicable, Role
from p2pident.conformance.node import Node
from p2pident.conformance.proofs import KINDS, generate
from p2pident.conformance.script import Script
from p2pident.conformance.section import HONEST, Section
from p2pident.conformance.specs.noise import identity_of, payload_field

CASES: list[Case] = []
keys = Section(CASES, "peer-ids/keys", security="noise")
peer_ids = Section(CASES, "peer-ids/peer-ids", security="noise")
key_types = Section(CASES, "peer-ids/key-types", security="noise")


@keys.case(MUST, HONEST, "its key is in the one deterministic encoding")
async def own_key_is_canonical(node: Node) -> None:
    proofs.expect_canonical(await payload_field(node, proofs.IDENTITY_KEY))


@peer_ids.case(MUST, HONEST, "its key gives the ID in its address")
async def own_id_matches_address(node: Node) -> None:
    proofs.expect_id(await identity_of(node), node.peer_id)


for kind, level in KINDS.items():

    @key_types.accepts(level, f"an honest handshake on a key of type {kind}", name=kind)
    def key_type(kind: str = kind) -> Script:
        return Script(key_kind=kind)


for verb, scenario in (("listens", scenarios.we_dial), ("dials", scenarios.they_dial)):
    for kind in KINDS:

        @key_types.case(
            MUST,
            f"a private key of type {kind}",
            "each end reports the other's ID, and a yamux ping is answered",
            name=f"{verb}-on-{kind}",
            role=Role.ADAPTER,
        )
        async def runs_on_key_type(
            adapter: Adapter, scenario: scenarios.Scenario = scenario, kind: str = kind
        ) -> None:
            with scenarios.errors_as_findings():
                try:
                    await scenario(adapter, generate(), generate(kind))
                except scenarios.KeyRefused as error:
                    if KINDS[kind] is MUST:
                        raise
                    raise NotApplicable(f"it has no keys of this type: {error}") from None
