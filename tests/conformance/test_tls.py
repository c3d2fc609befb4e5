"""Each tls/ case fails on our own node once the check that it is about is taken out.

The tester builds and reads certificates with code of its own, so these patches do not reach it.
"""

import contextlib
from functools import partial

import pytest
from aioquic import tls as aioquic_tls
from cryptography import x509
from cryptography.hazmat.primitives.asymmetric import ec
from cryptography.hazmat.primitives.hashes import SHA256
from cryptography.hazmat.primitives.serialization import Encoding, PublicFormat
from OpenSSL import SSL

from p2pident import KeyType, P2PIdentError
from p2pident._protocols import proof
from p2pident._protocols.quic import session as quic
from p2pident._protocols.tls import certificate, layer
from p2pident._wire import der
from p2pident.conformance import certificates, specs
from p2pident.conformance.certificates import DAY, PREFIX, issue, signed_key, valid_extension
from p2pident.conformance.proofs import damaged, generate
from p2pident.errors import InvalidCertificate
from tests.conformance.conftest import but_for_passes, conform_adapter
from tests.conformance.flawed import FlawedAdapter
from tests.conformance.our_node import OurAdapter
from tests.conformance.python_tls import PythonTlsNode

TLS = [case for case in specs.ADAPTER if case.security == "tls"]
SOMEBODY = certificate.verify_certificate(certificate.create_certificate(generate()).der)
# Each takes pytest's monkeypatch, and is listed under the names of the cases that it must fail.
FLAWS = {}


def fails(*names):
    return lambda flaw: FLAWS.setdefault(names, flaw)


def around(patch, owner, name, wrapper):
    """`wrapper` takes the real function, then its arguments."""
    real = getattr(owner, name)
    patch.setattr(owner, name, lambda *args, **options: wrapper(real, *args, **options))


def after_each_context(patch, change):
    def init(real, context, signer):
        real(context, signer)
        change(context.openssl)

    around(patch, layer.TlsContext, "__init__", init)


def skips_proof(patch, when):
    def check(real, key, message, signature, expect, allowed):
        if when(key, message, signature):
            return SOMEBODY
        return real(key, message, signature, expect, allowed)

    around(patch, certificate, "check_proof", check)


def refuses(patch, when):
    def check(real, shown):
        if when(shown):
            raise InvalidCertificate("no")
        return real(shown)

    around(patch, certificate, "_signed_key", check)


def shows(patch, make):
    """`make` takes the identity key, and gives Credentials."""

    def certificate_for(signer):
        chain, key = make(signer)
        return certificate.TlsCertificate(chain[0], key)

    for module in (layer, quic):
        patch.setattr(module, "certificate_for", certificate_for)


# What it must refuse


@fails("tls-1.2")
def takes_tls_1_2(patch):
    after_each_context(patch, lambda context: context.set_min_proto_version(SSL.TLS1_2_VERSION))


@fails("no-certificate")
def takes_no_certificate(patch):
    def check_peer(real, tls):
        tls._verification.claimed = tls._verification.claimed or SOMEBODY

    after_each_context(patch, lambda context: context.set_verify(SSL.VERIFY_PEER, layer._verify))
    around(patch, layer.TlsLayer, "_check_peer", check_peer)
    around(patch, quic, "_verify", lambda real, *args: real(*args) if args[-1] else SOMEBODY)


@fails("certificate-without-its-key")
def skips_certificate_verify(patch):
    patch.setattr(aioquic_tls.Context, "_check_certificate_verify_signature", lambda *_, **__: None)


@fails("two-certificates")
def takes_a_chain(patch):
    for module in (layer, quic):
        patch.setattr(module, "check_chain_length", lambda length: None)


@fails("expired")
def ignores_not_after(patch):
    def check(real, shown, now):
        real(shown, min(now, shown.not_valid_after_utc))

    around(patch, certificate, "_check_validity", check)


@fails("not-yet-valid")
def ignores_not_before(patch):
    def check(real, shown, now):
        real(shown, max(now, shown.not_valid_before_utc))

    around(patch, certificate, "_check_validity", check)


@fails("damaged-self-signature")
def skips_the_self_signature(patch):
    patch.setattr(certificate, "_check_self_signature", lambda shown: None)


@fails("no-libp2p-extension")
def lets_the_extension_be_missing(patch):
    def read(real, shown):
        return real(shown) if shown.extensions else (None, None)

    around(patch, certificate, "_signed_key", read)
    skips_proof(patch, lambda key, message, signature: key is None)


@fails("unknown-critical-extension")
def ignores_the_critical_flag(patch):
    patch.setattr(certificate, "_UNDERSTOOD", {*certificate._UNDERSTOOD, certificates._UNKNOWN.oid})


@fails("empty-signature")
def lets_the_signature_be_empty(patch):
    skips_proof(patch, lambda key, message, signature: not signature)


@fails(
    *("damaged-signature", "signature-by-another-key", "signature-over-another-certificate-key"),
    *("damaged-secp256k1-signature", "damaged-p256-signature", "damaged-rsa-signature"),
)
def does_not_verify(patch):
    skips_proof(patch, lambda key, message, signature: signature)


@fails("signature-without-prefix")
def lets_the_prefix_be_missing(patch):
    def check(real, key, message, *rest):
        with contextlib.suppress(P2PIdentError):
            return real(key, message.removeprefix(PREFIX), *rest)
        return real(key, message, *rest)

    around(patch, certificate, "check_proof", check)


@fails("unknown-key-type")
def takes_any_key_type_for_ed25519(patch):
    around(patch, certificate, "check_proof", lambda real, key, *x: real(b"\x08\1" + key[2:], *x))


@fails("wrong-id")
def ignores_the_expected_id(patch):
    patch.setattr(
        certificate, "check_proof", lambda *args: proof.check_proof(*args[:3], None, None)
    )


@fails("unknown-protocol")
def takes_any_alpn(patch):
    patch.setattr(layer, "_select_alpn", lambda tls, offered: offered[0])

    def negotiate(real, supported, offered, *error):
        return offered[0] if "libp2p" in supported else real(supported, offered, *error)

    around(patch, aioquic_tls, "negotiate", negotiate)


# What it must accept


@fails("honest-peer")
def refuses_everyone(patch):
    refuses(patch, lambda shown: True)


@fails("unknown-extension", "unknown-extension-first")
def refuses_other_extensions(patch):
    refuses(patch, lambda shown: len(shown.extensions) > 1)


@fails("critical-libp2p-extension")
def refuses_any_critical_extension(patch):
    patch.setattr(certificate, "_UNDERSTOOD", set())


@fails("identity-rsa")
def has_no_rsa(patch):
    around(patch, certificate, "check_proof", lambda real, *x: real(*x[:4], [KeyType.ED25519]))


@fails("libp2p-is-selected")
def selects_no_protocol(patch):
    patch.setattr(layer, "_select_alpn", lambda tls, offered: SSL.NO_OVERLAPPING_PROTOCOLS)


@fails("unknown-muxer")
def reads_only_the_first_protocol(patch):
    around(patch, layer, "_select_alpn", lambda real, tls, offered: real(tls, offered[:1]))


@fails("yamux")
def forgets_the_muxer_of_alpn(patch):
    patch.setattr(layer.TlsLayer, "muxer", property(lambda _: None, lambda *_: None), raising=False)


@fails("server-name-is-ignored")
def refuses_a_server_name(patch):
    def select(real, tls, offered):
        return real(tls, [] if tls.get_servername() else offered)

    def handle_hello(real, context, incoming, *outgoing):
        if b"p2pident.invalid" in incoming.data_slice(0, incoming.capacity):
            raise aioquic_tls.AlertHandshakeFailure("no such host")
        real(context, incoming, *outgoing)

    around(patch, layer, "_select_alpn", select)
    around(patch, aioquic_tls.Context, "_server_handle_hello", handle_hello)


@fails("no-server-name-is-sent")
def sends_a_server_name(patch):
    def connect(real, tls):
        tls.set_tlsext_host_name(b"l")
        real(tls)

    def init(real, context, signer):
        real(context, signer)
        context.dialer.server_name = "l"

    around(patch, SSL.Connection, "set_connect_state", connect)
    around(patch, quic.QuicContext, "__init__", init)


@fails("libp2p-is-offered-last")
def offers_libp2p_first(patch):
    around(patch, SSL.Connection, "set_alpn_protos", lambda real, tls, x: real(tls, x[::-1]))


# Its own certificate


@fails("own-chain-is-one-certificate")
def sends_two_certificates(patch):
    (extra,), _ = issue(generate())

    def init(real, context, signer):
        real(context, signer)
        context.dialer.certificate_chain = context.listener.certificate_chain = [extra]

    after_each_context(patch, lambda context: context.add_extra_chain_cert(extra))
    around(patch, quic.QuicContext, "__init__", init)


def with_a_damaged_self_signature(identity):
    (valid,), key = issue(identity)
    return [x509.load_der_x509_certificate(damaged(valid.public_bytes(Encoding.DER)))], key


def signed(parts, key):
    """A certificate with these fields."""
    body = der.encode(der.SEQUENCE, *parts)
    signature = der.encode(der.BIT_STRING, b"\0" + key.sign(body, ec.ECDSA(SHA256())))
    encoded = der.encode(der.SEQUENCE, body, parts[2], signature)
    return [x509.load_der_x509_certificate(encoded)], key


def with_a_unique_id(identity):
    (valid,), key = issue(identity)
    fields, parts = der.sequence(valid.tbs_certificate_bytes), []
    while (tag := fields.next_tag) is not None:
        parts.append(der.encode(tag, fields.read(tag)))
    return signed([*parts[:-1], der.encode(0x82, b"\0id"), parts[-1]], key)


def on_its_identity_key(identity):
    key = certificates.ed25519.Ed25519PrivateKey.from_private_bytes(identity.to_protobuf()[4:36])
    with pytest.MonkeyPatch.context() as patch:
        patch.setitem(certificates.KEY_KINDS, "ed25519", lambda: key)
        return issue(identity, key_kind="ed25519")


def with_reordered_fields(identity, public):
    encoded = identity.public_key.to_protobuf()
    return signed_key(encoded[2:] + encoded[:2], identity.sign(PREFIX + public))


for name, make in {
    "own-certificate-is-current": partial(issue, valid_from=-2 * DAY, valid_until=-DAY),
    "own-self-signature-is-valid": with_a_damaged_self_signature,
    "own-certificate-has-no-unique-ids": with_a_unique_id,
    "own-certificate-key-is-separate": on_its_identity_key,
    "own-certificate-key-is-not-rsa": partial(issue, key_kind="rsa"),
    "own-signature-is-valid": partial(issue, extension=lambda key, _: valid_extension(key, b"")),
    "own-key-is-canonical": partial(issue, extension=with_reordered_fields),
    "own-id-matches-address": lambda identity: issue(generate()),
}.items():
    fails(name)(partial(shows, make=make))

# OpenSSL has no way to take out the first check, so over TCP it has a test of its own, below.
# QUIC has no way to select no protocol.
ONLY_OVER = {"certificate-without-its-key": "quic-v1", "libp2p-is-selected": None}
# The honest peer has these keys itself, so a node without them fails honest-peer first.
AS_HONEST_PEER = {"certificate-p256", "identity-ed25519"}


def last_part(case):
    return case.name.rpartition("/")[2]


def test_every_case_has_its_flaw():
    binding = {last_part(case) for case in TLS if case.level != "INFO"}
    assert binding == {name for names in FLAWS for name in names} | AS_HONEST_PEER


async def test_the_whole_node_passes_as_listener_and_dialer_on_tcp_and_quic(nursery):
    assert but_for_passes(await conform_adapter(OurAdapter(nursery), *(c.name for c in TLS))) == {}


@pytest.mark.parametrize("names", FLAWS, ids=lambda names: names[0])
async def test_a_flawed_node(nursery, monkeypatch, names):
    FLAWS[names](monkeypatch)
    chosen = [
        case.name
        for case in TLS
        if last_part(case) in names and ONLY_OVER.get(names[0], case.transport) == case.transport
    ]
    results = await conform_adapter(OurAdapter(nursery), *chosen)
    assert {each.case.name: each.verdict for each in results} == dict.fromkeys(chosen, "fail")


@pytest.mark.parametrize("verdict", ["pass", "fail"])
async def test_a_certificate_without_its_key_over_tcp(nursery, monkeypatch, verdict):
    if verdict == "fail":
        skips_certificate_verify(monkeypatch)
    name = "tls/handshake-protocol/certificate-without-its-key"
    stack = FlawedAdapter(nursery, kind=PythonTlsNode)
    results = await conform_adapter(stack, name, f"dialer/{name}")
    assert [result.verdict for result in results] == [verdict] * 2


def with_a_compressed_point(identity):
    """Its extension signs the key as the certificate spells it, which cryptography would not."""
    (valid,), key = issue(identity)
    point = key.public_key().public_bytes(Encoding.X962, PublicFormat.CompressedPoint)
    usual = certificates.spki(key.public_key())
    algorithm = der.encode(der.SEQUENCE, der.sequence(usual).read(der.SEQUENCE))
    compressed = der.encode(der.SEQUENCE, algorithm, der.encode(der.BIT_STRING, b"\0" + point))
    proofs = valid.extensions[0].value.value, valid_extension(identity, compressed)
    fields = der.sequence(valid.tbs_certificate_bytes.replace(*proofs))
    parts = [der.encode(tag, fields.read(tag)) for tag in iter(lambda: fields.next_tag, None)]
    return signed([compressed if part == usual else part for part in parts], key)


async def test_a_certificate_key_may_be_spelled_otherwise(nursery, monkeypatch):
    shows(monkeypatch, with_a_compressed_point)
    name = "tls/public-key-extension/own-signature-is-valid"
    assert but_for_passes(await conform_adapter(OurAdapter(nursery), name)) == {}
