"""Seeded damage to bytes, text, protobufs and DER."""

from random import Random
from typing import Any

from p2pident._wire import der, protobuf, varint
from p2pident.keys.base import unwrap

Request = dict[str, Any]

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


def _stray_field(random: Random) -> bytes:
    """A field of any wire type, under a number that may well be in use."""
    number = random.choice([random.randint(1, 10)] * 5 + [0, 2**29 - 1, 2**29])
    tags = [varint.encode(number << 3 | wire_type) for wire_type in range(8)]
    return random.choice(
        [
            tags[0] + varint.encode(random.choice([0, 1, 2**32, 2**63, 2**64 - 1, 2**64])),
            tags[1] + random.randbytes(8),
            tags[2] + varint.prefixed(random.randbytes(random.randrange(3))),
            tags[3] + _stray_field(random) + tags[4] if random.random() < 0.3 else b"",
            tags[5] + random.randbytes(4),
            random.choice(tags),
        ]
    )


def mutate_fields(random: Random, fields: list[bytes]) -> bytes:
    """A protobuf of these fields, with one dropped, doubled, moved, added, padded or damaged."""
    at = random.randrange(len(fields))
    head, field, tail = fields[:at], fields[at], fields[at + 1 :]
    padded = bytes([field[0] | 0x80]) + b"\x80" * random.choice([0, 3, 4, 8, 9]) + b"\0" + field[1:]
    choices = [
        [*head, *tail],
        [*fields, field],
        [field, *head, *tail],
        [*head, _stray_field(random), field, *tail],
        [*fields, _stray_field(random)],
        [*head, padded, *tail],
        [*head, mutate(random, field), *tail],
        [mutate(random, field), *fields],
    ]
    return b"".join(random.choice(choices))


def _elements(data: bytes) -> list[tuple[int, bytes]]:
    reader, elements = der.Reader(data), []
    try:
        while (tag := reader.next_tag) is not None:
            elements.append((tag, reader.read(tag)))
    except (ValueError, IndexError):
        return []
    return elements


def mutate_der(random: Random, data: bytes) -> bytes:
    """Change one element at any depth, and keep the lengths around it right."""
    elements = _elements(data)
    if not elements:
        return mutate(random, data)
    encoded = [der.encode(*element) for element in elements]
    at = random.choice([random.randrange(len(elements))] * 3 + [len(elements) - 1])
    tag, body = elements[at]
    if (tag & 0x20 or tag == der.OCTET_STRING) and random.random() < 0.85:
        encoded[at] = der.encode(tag, mutate_der(random, body))
        return b"".join(encoded)
    encoded[at] = random.choice(
        [
            *[der.encode(tag, mutate(random, body))] * 4,
            der.encode(random.choice([1, 2, 3, 4, 5, 6, 12, 19, 22, 23, 24, 48, 49, 130]), body),
            bytes([tag, 0x82]) + len(body).to_bytes(2) + body,
            encoded[at] + random.choice([encoded[at], b"\5\0", b"\1\1\xff", b"\1\1\0"]),
            b"",
        ]
    )
    return b"".join(encoded)
