"""tls: what a node must accept and refuse, over TCP and inside QUIC.

The checks of the node's own certificate come first, in tls_certificate.py.
"""

from collections.abc import Callable
from dataclasses import replace
from functools import partial

from cryptography import x509
from cryptography.hazmat.primitives.serialization import Encoding

from p2pident.conformance import proofs, yamux
from p2pident.conformance.case import INFO, MUST, SHOULD, TCP, Case, Failed, NotApplicable, Role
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
from p2pident.conformance.decisions import Expectation, check_expectation, expect_an_answer
from p2pident.conformance.node import Node
from p2pident.conformance.proofs import KINDS, damaged, generate
from p2pident.conformance.script import Script, Stage
from p2pident.conformance.section import ANSWER, HONEST, REFUSAL, Section
from p2pident.conformance.specs import peer_ids, tls_certificate
from p2pident.conformance.specs.tls_certificate import SPEC, handshake_of
from p2pident.keys import PrivateKey
from p2pident.keys.base import wrap

CASES: list[Case] = []
LISTENER, DIALER = Role.LISTENER, Role.DIALER
handshake = Section(CASES, "tls/handshake-protocol", SPEC + "handshake-protocol", security="tls")
authentication = replace(
    tls_certificate.authentication,
    cases=CASES,
    rule="A peer hangs up unless it gets exactly one certificate, which is valid now, is correctly "
    "self-signed and has the libp2p extension.",
)
other_extensions = replace(
    authentication,
    rule="A peer finds the libp2p extension wherever it stands, whether it is critical or not. It "
    "ignores an unknown extension, unless that is critical: then it hangs up.",
)
extension = replace(
    tls_certificate.extension,
    cases=CASES,
    rule="A peer verifies the signature in the libp2p extension, with the key beside it, over "
    '"libp2p-tls-handshake:" and the certificate key. If it cannot, it hangs up.',
)
key_types = replace(extension, link=peer_ids.key_types.link, rule=peer_ids.key_types.rule)
alpn = replace(handshake, path="tls/alpn", link=SPEC + "alpn")
sni = replace(handshake, path="tls/future-extensibility", link=SPEC + "future-extensibility")
# QUIC has neither an older TLS nor a muxer to choose.
versions = replace(handshake, transport=TCP)
inlining = replace(
    versions,
    path="tls/inlined-muxer-negotiation",
    link="connections/inlined-muxer-negotiation.md#multiplexer-negotiation-over-tls",
)


def _with_extension(build: Callable[[PrivateKey, bytes], bytes]) -> Script:
    return Script(certificates=partial(issue, extension=build))


@handshake.case(MUST, HONEST, ANSWER)
async def honest_peer(node: Node) -> None:
    """Peers run TLS 1.3, and each shows a self-signed certificate with the libp2p extension."""
    expect_an_answer(await node.control())


@versions.refuses(MUST, "a handshake that allows only TLS 1.2", name="tls-1.2")
def tls_1_2() -> Script:
    """A peer never negotiates a version below TLS 1.3."""
    return Script(tls_1_2=True, at=Stage.AGREED, until=Stage.KEYED)


@handshake.refuses(MUST, "a handshake with no client certificate", role=LISTENER)
def no_certificate() -> Script:
    """A listener asks for the dialer's certificate, and hangs up if none comes."""
    return Script(certificates=lambda key: issue(key)._replace(chain=[]))


@handshake.refuses(MUST, "a valid certificate, but a CertificateVerify that another key signed")
def certificate_without_its_key() -> Script:
    """Anyone can copy a certificate, so a peer verifies TLS's CertificateVerify with its key."""
    return Script(certificates=lambda key: issue(key)._replace(key=KEY_KINDS["p256"]()))


for kind in KEY_KINDS:
    # TLS 1.3 makes P-256 mandatory. It does RSA too, but libp2p says not to use that.
    level = MUST if kind == "p256" else INFO

    @authentication.accepts(level, f"a certificate key of type {kind}", name=f"certificate-{kind}")
    def certificate_key_type(kind: str = kind) -> Script:
        """The certificate key is of any type that both peers have. TLS 1.3 requires P-256."""
        return Script(certificates=partial(issue, key_kind=kind))


@other_extensions.accepts(MUST, "a certificate with an unknown extension that is not critical")
def unknown_extension() -> Script:
    return Script(certificates=partial(issue, unknown_extension="last"))


@other_extensions.accepts(MUST, "a certificate with an unknown extension ahead of libp2p's")
def unknown_extension_first() -> Script:
    return Script(certificates=partial(issue, unknown_extension="first"))


@other_extensions.accepts(MUST, "a certificate whose libp2p extension is marked critical")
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


@other_extensions.refuses(MUST, "a certificate with an unknown critical extension")
def unknown_critical_extension() -> Script:
    return Script(certificates=partial(issue, unknown_extension="last", unknown_is_critical=True))


for kind, level in KINDS.items():

    @key_types.accepts(level, f"an identity key of type {kind}", name=f"identity-{kind}")
    def identity_key_type(kind: str = kind) -> Script:
        return Script(key_kind=kind)


@extension.refuses(MUST, "a libp2p extension whose signature has no bytes")
def empty_signature() -> Script:
    return _with_extension(lambda key, public: signed_key(key, b""))


@extension.refuses(MUST, "a libp2p extension with one bit of its signature changed")
def damaged_signature() -> Script:
    return _with_extension(lambda key, public: damaged(valid_extension(key, public)))


@extension.refuses(MUST, "a libp2p extension that another key than its own has signed")
def signature_by_another_key() -> Script:
    return _with_extension(lambda key, public: signed_key(key, generate().sign(PREFIX + public)))


@extension.refuses(MUST, "a libp2p extension that was made for another certificate key")
def signature_over_another_certificate_key() -> Script:
    return _with_extension(lambda key, _: valid_extension(key, spki(issue(key).key.public_key())))


@extension.refuses(MUST, "a libp2p extension that signs the certificate key without the prefix")
def signature_without_prefix() -> Script:
    return _with_extension(lambda key, public: signed_key(key, key.sign(public)))


@extension.refuses(
    MUST, f"an Ed25519 key and signature, marked as key type {proofs.UNKNOWN_KEY_TYPE}"
)
def unknown_key_type() -> Script:
    def forge(key: PrivateKey, public: bytes) -> bytes:
        encoded = wrap(proofs.UNKNOWN_KEY_TYPE, key.public_key.to_raw())
        return signed_key(encoded, key.sign(PREFIX + public))

    return _with_extension(forge)


for kind in ("secp256k1", "p256", "rsa"):
    sends = f"a libp2p extension with one bit of its {kind} signature changed"

    @extension.refuses(MUST, sends, name=f"damaged-{kind}-signature")
    def damaged_signature_of_kind(kind: str = kind) -> Script:
        return replace(damaged_signature, key_kind=kind)


@extension.case(
    MUST, "a valid certificate of another peer than the address names", REFUSAL, role=DIALER
)
async def wrong_id(node: Node) -> None:
    """A dialer hangs up unless the key in the libp2p extension gives the ID that was dialled."""
    script = Script(certificates=lambda key: issue(generate()))
    # rust-libp2p compares the IDs only once a muxer is agreed, so it answers before its dial fails.
    if (await node.control()).dial_failed or not (await node.run(script)).dial_failed:
        await node.expect(Expectation.REFUSAL, script)


@alpn.case(SHOULD, "libp2p as the only protocol in ALPN", "it selects libp2p", role=LISTENER)
async def libp2p_is_selected(node: Node) -> None:
    """The application protocol in ALPN is "libp2p", so a listener selects it when offered."""
    if (seen := await handshake_of(node)).alpn != "libp2p":
        raise Failed("it selected no protocol" if not seen.alpn else f"it selected {seen.alpn}")


@alpn.refuses(MUST, "an unknown protocol as the only one in ALPN", role=LISTENER)
def unknown_protocol() -> Script:
    """A listener ends the handshake if it supports none of the protocols in the dialer's ALPN."""
    return Script(alpn=("p2pident-no-such-protocol",), at=Stage.AGREED)


@inlining.accepts(MUST, "an unknown muxer, then libp2p, in ALPN", role=LISTENER)
def unknown_muxer() -> Script:
    """A listener skips the muxers in ALPN that it lacks, and falls back on "libp2p"."""
    return Script(alpn=("/p2pident/no-such-muxer/1.0.0", "libp2p"), at=Stage.AGREED)


@inlining.case(
    MUST,
    "yamux, then libp2p, in ALPN",
    "if yamux is selected, it answers a yamux ping with no further negotiation",
    name="yamux",
)
async def yamux_in_alpn(node: Node) -> None:
    """A muxer that ALPN has selected is used at once, without multistream-select."""
    seen = await node.run(Script(alpn=(yamux.PROTOCOL_ID, "libp2p"), at=Stage.AGREED))
    check_expectation(seen, Expectation.ACCEPTANCE)
    if seen.alpn != yamux.PROTOCOL_ID:
        raise NotApplicable("it negotiates its muxer inside the channel")


@inlining.case(MUST, HONEST, "libp2p is the last protocol in its ALPN", role=DIALER)
async def libp2p_is_offered_last(node: Node) -> None:
    """A dialer lists its muxers in ALPN, if any, and always "libp2p" after them."""
    if (offered := (await handshake_of(node)).offered_alpn)[-1:] != ["libp2p"]:
        raise Failed(f"it offered {', '.join(offered) or 'no protocol'}")


@sni.accepts(MUST, "a ClientHello with a server name (SNI) that is not the node's", role=LISTENER)
def server_name_is_ignored() -> Script:
    """A listener ignores SNI, which is kept for later versions of this handshake."""
    return Script(server_name="p2pident.invalid", at=Stage.AGREED)


@sni.case(MUST, HONEST, "its ClientHello has no server name (SNI)", role=DIALER)
async def no_server_name_is_sent(node: Node) -> None:
    """A dialer sends no SNI, which is kept for later versions of this handshake."""
    if (name := (await handshake_of(node)).server_name) is not None:
        raise Failed(f"it sent the server name {name!r}")
