"""The envelopes within the limits that cost most to open. Run this module to time them."""

import contextlib
import time

from p2pident import P2PIdentError
from p2pident._wire import der, varint
from p2pident._wire.protobuf import bytes_field
from p2pident.keys.base import wrap
from p2pident.records import Envelope, PeerRecord
from tests.support import id_of, key_of

KEY = key_of("ed25519")
ROOM = 2**20 - 1000
DOMAIN = "libp2p-peer-record"
OWNER = bytes_field(1, bytes(id_of(KEY)))
TINY, GROUP = b"\x78\x00", b"\x7b\x7c"
PADDED = b"\xf8" + b"\x80" * 8 + b"\x00" + b"\xff" * 9 + b"\x01"


def sealed(payload=b""):
    return Envelope.seal(KEY, DOMAIN, b"\3\1", OWNER + payload)


def filled(unit, room=ROOM):
    return unit * (room // len(unit))


def entries(entry):
    return bytes_field(3, entry) * min(1024, ROOM // (len(entry) + 3))


def addresses(code, value=b"", count=1):
    return sealed(entries(bytes_field(1, (varint.encode(code) + value) * count)))


def at_every_limit():
    entry = (
        bytes_field(1, (b"\xd2\x03" + varint.prefixed(b"\xff" * 8 + b"\x7f\x01?")) * 16) + PADDED
    )
    key = bytes_field(1, PADDED * 2046)
    return sealed(entries(entry) + PADDED * 1023) + key + PADDED * 2043


def rsa(modulus):
    numbers = der.encode(der.SEQUENCE, der.encode_integer(modulus), der.encode_integer(2**31 - 1))
    spki = der.encode_spki(bytes.fromhex("2a864886f70d010101"), b"\5\0", numbers)
    return sealed() + bytes_field(1, wrap(0, spki)) + bytes_field(5, b"\x7f" * 1024)


def long_signature(kind):
    number = der.encode_integer(2 ** (4 * ROOM) - 1)
    key = bytes_field(1, key_of(kind).public_key.to_protobuf())
    return sealed() + key + bytes_field(5, der.encode(der.SEQUENCE, number, number))


def name(text):
    return varint.prefixed(text.encode())


COSTLY = {
    "tiny fields in the envelope": lambda: sealed() + filled(TINY),
    "groups in the envelope": lambda: sealed() + filled(GROUP),
    "nested groups": lambda: sealed() + filled(b"\x7b"),
    "padded fields": lambda: sealed() + filled(PADDED),
    "tiny fields in the key": lambda: sealed() + bytes_field(1, filled(TINY)),
    "a key in many parts": lambda: sealed() + filled(bytes_field(1, TINY * 200)),
    "tiny fields in the record": lambda: sealed(filled(TINY)),
    "empty addresses": lambda: sealed(filled(bytes_field(3, b""))),
    "tiny fields in each address": lambda: sealed(entries(TINY * 500)),
    "many components": lambda: addresses(477, count=500),
    "long peer IDs": lambda: addresses(421, varint.prefixed(b"\0\x7f" + b"\xff" * 127), 7),
    "long CIDs": lambda: addresses(421, varint.prefixed(b"\1\x72\0\xe8\7" + b"\xff" * 1000)),
    "many peer IDs": lambda: addresses(421, varint.prefixed(b"\0\1?"), 16),
    "IPv6": lambda: addresses(41, bytes(range(16)), 16),
    "onions": lambda: addresses(445, b"\xff" * 37, 16),
    "garlic": lambda: addresses(447, varint.prefixed(b"\xff" * 1000)),
    "international names": lambda: addresses(54, name("例え.ñandú.שלום"), 16),
    "long hashes": lambda: addresses(466, varint.prefixed(b"\0\xe8\7" + b"\xff" * 1000)),
    "every limit at once": at_every_limit,
    "the slowest RSA key": lambda: rsa(2**8192 - 1),
    "a huge RSA key": lambda: rsa(2 ** (8 * (ROOM - 1000)) - 1),
    "a long P-521 signature": lambda: long_signature("p521"),
    "a long secp256k1 signature": lambda: long_signature("secp256k1"),
}


def open_record(data):
    with contextlib.suppress(P2PIdentError):
        PeerRecord.open(data)


if __name__ == "__main__":
    for title, make in COSTLY.items():
        data, start = make(), time.process_time()
        open_record(data)
        print(f"{time.process_time() - start:6.3f} s  {title}")
