"""The judgements that cases are made of. Each returns for a pass, or raises a Finding."""

from p2pident._wire import protobuf
from p2pident.conformance import proofs
from p2pident.conformance.case import Failed, Inconclusive, NotApplicable
from p2pident.conformance.node import Node
from p2pident.conformance.script import Ending, Script, Seen, Stage, Twist
from p2pident.errors import InvalidKey, InvalidSignature
from p2pident.ids import PeerId
from p2pident.keys import KeyType, PublicKey


def _unanswered(seen: Seen) -> Exception:
    """An open channel that carries something else than our answer is neither a yes nor a no."""
    silent = seen.ending is Ending.SILENT and seen.reached is Stage.KEYED
    talks = seen.ending is Ending.GARBLED and seen.spoke
    return Inconclusive(seen) if silent or talks else Failed(seen)


async def accepts_an_honest_peer(node: Node) -> None:
    if not (seen := await node.control()).finished:
        raise _unanswered(seen)


async def accepts(script: Script, node: Node) -> None:
    if not (seen := await node.play(script)).finished:
        raise Failed(seen)


async def accepts_no_extensions(node: Node) -> None:
    if not (seen := await node.play(Script(inlined=False))).finished:
        raise _unanswered(seen)


async def accepts_the_largest_frame(node: Node) -> None:
    control = await node.control()
    if control.finished and not control.has_yamux:
        raise NotApplicable("it has no yamux, so we have nothing to fill a frame with")
    await accepts(Script(Twist.LARGEST_FRAME), node)


async def inlines_yamux(node: Node) -> None:
    await _with_proof(node)
    if not await node.names_yamux():
        raise NotApplicable("its extensions do not name yamux")
    await accepts(Script(inlined=True), node)


async def refuses(script: Script, node: Node, *, must_hang_up: bool = False) -> None:
    if script.kind != "ed25519" and not (await node.play(Script(kind=script.kind))).finished:
        raise NotApplicable("it does not accept this type of key at all")
    seen = await node.play(script, forged=True)
    if seen.finished or (must_hang_up and seen.ending is Ending.SILENT):
        raise Failed(seen)
    if seen.ending is not Ending.HUNG_UP:
        raise Inconclusive(seen)


async def refuses_a_replay(node: Node) -> None:
    await refuses(Script(at=Stage.AGREED, replay=(await node.control()).recording), node)


async def _with_proof(node: Node) -> Seen:
    if not (seen := await node.control()).static:
        raise Inconclusive(f"it sent no proof: {seen}")
    return seen


async def _field(node: Node, number: int) -> bytes:
    payload = (await _with_proof(node)).payload
    try:
        return protobuf.Message(payload).last(number) or b""
    except ValueError as error:
        raise Failed(f"its payload is no protobuf: {error}") from None


async def _identity(node: Node) -> PublicKey:
    encoded = await _field(node, proofs.IDENTITY_KEY)
    try:
        return PublicKey.from_protobuf(encoded)
    except InvalidKey as error:
        raise Failed(f"{str(error).rpartition(';')[0]}: {encoded.hex()}") from None


async def has_a_canonical_key(node: Node) -> None:
    encoded = await _field(node, proofs.IDENTITY_KEY)
    if (await _identity(node)).to_protobuf() != encoded:
        raise Failed(f"its key is spelled {encoded.hex()}")


async def has_a_valid_signature(node: Node) -> None:
    key, signature = await _identity(node), await _field(node, proofs.IDENTITY_SIG)
    try:
        key.verify(proofs.PREFIX + (await node.control()).static, signature)
    except InvalidSignature:
        raise Failed(f"its signature does not verify: {signature.hex() or 'it is empty'}") from None


async def has_the_named_id(node: Node) -> None:
    found = PeerId.from_public_key(await _identity(node))
    if node.peer_id is None:
        raise NotApplicable(f"the address names no peer; its key is that of {found}")
    if found != node.peer_id:
        raise Failed(f"its key is that of {found}, not {node.peer_id}")


async def has_a_fresh_ephemeral_key(node: Node) -> None:
    first = await _with_proof(node)
    second = await node.play(Script(until=Stage.KEYED))
    if not second.ephemeral:
        raise Inconclusive(second)
    if first.ephemeral in (second.ephemeral, first.static):
        raise Failed(f"it used {first.ephemeral.hex()} twice")


async def has_a_separate_static_key(node: Node) -> None:
    key, static = await _identity(node), (await node.control()).static
    try:
        converted = key.key_type is KeyType.ED25519 and bytes(key.to_x25519()) == static
    except InvalidKey:
        raise Failed("its identity key is no point of the curve") from None
    if converted:
        raise Failed("its static key is its identity key, converted to X25519")


async def sends_no_early_extensions(node: Node) -> None:
    data = (await _with_proof(node)).early_data
    try:
        if protobuf.Message(data).repeated(proofs.EXTENSIONS):
            raise Failed(f"its first message carries {data.hex()}")
    except ValueError:
        raise Inconclusive(f"its first message carries {data.hex()}, which is no payload") from None
