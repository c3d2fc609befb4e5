"""Each parser as a function of bytes, with seeds of our own making.

A target returns, or raises a P2PIdentError. Where a signature, tag or checksum guards a parser,
the target supplies it, so that the bytes reach what lies behind.
"""

import contextlib
import io
import json
from collections.abc import Callable
from typing import NamedTuple

from cryptography import x509
from cryptography.hazmat.primitives.serialization import (
    BestAvailableEncryption,
    Encoding,
    PrivateFormat,
)

from p2pident import KeyType, NodeId, P2PIdentError, PeerId, PrivateKey, PublicKey
from p2pident._wire import protobuf
from p2pident.cli.inputs import Reading, identify
from p2pident.formats import FORMATS, KdfLimits, Multikey, dump_key, load_key
from p2pident.formats.source import armor
from p2pident.handshake import (
    Extensions,
    Multistream,
    NoiseHandshake,
    create_certificate,
    sign_payload,
    verify_certificate,
    verify_payload,
)
from p2pident.handshake.channel import frame
from p2pident.handshake.noise_xx import KeyPair, NoiseXX
from p2pident.ids import from_did_key, to_did_key
from p2pident.keys import library
from p2pident.net.address import parse_address
from p2pident.records import Envelope, PeerRecord
from p2pident.skykey import Skykey, SkykeyType, container, store_format
from p2pident.vault import KeyEntry, user_keys
from tests.support import CHEAP, GO_VECTORS, KINDS, PASSWORD, body_of, id_of, key_of, node_key_of

KEYS = [key_of(kind) for kind in KINDS]
KEY = KEYS[0]
STATIC = KeyPair(bytes(range(32)))
SKYKEY = Skykey("a name", SkykeyType.PRIVATE_ID, bytes(range(56)))
QUICK = KdfLimits(memory_kib=64, passes=1, lanes=1, bcrypt_rounds=1, pbkdf2_rounds=4096)
TYPED = contextlib.suppress(P2PIdentError)


class Target(NamedTuple):
    run: Callable[[bytes], object]
    seeds: Callable[[], list[bytes]]


def _text(data):
    return data.decode(errors="surrogateescape")


def _dumps(formats):
    for key in KEYS:
        for half in (key, key.public_key):
            for format in formats:
                with TYPED:
                    yield dump_key(half, format)


def key_file(data):
    """The first two bytes choose the options."""
    formats, key_types = (*FORMATS, *[None] * 40), (*KeyType, *[None] * 8)
    first, second = data[:2].ljust(2, b"\0")
    options = formats[-first % len(formats) - 1], key_types[-second % len(key_types) - 1]
    key = load_key(data[2:], PASSWORD, *options, limits=QUICK)
    assert load_key(key.to_protobuf(), format="libp2p") == key


def key_file_seeds():
    private = dump_key(KEY, "libp2p-base64").decode()
    documents = [
        {"Identity": {"PeerID": str(id_of(KEY)), "PrivKey": private}},
        {"privKey": private},
    ]
    extra = [json.dumps(document).encode() for document in documents]
    extra += [Multikey.from_key(KEY).encrypt(PASSWORD, rounds=1).to_bytes()]
    extra += [dump_key(KEY, format, PASSWORD) for format in ("der", "dep2p", "js-keychain")]
    cheaply = Encoding.DER, PrivateFormat.PKCS8, BestAvailableEncryption(PASSWORD.encode())
    extra += [library.private_to(KEY).private_bytes(*cheaply)]
    extra += [dump_key(KEY, "pem").decode().encode("utf-16")]
    return [b"\0\0" + data for data in (*_dumps(FORMATS), *extra)]


def key_block(data):
    """What lies inside base64 armour, which a fuzzer cannot see through."""
    for block in (node_key_of(data), armor("OPENSSH PRIVATE KEY", data), armor("KEY", data)):
        with TYPED:
            load_key(block, PASSWORD, limits=QUICK)


def key_block_seeds():
    ours = [
        dump_key(key, "p2pident", word, cost=CHEAP) for key in KEYS for word in (None, PASSWORD)
    ]
    theirs = [data for data in _dumps(["openssh", "pem"]) if data.startswith(b"-")]
    theirs.append(dump_key(KEY, "openssh", PASSWORD))
    return [body_of(block)[:-8] for block in ours] + [body_of(block) for block in theirs]


def key_protobuf(data):
    with contextlib.suppress(ValueError):
        protobuf.Message(data).embedded(1)
    with TYPED:
        key = PrivateKey.from_protobuf(data)
        key.public_key.verify(data, key.sign(data))
    public_key = PublicKey.from_protobuf(data)
    assert PublicKey.from_protobuf(public_key.to_protobuf()) == public_key
    with TYPED:
        public_key.to_x25519()
    public_key.verify(b"", data)


def identifiers(data):
    for parse in (NodeId.parse, from_did_key, parse_address, Multikey.parse, Skykey.parse):
        with TYPED:
            parse(_text(data))
    with TYPED:
        identify(data, Reading(None, None, None))
    peer_id = PeerId.parse(_text(data))
    assert PeerId.parse(str(peer_id)) == PeerId.parse(peer_id.to_cid("base36")) == peer_id
    return peer_id.public_key


def identifier_seeds():
    texts = [SKYKEY.to_uri(), Multikey.from_key(KEY).to_text(), "/ip6/::1/tcp/1"]
    for key in KEYS:
        texts += [str(id_of(key)), id_of(key).to_cid(), f"/dns/localhost/tcp/1/p2p/{id_of(key)}"]
        texts += [to_did_key(key.public_key), str(NodeId.from_public_key(key.public_key))]
    return [text.encode() for text in texts]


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


def records(data):
    """The bytes as an envelope, then as the payload of a sound one."""
    with TYPED:
        PeerRecord.open(data)
    record = PeerRecord.open(Envelope.seal(KEY, "libp2p-peer-record", b"\3\1", data))
    assert PeerRecord.open(record.seal(KEY)) == record


def record_seeds():
    envelopes = [bytes.fromhex(vector["envelope"]) for vector in GO_VECTORS.values()]
    addresses = [f"/dns4/localhost/tcp/1/ws/p2p/{id_of(KEY)}/p2p-circuit", "/unix/tmp/socket"]
    envelopes.append(PeerRecord(id_of(KEY), addresses).seal(KEY))
    return envelopes + [Envelope.open(data, "libp2p-peer-record").payload for data in envelopes]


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


def skykey_file(data):
    with TYPED:
        list(container.decrypt(SKYKEY, io.BytesIO(data).read))
    with TYPED:
        store_format.parse(data)
    store_format.parse(store_format.header(store_format.HEADER_SIZE + len(data)) + data)


def skykey_seeds():
    old = b"\1" + bytes(7) + b"a" + (4).to_bytes(8) + b"\x38" + bytes(7) + bytes(56)
    body = store_format.record(SKYKEY) + store_format.deleted_record(70) + old
    sealed = b"".join(container.encrypt(SKYKEY, io.BytesIO(b"contents").read))
    return [body, store_format.header(store_format.HEADER_SIZE + len(body)) + body, sealed]


def user_key_seeds():
    keys = [
        (KeyEntry("name", key.public_key, 1, 2, True, {"a": "b", "c": None}), key) for key in KEYS
    ]
    return [
        user_keys.dump([k], word, CHEAP, QUICK).encode() for k in keys for word in (None, PASSWORD)
    ]


TARGETS = {
    "key_file": Target(key_file, key_file_seeds),
    "key_block": Target(key_block, key_block_seeds),
    "key_protobuf": Target(key_protobuf, lambda: list(_dumps(["libp2p"]))),
    "identifiers": Target(identifiers, identifier_seeds),
    "noise": Target(noise, noise_seeds),
    "multistream": Target(multistream, lambda: [b"\x13/multistream/1.0.0\n\3na\n\7/noise\nrest"]),
    "records": Target(records, record_seeds),
    "certificate": Target(certificate, certificate_seeds),
    "skykey_file": Target(skykey_file, skykey_seeds),
    "user_keys": Target(lambda data: user_keys.load(data, PASSWORD, None, QUICK), user_key_seeds),
}
