"""peer-ids: the encoding of keys, the ID of a key, and the key types, as seen through Noise."""

from p2pident.conformance import proofs, scenarios
from p2pident.conformance.adapter import Adapter
from p2pident.conformance.case import MUST, Case, NotApplicable, Role
from p2pident.conformance.node import Node
from p2pident.conformance.proofs import KINDS, generate
from p2pident.conformance.script import Script
from p2pident.conformance.section import HONEST, Section
from p2pident.conformance.specs.noise import identity_of, payload_field

KEY_TYPES_RULE = (
    "A stack must support Ed25519 and should support RSA. The other types are optional."
)
CASES: list[Case] = []
_SPEC = "peer-ids/peer-ids.md#"
keys = Section(CASES, "peer-ids/keys", _SPEC + "keys", security="noise")
peer_ids = Section(CASES, "peer-ids/peer-ids", _SPEC + "peer-ids", security="noise")
key_types = Section(
    CASES, "peer-ids/key-types", _SPEC + "key-types", rule=KEY_TYPES_RULE, security="noise"
)


@keys.case(MUST, HONEST, "its identity key is in the deterministic encoding")
async def own_key_is_canonical(node: Node) -> None:
    """A PublicKey protobuf has Type, then Data, with the shortest varints and no other field."""
    proofs.expect_canonical(await payload_field(node, proofs.IDENTITY_KEY))


@peer_ids.case(MUST, HONEST, "its identity key gives the peer ID in its address")
async def own_id_matches_address(node: Node) -> None:
    """A peer ID is the multihash of the encoded key: identity up to 42 bytes, else SHA-256."""
    proofs.expect_id(await identity_of(node), node.peer_id)


for kind, level in KINDS.items():

    @key_types.accepts(level, f"{HONEST}, with an identity key of type {kind}", name=kind)
    def key_type(kind: str = kind) -> Script:
        return Script(key_kind=kind)


for verb, scenario in (("listens", scenarios.we_dial), ("dials", scenarios.they_dial)):
    for kind in KINDS:

        @key_types.case(
            MUST,
            f"a request to start on a private key of type {kind}, after which it {verb}",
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
