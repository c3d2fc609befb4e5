"""Seeded damage to keys, IDs and signatures."""

from random import Random

from p2pident._wire import protobuf, varint
from p2pident.keys.base import unwrap

_EDGES = (0x00, 0x01, 0x02, 0x04, 0x7F, 0x80, 0x81, 0xFF)
_CHARACTERS = "123456789abcdefkmuzABFKQMUZ0OIl=+/-_ \n"


def mutate(random: Random, data: bytes) -> bytes:
    # Structure lives near the two ends, so they get most of the attention.
    size = len(data)
    at = random.choice(
        [random.randint(0, size), random.randint(0, 30), size - random.randint(0, 8)]
    )
    at = max(0, min(at, size - 1))
    head, byte, tail = data[:at], data[at : at + 1] or b"\0", data[at + 1 :]
    return random.choice(
        [
            head + bytes([byte[0] ^ 1 << random.randrange(8)]) + tail,
            head + bytes([(byte[0] + random.choice((-1, 1))) % 256]) + tail,
            head + bytes([random.choice(_EDGES)]) + tail,
            head + random.randbytes(1) + byte + tail,
            head + tail,
            head,
            data + random.randbytes(random.randint(1, 4)),
            data + data[-random.choice((1, 32)) :],
        ]
    )


def mutate_key(random: Random, encoded: bytes) -> bytes:
    """Damage the protobuf, or the key inside it; or spell the protobuf another way."""
    key_type, raw = unwrap(encoded)
    kind, data = protobuf.int_field(1, key_type.value), protobuf.bytes_field(2, raw)
    unknown = bytes([random.randrange(3, 16) << 3 | random.randrange(8)]) + random.randbytes(1)
    respellings = [
        data + kind,
        kind + data + unknown,
        unknown + kind + data,
        data,
        protobuf.int_field(1, random.randrange(6)) + data,
        protobuf.int_field(1, key_type.value + (random.randrange(3) << 32)) + data,
        protobuf.int_field(1, 9) + protobuf.bytes_field(2, b"x") + kind + data,
        bytes([8, key_type.value | 0x80, 0]) + data,
        kind + b"\x92\x00" + varint.prefixed(raw),
    ]
    inner = kind + protobuf.bytes_field(2, mutate(random, raw))
    return random.choice([mutate(random, encoded), inner, inner, random.choice(respellings)])


def mutate_text(random: Random, text: str) -> str:
    at = random.choice([0, 1, random.randrange(len(text)), len(text) - 1])
    character = random.choice(_CHARACTERS)
    return random.choice(
        [
            text[:at] + character + text[at + 1 :],
            text[:at] + character + text[at:],
            text[:at] + text[at + 1 :],
            text[:at] + text[at:].swapcase(),
            text + character,
        ]
    )
