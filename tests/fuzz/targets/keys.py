import contextlib
import json

from cryptography.hazmat.primitives.serialization import (
    BestAvailableEncryption,
    Encoding,
    PrivateFormat,
)

from p2pident import KeyType, NodeId, PeerId, PrivateKey, PublicKey
from p2pident._connection.address import parse_address
from p2pident._wire import protobuf
from p2pident.cli.reading import Reading, identify
from p2pident.formats import FORMATS, Multikey, dump_key, load_key
from p2pident.formats.source import armor
from p2pident.ids import from_did_key, to_did_key
from p2pident.keys import library
from p2pident.skykey import Skykey
from tests.fuzz.common import KEY, KEYS, QUICK, SKYKEY, TYPED, Target, text_of
from tests.support import CHEAP, PASSWORD, body_of, id_of, node_key_of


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
            parse(text_of(data))
    with TYPED:
        identify(data, Reading(None, None, None))
    peer_id = PeerId.parse(text_of(data))
    assert PeerId.parse(str(peer_id)) == PeerId.parse(peer_id.to_cid("base36")) == peer_id
    return peer_id.public_key


def identifier_seeds():
    texts = [SKYKEY.to_uri(), Multikey.from_key(KEY).to_text(), "/ip6/::1/tcp/1"]
    for key in KEYS:
        texts += [str(id_of(key)), id_of(key).to_cid(), f"/dns/localhost/tcp/1/p2p/{id_of(key)}"]
        texts += [to_did_key(key.public_key), str(NodeId.from_public_key(key.public_key))]
    return [text.encode() for text in texts]


TARGETS = {
    "key_file": Target(key_file, key_file_seeds),
    "key_block": Target(key_block, key_block_seeds),
    "key_protobuf": Target(key_protobuf, lambda: list(_dumps(["libp2p"]))),
    "identifiers": Target(identifiers, identifier_seeds),
}
