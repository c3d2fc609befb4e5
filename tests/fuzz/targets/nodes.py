"""The files of real nodes: documents, keystores and node records."""

import contextlib
import json
from unittest import mock

from p2pident._wire import multibase, rlp
from p2pident.cli.reading import Reading, identify
from p2pident.errors import P2PIdentError
from p2pident.formats import dump_key, load_key
from p2pident.formats.ethereum import keystore
from p2pident.formats.source import Source
from p2pident.formats.survey import survey
from p2pident.handshake import create_certificate
from tests.fuzz.common import KEY, QUICK, TYPED, Target
from tests.support import PASSWORD, id_of, key_of


def document(data):
    with TYPED:
        identify(data, Reading(None, None, None, "key"), "geth/nodekey")
    key = load_key(data, PASSWORD, limits=QUICK)
    assert load_key(data, PASSWORD, expect=id_of(key), limits=QUICK) == key


def file_in_a_folder(data):
    """The search of a folder goes on whatever a file holds."""
    try:
        survey(Source(data, file="node/p2p/config"), ["p2p"])
    except P2PIdentError as error:
        raise AssertionError("the survey raised") from error


def document_seeds():
    private, public = (dump_key(x, "libp2p-base64").decode() for x in (KEY, KEY.public_key))
    twice, tls = multibase.encode_base64(private.encode()), create_certificate(KEY)
    texts = [
        f"A=b\nexport NODE_KEY='{private}' # c\nPEER_ID={id_of(KEY)}\nCLUSTER_SECRET={'ab' * 32}",
        f"a: &a\n  key: {private}\n  pub: !!str {public}\nb: {{<<: *a}}\n---\nc: [d, K=v]\n",
        f"kind: Secret\ndata:\n  key: {twice}\nenv:\n- name: A\n  value: |\n    b: c\n",
        json.dumps({"keys": [json.loads(dump_key(KEY, "jwk"))], "address": "ab" * 20}),
        f"ed25519:{dump_key(KEY, 'base58').decode()}",
        dump_key(KEY, "lotus").hex(),
        f"enode://{'ab' * 64}@127.0.0.1:1",
    ]
    written = [dump_key(KEY, name) for name in ("rollkit", "cometbft", "spacemesh", "storacha")]
    return [*map(str.encode, texts), *written, tls.certificate_pem + tls.private_key_pem]


def keystore_seeds():
    cheap = {"n": 2, "r": 1, "p": 1}
    with mock.patch.multiple(keystore, _BEE_COST=cheap, _NIMBUS_COST=cheap):
        kinds = {"bee": "p256", "nimbus": "secp256k1"}
        return [dump_key(key_of(kind), name, PASSWORD) for name, kind in kinds.items()]


def node_record(data):
    with contextlib.suppress(ValueError):
        assert rlp.encode_list(rlp.items(data)) == data
    load_key("enr:" + multibase.encode_base64url(data))


def node_record_seeds():
    point = key_of("secp256k1").public_key.to_raw()
    pairs = [b"\x82id", b"\x82v4", b"\x82ip", b"\xc1\1", b"\x89secp256k1", b"\xa1" + point]
    return [rlp.encode_list([b"\xb8\x40" + bytes(range(64)), b"\1", *pairs])]


TARGETS = {
    "document": Target(document, document_seeds),
    "file_in_a_folder": Target(file_in_a_folder, document_seeds),
    "keystore": Target(lambda data: load_key(data, PASSWORD, limits=QUICK), keystore_seeds),
    "node_record": Target(node_record, node_record_seeds),
}
