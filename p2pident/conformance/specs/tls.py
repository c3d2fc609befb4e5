"""tls: what a node must accept and refuse, over TCP and inside QUIC.

The checks of the node's own certificate come first, in tls_certificate.py.
"""

from collections.abc import Callable
from dataclasses import replace
from functools import partial

from cryptography import x509
from cryptography.hazmat.primitives.serialization import Encoding

from p2pident.conformance import proofs, yamux
from p2pident.conformance.case import INFO, MUST, SHOULD, Case, Failed, NotApplicable, Role
from p2pident.conformance.certificates import (
    DAY,
    KEY_KINDS,
    PREFIX,
    Credentials,
    issue,
    signed_key,
    spki,
    valid_extension,
)
from p2pident.conformance.node import Node, expect_an_answer
from p2pident.conformance.proofs import KINDS, damaged, generate
from p2pident.conformance.script import Script, Stage
from p2pident.conformance.section import ANSWER, HONEST, REFUSAL, Section
from p2pident.conformance.specs.tls_certificate import handshake_of
from p2pident.keys import PrivateKey
from p2pident.keys.base import wrap

CASES: list[Case] = []
LISTENER, DIALER = Role.LISTENER, Role.DIALER
handshake = Section(CASES, "tls/handshake-protocol", security="tls")
authentication = Section(CASES, "tls/peer-authentication", security="tls")
extension = Section(CASES, "tls/public-key-extension", security="tls")
alpn = Section(CASES, "tls/alpn", security="tls")
# QUIC has neither an older TLS nor a muxer to choose.
versions = replace(handshake, transport="tcp")
inlining = Section(CASES, "tls/inlined-muxer-negotiation", security="tls", transport="tcp")


def _with_extension(build: Callable[[PrivateKey, bytes], bytes]) -> Script:
    return Script(certificates=partial(issue, extension=build))


@handshake.case(MUST, HONEST, ANSWER)
async def honest_peer(node: Node) -> None:
    expect_an_answer(await node.control())


@versions.refuses(MUST, "TLS 1.2 as the only version", name="tls-1.2")
def tls_1_2() -> Script:
    return Script(tls_1_2=True, at=Stage.AGREED, until=Stage.KEYED)


@handshake.refuses(MUST, "no certificate", role=LISTENER)
def no_certificate() -> Script:
    return Script(certificates=lambda key: issue(key)._replace(chain=[]))


@handshake.refuses(MUST, "a valid certificate, and a handshake signed by another key")
def certificate_without_its_key() -> Script:
    return Script(certificates=lambda key: issue(key)._replace(key=KEY_KINDS["p256"]()))


for kind in KEY_KINDS:
    # TLS 1.3 makes P-256 mandatory. It does RSA too, but libp2p says not to use that.
    level = MUST if kind == "p256" else INFO

    @authentication.accepts(level, f"a certificate key of type {kind}", name=f"certificate-{kind}")
    def certificate_key_type(kind: str = kind) -> Script:
        return Script(certificates=partial(issue, key_kind=kind))


@authentication.accepts(MUST, "a certificate with an unknown extension that is not critical")
def unknown_extension() -> Script:
    return Script(certificates=partial(issue, unknown_extension="last"))


@authentication.accepts(MUST, "a certificate with an unknown extension ahead of libp2p's")
def unknown_extension_first() -> Script:
    return Script(certificates=partial(issue, unknown_extension="first"))


@authentication.accepts(MUST, "a certificate whose libp2p extension is marked critical")
def critical_libp2p_extension() -> Script:
    return Script(certificates=partial(issue, critical=True))


@authentication.refuses(MUST, "two certificates, each of them valid")
def two_certificates() -> Script:
    def two(key: PrivateKey) -> Credentials:
        first, second = issue(key), issue(key)
        return first._replace(chain=[*first.chain, *second.chain])

    return Script(certificates=two)


@authentication.refuses(MUST, "a certificate that expired a week ago")
def expired() -> Script:
    return Script(certificates=partial(issue, valid_from=-30 * DAY, valid_until=-7 * DAY))


@authentication.refuses(MUST, "a certificate whose validity starts in 50 years")
def not_yet_valid() -> Script:
    return Script(certificates=partial(issue, valid_from=50 * 365 * DAY))  # for saved vectors


@authentication.refuses(MUST, "a certificate with one bit of its self-signature changed")
def damaged_self_signature() -> Script:
    def forge(key: PrivateKey) -> Credentials:
        valid = issue(key)
        der = damaged(valid.chain[0].public_bytes(Encoding.DER))
        return valid._replace(chain=[x509.load_der_x509_certificate(der)])

    return Script(certificates=forge)


@authentication.refuses(MUST, "a certificate with no libp2p extension")
def no_libp2p_extension() -> Script:
    return Script(certificates=partial(issue, extension=None))


@authentication.refuses(MUST, "a certificate with an unknown critical extension")
def unknown_critical_extension() -> Script:
    return Script(certificates=partial(issue, unknown_extension="last", unknown_is_critical=True))


for kind, level in KINDS.items():

    @extension.accepts(level, f"an identity key of type {kind}", name=f"identity-{kind}")
    def identity_key_type(kind: str = kind) -> Script:
        return Script(key_kind=kind)


@extension.refuses(MUST, "a signature of no bytes")
def empty_signature() -> Script:
    return _with_extension(lambda key, public: signed_key(key, b""))


@extension.refuses(MUST, "a signature with one bit changed")
def damaged_signature() -> Script:
    return _with_extension(lambda key, public: damaged(valid_extension(key, public)))


@extension.refuses(MUST, "a signature by another key than the extension's")
def signature_by_another_key() -> Script:
    return _with_extension(lambda key, public: signed_key(key, generate().sign(PREFIX + public)))


@extension.refuses(MUST, "a signature over another certificate key")
def signature_over_another_certificate_key() -> Script:
    return _with_extension(lambda key, _: valid_extension(key, spki(issue(key).key.public_key())))


@extension.refuses(MUST, "a signature over the certificate key without the prefix")
def signature_without_prefix() -> Script:
    return _with_extension(lambda key, public: signed_key(key, key.sign(public)))


@extension.refuses(MUST, f"a valid key and signature under key type {proofs.UNKNOWN_KEY_TYPE}")
def unknown_key_type() -> Script:
    def forge(key: PrivateKey, public: bytes) -> bytes:
        encoded = wrap(proofs.UNKNOWN_KEY_TYPE, key.public_key.to_raw())
        return signed_key(encoded, key.sign(PREFIX + public))

    return _with_extension(forge)


for kind in ("secp256k1", "p256", "rsa"):
    sends = f"a signature with one bit changed, of type {kind}"

    @extension.refuses(MUST, sends, name=f"damaged-{kind}-signature")
    def damaged_signature_of_kind(kind: str = kind) -> Script:
        return replace(damaged_signature, key_kind=kind)


@extension.case(
    MUST, "a valid certificate of another peer than the address names", REFUSAL, role=DIALER
)
async def wrong_id(node: Node) -> None:
    script = Script(certificates=lambda key: issue(generate()))
    # rust-libp2p compares the IDs only once a muxer is agreed, so it answers before its dial fails.
    if (await node.control()).dial_failed or not (await node.run(script)).dial_failed:
        await node.expect_refusal(script, must_hang_up=extension.must_hang_up)


@alpn.case(SHOULD, "libp2p as the only protocol in ALPN", "it selects libp2p", role=LISTENER)
async def libp2p_is_selected(node: Node) -> None:
    if (seen := await handshake_of(node)).alpn != "libp2p":
        raise Failed("it selected no protocol" if not seen.alpn else f"it selected {seen.alpn}")


@alpn.refuses(MUST, "an unknown protocol as the only one in ALPN", role=LISTENER)
def unknown_protocol() -> Script:
    return Script(alpn=("p2pident-no-such-protocol",), at=Stage.AGREED)


@inlining.accepts(MUST, "an unknown muxer, then libp2p, in ALPN", role=LISTENER)
def unknown_muxer() -> Script:
    return Script(alpn=("/p2pident/no-such-muxer/1.0.0", "libp2p"), at=Stage.AGREED)


@inlining.case(
    MUST,
    "yamux, then libp2p, in ALPN",
    "if yamux is selected, it answers a yamux ping with no further negotiation",
    name="yamux",
)
async def yamux_in_alpn(node: Node) -> None:
    seen = await node.run(Script(alpn=(yamux.PROTOCOL_ID, "libp2p"), at=Stage.AGREED))
    if not seen.finished:
        raise Failed(seen)
    if seen.alpn != yamux.PROTOCOL_ID:
        raise NotApplicable("it negotiates its muxer inside the channel")


@inlining.case(MUST, HONEST, "libp2p is the last protocol in its ALPN", role=DIALER)
async def libp2p_is_offered_last(node: Node) -> None:
    if (offered := (await handshake_of(node)).offered_alpn)[-1:] != ["libp2p"]:
        raise Failed(f"it offered {', '.join(offered) or 'no protocol'}")
