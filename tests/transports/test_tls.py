import contextlib
import os
import subprocess
import sys

import pytest
from OpenSSL import SSL

from p2pident import KeyType, PrivateKey
from p2pident._protocols.tls.layer import TlsLayer, context_for, has_context
from p2pident.errors import (
    HandshakeError,
    InvalidArgument,
    InvalidCertificate,
    KeyTypeNotAllowed,
    LimitExceeded,
    MalformedMessage,
    PeerIdMismatch,
)
from p2pident.handshake import create_certificate
from tests.support import IS_POSIX, KINDS, CountingSigner, id_of, key_of
from tests.transports.support import feed, shake_hands

OURS, THEIRS = PrivateKey.generate(), PrivateKey.generate()
BOTH_ROLES = pytest.mark.parametrize("initiator", [True, False], ids=["dialer", "listener"])


def layer(key, initiator, **options):
    return TlsLayer(context_for(key), initiator=initiator, **options)


class PlainPeer:
    """OpenSSL with none of our checks, set up by `configure`. It notes each certificate seen."""

    def __init__(self, initiator, configure=None, *, certificates=1):
        context, self.seen = SSL.Context(SSL.TLS_METHOD), []
        if certificates:
            certificate, key = create_certificate(THEIRS)
            context.use_certificate(certificate)
            context.use_privatekey(key)
        if certificates == 2:
            context.add_extra_chain_cert(create_certificate(THEIRS).certificate)
        context.set_verify(SSL.VERIFY_PEER, lambda _, shown, *__: not self.seen.append(shown))
        if configure:
            configure(context)
        self.tls = SSL.Connection(context)
        (self.tls.set_connect_state if initiator else self.tls.set_accept_state)()

    def receive(self, data, _output):
        self.tls.bio_write(data)

    def data_to_send(self):
        with contextlib.suppress(SSL.Error):
            self.tls.recv(1)
        try:
            return self.tls.bio_read(65_536)
        except SSL.WantReadError:
            return b""


@pytest.mark.parametrize("kind", KINDS)
def test_each_end_learns_the_other(kind):
    key = key_of(kind)
    dialer, listener = shake_hands(layer(key, True, expect=id_of(OURS)), layer(OURS, False))
    assert (dialer.remote.peer_id, listener.remote.peer_id) == (id_of(OURS), id_of(key))


@pytest.mark.parametrize(
    ("offered", "accepted", "agreed"),
    [(["/a", "/b"], ["/b", "/a"], "/a"), (["/a"], ["/b"], None), ([], ["/a"], None)],
)
def test_the_dialers_first_muxer_that_both_have_wins(offered, accepted, agreed):
    pair = shake_hands(layer(OURS, True, muxers=offered), layer(THEIRS, False, muxers=accepted))
    assert [(end.established, end.muxer) for end in pair] == [(True, agreed)] * 2


def test_data_may_follow_the_last_handshake_message_at_once():
    dialer, listener = layer(OURS, True), layer(THEIRS, False)
    feed(listener, dialer.data_to_send())
    feed(dialer, listener.data_to_send())
    assert feed(listener, dialer.data_to_send() + dialer.send(b"early")) == b"early"


def test_a_session_is_never_resumed():
    """An older OpenSSL sends a ticket though it keeps no session."""
    first, _ = shake_hands(PlainPeer(True), layer(OURS, False))
    second = PlainPeer(True)
    second.tls = SSL.Connection(first.tls.get_context())
    second.tls.set_connect_state()
    second.tls.set_session(first.tls.get_session())
    first.seen.clear()
    _, listener = shake_hands(second, layer(OURS, False))
    assert first.seen  # the listener showed its certificate again
    assert listener.remote.peer_id == id_of(THEIRS)


@BOTH_ROLES
def test_a_peer_without_alpn_is_accepted(initiator):
    ours, plain = shake_hands(layer(OURS, initiator), PlainPeer(not initiator))
    assert (ours.remote.peer_id, ours.muxer, bool(plain.seen)) == (id_of(THEIRS), None, True)


def only_tls_1_2(context):
    context.set_max_proto_version(SSL.TLS1_2_VERSION)


@BOTH_ROLES
@pytest.mark.parametrize(
    ("peer", "options", "error"),
    [
        ({"certificates": 2}, {}, InvalidCertificate),
        ({}, {"expect": id_of(OURS)}, PeerIdMismatch),
        ({}, {"allowed_types": [KeyType.RSA]}, KeyTypeNotAllowed),
        ({"configure": only_tls_1_2}, {}, HandshakeError),
    ],
)
def test_a_refused_listener_never_sees_who_dialled(initiator, peer, options, error):
    ours, plain = layer(OURS, initiator, **options), PlainPeer(not initiator, **peer)
    with pytest.raises(error):
        shake_hands(ours, plain)
    feed(plain, ours.data_to_send())
    plain.data_to_send()
    assert not (initiator and plain.seen)
    assert not ours.established
    for use in (lambda: ours.remote, lambda: ours.send(b"x")):
        with pytest.raises(HandshakeError):
            use()


def test_a_dialer_without_a_certificate_is_refused():
    with pytest.raises(InvalidCertificate, match="no certificates"):
        shake_hands(PlainPeer(True, certificates=0), layer(OURS, False))


def test_a_dialer_of_another_protocol_is_refused():
    browser = PlainPeer(True, lambda context: context.set_alpn_protos([b"h2"]))
    listener = layer(OURS, False)
    with pytest.raises(HandshakeError, match="neither libp2p"):
        shake_hands(browser, listener)
    assert listener.data_to_send() == b""


def test_a_certificate_proves_nothing_until_its_key_has_signed():
    dialer, listener = layer(THEIRS, True), layer(OURS, False)
    feed(listener, dialer.data_to_send())
    feed(dialer, listener.data_to_send())
    feed(listener, dialer.data_to_send()[:-100])  # the certificate, without the last messages
    assert listener._verification.claimed is not None
    assert not listener.established


def test_a_refused_dialer_learns_of_it_and_no_other_connection_does():
    strict, dialer = layer(OURS, False, allowed_types=[KeyType.RSA]), layer(THEIRS, True)
    with pytest.raises(KeyTypeNotAllowed):
        shake_hands(dialer, strict)
    with pytest.raises(HandshakeError, match="refused our TLS handshake"):
        feed(dialer, strict.data_to_send())
    assert shake_hands(layer(THEIRS, True), layer(OURS, False))[1].established


def test_an_endless_handshake_is_refused():
    header = b"\x16\x03\x01\x00\x04\x01\x01\xff\xff"  # a ClientHello of 128 KiB, byte by byte
    with pytest.raises(LimitExceeded):
        feed(layer(OURS, False), header + b"\x16\x03\x01\x00\x01x" * 20_000, step=6000)


def test_other_bytes_are_malformed():
    with pytest.raises(MalformedMessage, match="TLS handshake"):
        feed(layer(OURS, False), b"GET / HTTP/1.1\r\n\r\n")


def test_a_signer_signs_once():
    signer = CountingSigner(OURS)
    assert not has_context(signer)
    assert context_for(signer) is context_for(signer)
    assert (has_context(signer), signer.count) == (True, 1)


@pytest.mark.skipif(not IS_POSIX, reason="needs fork")
@pytest.mark.filterwarnings("ignore:.*fork:DeprecationWarning")
def test_a_forked_child_cannot_repeat_its_parents_nonces():
    dialer, _ = shake_hands(layer(OURS, True), layer(THEIRS, False))
    if (child := os.fork()) == 0:
        status = 1
        try:
            dialer.close()
            dialer.send(b"x")
        except InvalidArgument:
            status = len(dialer.data_to_send())
        finally:
            os._exit(status)
    assert os.waitpid(child, 0)[1] == 0


def test_the_public_handshake_package_needs_no_pyopenssl():
    code = "import sys, p2pident.handshake; sys.exit('OpenSSL' in sys.modules)"
    assert subprocess.run([sys.executable, "-c", code], check=False).returncode == 0
