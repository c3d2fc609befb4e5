"""Bytes as text: the bare encodings, and multibase, which names one in a first character."""

import binascii
from collections.abc import Callable

# Base36 and base58 take quadratic time. This fits an 8192-bit RSA private key.
_MAX_RADIX_LENGTH = 8192
_BASE36 = "0123456789abcdefghijklmnopqrstuvwxyz"
_BASE58 = "123456789ABCDEFGHJKLMNPQRSTUVWXYZabcdefghijkmnopqrstuvwxyz"
_BASE58_PAIRS = [first + second for first in _BASE58 for second in _BASE58]
# By byte: its value as a digit, or _NO_DIGIT.
_NO_DIGIT = 0xFF
_BASE58_VALUES = bytes(_BASE58.encode().find(byte) & _NO_DIGIT for byte in range(256))
_BASE36_VALUES = bytes(
    _BASE36.encode().find(byte) & _NO_DIGIT for byte in bytes(range(256)).lower()
)
_URL_SAFE = str.maketrans("-_", "+/")


def encode_base58(data: bytes) -> str:
    # Four digits a step: this is most of the time that deriving a peer ID takes.
    number, pairs = int.from_bytes(data), []
    while number:
        number, digits = divmod(number, 58**4)
        pairs.append(_BASE58_PAIRS[digits % 58**2])
        pairs.append(_BASE58_PAIRS[digits // 58**2])
    return "1" * _leading_zeros(data) + "".join(pairs[::-1]).lstrip("1")


def _leading_zeros(data: bytes) -> int:
    return len(data) - len(data.lstrip(b"\0"))


def _decode_radix(text: str, radix: int, digit_values: bytes) -> bytes:
    digits = text.encode("ascii", "replace").translate(digit_values)
    if not 0 < len(digits) <= _MAX_RADIX_LENGTH or _NO_DIGIT in digits:
        raise ValueError(f"it is not base{radix}")
    number = 0
    for digit in digits:
        number = number * radix + digit
    return bytes(_leading_zeros(digits)) + number.to_bytes((number.bit_length() + 7) // 8)


def decode_base58(text: str) -> bytes:
    return _decode_radix(text, 58, _BASE58_VALUES)


def encode_base64(data: bytes) -> str:
    return binascii.b2a_base64(data, newline=False).decode()


def encode_base64url(data: bytes) -> str:
    return encode_base64(data).rstrip("=").replace("+", "-").replace("/", "_")


def decode_base64(text: str) -> bytes:
    """Either alphabet, padded or not."""
    body = text.rstrip("=").translate(_URL_SAFE)
    try:
        return binascii.a2b_base64(body + "=" * (-len(body) % 4), strict_mode=True)
    except ValueError:
        raise ValueError("it is not base64") from None


def decode_hex(text: str) -> bytes:
    """Either case, with or without 0x."""
    return _decode_base16(text[2:] if text[:2] in ("0x", "0X") else text)


def _decode_base16(text: str) -> bytes:
    try:
        return binascii.a2b_hex(text)
    except ValueError:
        raise ValueError("it is not hex") from None


def _encode_base32(data: bytes) -> str:
    import base64  # slow to import, and only base32 needs it

    return base64.b32encode(data).decode().rstrip("=").lower()


def decode_base32(text: str) -> bytes:
    import base64

    try:
        if "=" in text:  # the padded form has a prefix of its own
            raise ValueError
        return base64.b32decode(text + "=" * (-len(text) % 8), casefold=True)
    except ValueError:
        raise ValueError("it is not base32") from None


def _encode_base36(data: bytes) -> str:
    number, digits = int.from_bytes(data), []
    while number:
        number, digit = divmod(number, 36)
        digits.append(_BASE36[digit])
    return "0" * _leading_zeros(data) + "".join(reversed(digits))


def _decode_base36(text: str) -> bytes:
    return _decode_radix(text, 36, _BASE36_VALUES)


_ENCODERS: dict[str, tuple[str, Callable[[bytes], str]]] = {
    "base16": ("f", bytes.hex),
    "base32": ("b", _encode_base32),
    "base36": ("k", _encode_base36),
    "base58btc": ("z", encode_base58),
    "base64": ("m", lambda data: encode_base64(data).rstrip("=")),
    "base64url": ("u", encode_base64url),
}
_DECODERS: dict[str, Callable[[str], bytes]] = {
    **dict.fromkeys("fF", _decode_base16),
    **dict.fromkeys("bB", decode_base32),
    **dict.fromkeys("kK", _decode_base36),
    **dict.fromkeys("mMuU", decode_base64),
    "z": decode_base58,
}


def encode(data: bytes, base: str) -> str:
    if base not in _ENCODERS:
        raise ValueError(f"unknown base {base!r}; use one of {', '.join(_ENCODERS)}")
    prefix, encoder = _ENCODERS[base]
    return prefix + encoder(data)


def decode(text: str) -> bytes:
    decoder = _DECODERS.get(text[:1])
    if decoder is None:
        raise ValueError("its first character names no supported multibase")
    return decoder(text[1:])
