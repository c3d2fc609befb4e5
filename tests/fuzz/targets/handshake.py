from cryptography import x509
from cryptography.hazmat.primitives.serialization import (
    Encoding,
)

from p2pident import P2PIdentError
from p2pident._protocols.noise.channel import frame
from p2pident._protocols.noise.xx import KeyPair, NoiseXX
from p2pident.handshake import (
    Extensions,
    Multistream,
    NoiseHandshake,
    create_certificate,
    sign_payload,
    verify_certificate,
    verify_payload,
)
from tests.fuzz.common import KEY, KEYS, TYPED, Target
from tests.support import GO_VECTORS

STATIC = KeyPair(bytes(range(32)))


def noise(data):
    """The bytes as raw input to either end, then as a payload under sound encryption."""
    for initiator in (True, False):
        with TYPED:
            machine = NoiseHandshake(KEY, initiator=initiator)
            machine.start()
            machine.receive(data)
        assert not machine.done
    machine, peer = NoiseHandshake(KEY, initiator=True), NoiseXX(STATIC, b"")
    peer.read_1(machine.start()[2:])
    machine.receive(frame(peer.write_2(data)) + data)
    assert machine.remote == verify_payload(data, STATIC.public)
    assert machine.channel.decrypt() is None
    machine.channel.feed_eof()


def noise_seeds():
    extensions = Extensions(stream_muxers=["/yamux/1.0.0"], webtransport_certhashes=[b"hash"])
    return [frame(STATIC.public), *(sign_payload(key, STATIC.public, extensions) for key in KEYS)]


def _negotiate(pieces, initiator):
    machine = Multistream(["/tls/1.0.0", "/noise"], initiator=initiator)
    try:
        return b"".join(map(machine.receive, pieces)), machine.protocol, machine.trailing_data
    except P2PIdentError as error:
        return type(error)


def multistream(data):
    one_by_one = [data[index : index + 1] for index in range(len(data))]
    for initiator in (True, False):
        assert _negotiate([data], initiator) == _negotiate(one_by_one, initiator)


def certificate(data):
    """The bytes as a certificate, then as the libp2p extension of a sound one."""
    with TYPED:
        verify_certificate(data)
    sound, key = _CERTIFICATE
    times = sound.not_valid_before_utc, sound.not_valid_after_utc
    builder = x509.CertificateBuilder(sound.issuer, sound.subject, key.public_key(), 1, *times)
    extension = x509.UnrecognizedExtension(sound.extensions[0].oid, data)
    signed = builder.add_extension(extension, False).sign(key, sound.signature_hash_algorithm)
    verify_certificate(signed.public_bytes(Encoding.DER))


_CERTIFICATE = create_certificate(KEY)


def certificate_seeds():
    theirs = [bytes.fromhex(vector["certificate"]) for vector in GO_VECTORS.values()]
    return [*theirs, _CERTIFICATE.certificate.extensions[0].value.value]


TARGETS = {
    "noise": Target(noise, noise_seeds),
    "multistream": Target(multistream, lambda: [b"\x13/multistream/1.0.0\n\3na\n\7/noise\nrest"]),
    "certificate": Target(certificate, certificate_seeds),
}
