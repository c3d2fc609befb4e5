"""The key files of programs that we only read, and the addresses in Ethereum's node records."""

import contextlib
from dataclasses import replace

from p2pident._wire import multibase, rlp
from p2pident.formats import load_key
from p2pident.formats.convert import find
from p2pident.formats.ethereum import endpoint, enode, enr
from tests.formats import program_files as files
from tests.fuzz.common import KEY, QUICK, TYPED, Target, text_of
from tests.support import PASSWORD, key_of

SECP256K1 = key_of("secp256k1")
# Mina's samples need three passes, the fewest that libsodium allows.
LIMITS = replace(QUICK, passes=3)
ADDRESSES = ["/ip4/127.0.0.1/tcp/1", "/ip6/::1/udp/65535/quic-v1", "/dns4/localhost/udp/80"]


def program_file(data):
    with TYPED:
        find(data, None, None, file="seed")
    load_key(data, PASSWORD, limits=LIMITS)


def program_file_seeds():
    texts = [
        files.oasis_public(KEY),
        files.mina_line(KEY),
        files.ssv_keystore(key_of("rsa")),
        files.jwe(b"", alg="PBES2-HS256+A128KW", created=""),
        files.pem("SEED", bytes(32)),
        'secret_key = { seed = "1" }',
    ]
    return [*(files.sample(program)[1] for program in files.BUILDERS), *map(str.encode, texts)]


def mina_plaintext(data):
    load_key(files.mina_box(data), PASSWORD, limits=LIMITS)


def check_addresses(record):
    """Each address that we print is one that we would write again, spelled the same."""
    for address in find(record, None, None).addresses:
        assert str(endpoint.from_multiaddr(address)) == address


def signed_record(data):
    """`data` is the record's content, which is signed here."""
    with contextlib.suppress(ValueError):
        items = rlp.items(data)
        signature = rlp.encode_string(enr._sign(SECP256K1, data))
        data = rlp.encode_list([signature, *items])
    check_addresses("enr:" + multibase.encode_base64url(data))


def signed_record_seeds():
    record = enr.write(SECP256K1, [*map(endpoint.from_multiaddr, ADDRESSES[:2])], 300)
    return [rlp.encode_list(rlp.items(multibase.decode_base64(record[4:]))[1:])]


def node_address(data):
    """`data` is a multiaddr, or the part of an enode URL after its key."""
    with TYPED:
        check_addresses(f"enode://{enode.coordinates(SECP256K1.public_key).hex()}@{text_of(data)}")
    found = endpoint.from_multiaddr(text_of(data))
    assert endpoint.from_multiaddr(str(found)) == found


def node_address_seeds():
    return [each.encode() for each in (*ADDRESSES, "[::1]:1?discport=2", "localhost:30303")]


TARGETS = {
    "program_file": Target(program_file, program_file_seeds),
    "mina_plaintext": Target(mina_plaintext, lambda: [files.mina_line(KEY).encode()]),
    "signed_node_record": Target(signed_record, signed_record_seeds),
    "node_address": Target(node_address, node_address_seeds),
}
