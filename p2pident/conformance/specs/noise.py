"""noise: the handshake, its payload and its framing."""

from dataclasses import replace

from p2pident._protocols.noise.channel import MAX_PLAINTEXT_SIZE
from p2pident._protocols.noise.xx import KeyPair
from p2pident._wire import protobuf
from p2pident._wire.protobuf import bytes_field, int_field
from p2pident.conformance import proofs, yamux
from p2pident.conformance.case import (
    INFO,
    MUST,
    SHOULD,
    Case,
    Failed,
    Inconclusive,
    Role,
)
from p2pident.conformance.decisions import Expectation, check_has_yamux, expect_an_answer
from p2pident.conformance.node import Node
from p2pident.conformance.proofs import PREFIX, UNKNOWN_FIELD, damaged, generate, noise_payload
from p2pident.conformance.script import Encrypt, Observation, Script, Stage
from p2pident.conformance.section import ANSWER, HONEST, REFUSAL, Section
from p2pident.errors import InvalidKey
from p2pident.keys import KeyType, PrivateKey, PublicKey
from p2pident.keys.base import wrap

CASES: list[Case] = []


def _section(name: str, heading: str, rule: str = "") -> Section:
    return Section(CASES, f"noise/{name}", f"noise/README.md#{heading}", None, rule, "noise")


payload = replace(
    _section("handshake-payload", "the-libp2p-handshake-payload"),
    rule='A peer verifies identity_sig, with identity_key, over "noise-libp2p-static-key:" and the '
    "sender's static key. If it cannot, it ends the connection at once.",
    refusal=Expectation.IMMEDIATE_HANG_UP,
)
optional_fields = replace(
    payload, rule="The payload is a protobuf: extensions are optional, and unknown fields skipped."
)
xx = _section("xx", "xx")
static_key = _section("static-key-authentication", "static-key-authentication")
wire_format = _section(
    "wire-format",
    "wire-format",
    "A message is a 2-byte length and that many bytes, however TCP splits or joins them.",
)
encryption = _section(
    "encryption-and-io",
    "encryption-and-io",
    "A peer checks the authentication tag of all that it decrypts, and ends the connection if one "
    "is wrong.",
)
LISTENER, DIALER = Role.LISTENER, Role.DIALER


async def handshake_of(node: Node) -> Observation:
    """What the node sent to an honest peer."""
    if not (seen := await node.control()).static:
        raise Inconclusive(f"it sent no proof: {seen}")
    return seen


async def payload_field(node: Node, number: int) -> bytes:
    try:
        return protobuf.Message((await handshake_of(node)).payload).last(number) or b""
    except ValueError as error:
        raise Failed(f"its payload is no protobuf: {error}") from None


async def identity_of(node: Node) -> PublicKey:
    return proofs.read_key(await payload_field(node, proofs.IDENTITY_KEY))


def _with_fields(fields: bytes) -> Script:
    return Script(payload=lambda key, static: proofs.valid_payload(key, static) + fields)


@payload.case(MUST, HONEST, "the identity_sig in its payload verifies")
async def own_signature_is_valid(node: Node) -> None:
    """A peer signs "noise-libp2p-static-key:" and its static key, with its identity key."""
    key, signature = await identity_of(node), await payload_field(node, proofs.IDENTITY_SIG)
    proofs.expect_signature(key, PREFIX + (await node.control()).static, signature)


@xx.case(MUST, "two ordinary handshakes", "it uses a new ephemeral key in each")
async def own_ephemeral_key_is_fresh(node: Node) -> None:
    """A peer makes a new ephemeral key for each handshake, so that none can be replayed."""
    first, second = await handshake_of(node), await node.run(Script(until=Stage.KEYED))
    if not second.ephemeral:
        raise Inconclusive(second)
    if first.ephemeral in (second.ephemeral, first.static):
        raise Failed(f"it used {first.ephemeral.hex()} twice")


@static_key.case(SHOULD, HONEST, "its static key is not made from its identity key")
async def own_static_key_is_separate(node: Node) -> None:
    """A peer makes a key pair of its own for Noise, apart from its identity key."""
    key, static = await identity_of(node), (await node.control()).static
    try:
        if key.key_type is KeyType.ED25519 and bytes(key.to_x25519()) == static:
            raise Failed("its static key is its identity key, converted to X25519")
    except InvalidKey:
        raise Failed("its identity key is no point of the curve") from None


@optional_fields.accepts(MUST, "a payload with two unknown fields")
def unknown_fields() -> Script:
    return _with_fields(bytes_field(UNKNOWN_FIELD, b"unknown") + int_field(UNKNOWN_FIELD + 1, 1))


@optional_fields.accepts(MUST, "a payload with an unknown extension")
def unknown_extension() -> Script:
    return _with_fields(bytes_field(proofs.EXTENSIONS, bytes_field(UNKNOWN_FIELD, b"unknown")))


@optional_fields.accepts(MUST, "a payload whose extensions are empty")
def empty_extensions() -> Script:
    return _with_fields(bytes_field(proofs.EXTENSIONS, b""))


@optional_fields.case(MUST, "a payload with no extensions", ANSWER)
async def no_extensions(node: Node) -> None:
    expect_an_answer(await node.run(Script(inline_muxer=False)))


@wire_format.accepts(MUST, "each Noise message in four writes: cut in its length, body and tag")
def split_messages() -> Script:
    return Script(cuts=lambda size: (1, size // 2, size - 1), at=Stage.AGREED)


@wire_format.accepts(SHOULD, "each Noise message, a byte at a time")
def byte_by_byte() -> Script:
    return Script(cuts=lambda size: range(1, size), at=Stage.AGREED)


@wire_format.accepts(MUST, "a handshake message of 65,535 bytes, padded by an unknown field")
def largest_handshake_message() -> Script:
    """A Noise message may be up to 65,535 bytes long, in the handshake too."""
    return Script(pad_to_largest=True)


@payload.refuses(MUST, "a payload with no identity_sig")
def missing_signature() -> Script:
    return Script(payload=lambda key, static: noise_payload(key, None))


@payload.refuses(MUST, "an identity_sig of no bytes")
def empty_signature() -> Script:
    return Script(payload=lambda key, static: noise_payload(key, b""))


@payload.refuses(MUST, "an identity_sig with one bit changed")
def damaged_signature() -> Script:
    return Script(payload=lambda key, static: damaged(proofs.valid_payload(key, static)))


@payload.refuses(MUST, "an identity_sig without its last byte")
def truncated_signature() -> Script:
    return Script(payload=lambda key, static: noise_payload(key, key.sign(PREFIX + static)[:-1]))


@payload.refuses(MUST, "an identity_sig that another key than identity_key made")
def signature_by_another_key() -> Script:
    return Script(payload=lambda key, static: noise_payload(key, generate().sign(PREFIX + static)))


@payload.refuses(MUST, "an identity_sig over another static key than the one that we sent")
def signature_over_another_static_key() -> Script:
    return Script(payload=lambda key, static: proofs.valid_payload(key, KeyPair().public))


@payload.refuses(MUST, "an identity_sig over the static key alone, without the prefix")
def signature_without_prefix() -> Script:
    return Script(payload=lambda key, static: noise_payload(key, key.sign(static)))


@payload.refuses(MUST, "a payload with no identity_key")
def missing_identity_key() -> Script:
    return Script(payload=lambda key, static: noise_payload(None, key.sign(PREFIX + static)))


@payload.refuses(
    MUST, f"an Ed25519 key and signature, marked as key type {proofs.UNKNOWN_KEY_TYPE}"
)
def unknown_key_type() -> Script:
    def forge(key: PrivateKey, static: bytes) -> bytes:
        encoded = wrap(proofs.UNKNOWN_KEY_TYPE, key.public_key.to_raw())
        return noise_payload(encoded, key.sign(PREFIX + static))

    return Script(payload=forge)


@payload.refuses(MUST, "a payload of no bytes")
def empty_payload() -> Script:
    return Script(payload=lambda key, static: b"")


for kind in ("secp256k1", "p256", "rsa"):
    sends = f"an identity_sig with one bit changed, from a key of type {kind}"

    @payload.refuses(MUST, sends, name=f"damaged-{kind}-signature")
    def damaged_signature_of_kind(kind: str = kind) -> Script:
        return replace(damaged_signature, key_kind=kind)


@encryption.refuses(MUST, "our encrypted static key, with one bit of its tag changed")
def altered_static_key() -> Script:
    return Script(damaged_tag="static key")


@encryption.refuses(MUST, "our encrypted payload, with one bit of its tag changed")
def altered_payload() -> Script:
    return Script(damaged_tag="payload")


@encryption.refuses(MUST, "a transport message with one bit of its tag changed", role=LISTENER)
def altered_frame() -> Script:
    return Script(frames=lambda encrypt, data: [damaged(encrypt(data))])


@encryption.refuses(MUST, "the second transport message in place of the first", role=LISTENER)
def skipped_frame() -> Script:
    """A peer decrypts each transport message with the next nonce, and tries no other."""
    return Script(frames=lambda encrypt, data: [encrypt(b""), encrypt(data)][1:])


@xx.case(MUST, "a copy of our messages from an earlier connection", REFUSAL, role=LISTENER)
async def replayed_handshake(node: Node) -> None:
    """A listener uses a new ephemeral key each time, so that old messages do not decrypt."""
    recording = (await node.control()).recording
    await node.expect(Expectation.REFUSAL, Script(replay=recording, at=Stage.AGREED))


@wire_format.accepts(
    MUST, "our last handshake message and our first transport message, in one write", role=LISTENER
)
def joined_messages() -> Script:
    return Script(joined=True)


@wire_format.accepts(
    SHOULD,
    "after the handshake, our proposal of a muxer, one byte in each transport message",
    role=LISTENER,
)
def smallest_frames() -> Script:
    """Transport messages carry one stream of bytes, so a reader joins them, however small."""
    return Script(frames=lambda encrypt, data: [encrypt(bytes([byte])) for byte in data])


@wire_format.case(MUST, "a transport message of 65,535 bytes", ANSWER, role=LISTENER)
async def largest_frame(node: Node) -> None:
    """A Noise message may be up to 65,535 bytes long, its 16-byte tag included."""

    def filled(encrypt: Encrypt, data: bytes) -> list[bytes]:
        return [encrypt(data + yamux.filler(MAX_PLAINTEXT_SIZE - len(data)))]

    check_has_yamux(await node.control())  # to fill the frame with
    await node.expect(Expectation.ACCEPTANCE, Script(frames=filled))


@wire_format.accepts(
    INFO, "a transport message with no data, then our proposal of a muxer", role=LISTENER
)
def empty_frame() -> Script:
    """A transport message may hold no data, and that is not the end of the stream."""
    return Script(frames=lambda encrypt, data: [encrypt(b""), encrypt(data)])


@payload.case(MUST, HONEST, "its first message has no extensions", role=DIALER)
async def no_extensions_in_first_message(node: Node) -> None:
    """A dialer sends its extensions in the third message, since the first is not encrypted."""
    data = (await handshake_of(node)).early_data
    try:
        if protobuf.Message(data).repeated(proofs.EXTENSIONS):
            raise Failed(f"its first message carries {data.hex()}")
    except ValueError:
        raise Inconclusive(f"its first message carries {data.hex()}, which is no payload") from None
