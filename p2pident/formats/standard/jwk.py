"""JSON Web Keys (RFC 7517, 7518 and 8037), alone or as a set of one."""

import json
from typing import Any

from cryptography.hazmat.primitives.asymmetric import ec, rsa

from p2pident._wire import multibase
from p2pident.formats.base import Found, Key, Options, damaged, only_identity, public_half
from p2pident.formats.source import Source, base64_field
from p2pident.keys import PrivateKey, PublicKey, bare, library
from p2pident.keys.base import malformed
from p2pident.keys.rsa import from_numbers

_WHAT = "JSON Web Key"
_KNOWN_BUT_UNUSABLE = ("X25519", "X448", "Ed448", "P-224", "P-192", "oct")


def _number(fields: dict[str, Any], name: str) -> int:
    return int.from_bytes(base64_field(fields, name, _WHAT))


def _read_rsa(fields: dict[str, Any]) -> Key:
    n, e = _number(fields, "n"), _number(fields, "e")
    public_key = from_numbers(n, e)
    public_key.validate()
    if "d" not in fields:
        return public_key
    d = _number(fields, "d")
    primes = [_number(fields, name) for name in "pq" if "p" in fields]
    try:
        if not all(1 < value < n for value in (d, *primes)):
            raise ValueError
        p, q = primes or rsa.rsa_recover_prime_factors(n, e, d)
        numbers = rsa.RSAPrivateNumbers(
            p, q, d, d % (p - 1), d % (q - 1), pow(q, -1, p), rsa.RSAPublicNumbers(e, n)
        )
        key = numbers.private_key(unsafe_skip_rsa_key_validation=True)
    except ValueError:
        raise malformed("RSA private key", "its numbers do not agree") from None
    return library.private_from(key)


def _read_one(fields: object) -> Found:
    if not isinstance(fields, dict):
        raise damaged(_WHAT, "it is not an object")
    kind, curve = fields.get("kty"), str(fields.get("crv"))
    if kind == "RSA":
        return Found("jwk", _read_rsa(fields))
    if (kind, curve) == ("OKP", "Ed25519"):
        point = base64_field(fields, "x", _WHAT)
    elif kind == "EC" and curve in library.CURVES:
        # Some writers drop leading zeros, against the RFC.
        size = bare.SECRET_SIZES[curve]
        point = b"\x04" + b"".join(base64_field(fields, n, _WHAT).rjust(size, b"\0") for n in "xy")
    else:
        known = [name for name in _KNOWN_BUT_UNUSABLE if name in (curve, kind)]
        raise library.unsupported(known[0] if known else "an unknown kty or crv")
    public_key = bare.public_key(curve, point)
    if "d" not in fields:
        return Found("jwk", public_key)
    secret = base64_field(fields, "d", _WHAT).rjust(bare.SECRET_SIZES[curve], b"\0")
    return Found("jwk", bare.check_pair(bare.private_key(curve, secret), public_key))


def read(source: Source) -> Found | None:
    if "kty" in source.json:
        return _read_one(source.json)
    keys = source.json.get("keys")
    if isinstance(keys, list) and any(isinstance(each, dict) and "kty" in each for each in keys):
        return only_identity([_read_one(each) for each in keys])
    return None


def _minimal(**numbers: int) -> dict[str, bytes]:
    return {name: n.to_bytes((n.bit_length() + 7) // 8) for name, n in numbers.items()}


def _public_fields(key: PublicKey) -> tuple[dict[str, str], dict[str, bytes]]:
    public = library.public_to(key)
    if isinstance(public, rsa.RSAPublicKey):
        numbers = public.public_numbers()
        return {"kty": "RSA"}, _minimal(n=numbers.n, e=numbers.e)
    curve = str(key.curve)
    if isinstance(public, ec.EllipticCurvePublicKey):
        point, size = public.public_numbers(), bare.SECRET_SIZES[curve]
        coordinates = {"x": point.x.to_bytes(size), "y": point.y.to_bytes(size)}
        return {"kty": "EC", "crv": curve}, coordinates
    return {"kty": "OKP", "crv": curve}, {"x": key.to_raw()}


def _private_fields(key: PrivateKey) -> dict[str, bytes]:
    private = library.private_to(key)
    if not isinstance(private, rsa.RSAPrivateKey):
        return {"d": bare.private_bytes(key)}
    n = private.private_numbers()
    return _minimal(d=n.d, p=n.p, q=n.q, dp=n.dmp1, dq=n.dmq1, qi=n.iqmp)


def write(key: Key, _: Options) -> bytes:
    names, values = _public_fields(public_half(key))
    if isinstance(key, PrivateKey):
        values |= _private_fields(key)
    fields = names | {name: multibase.encode_base64url(value) for name, value in values.items()}
    return json.dumps(fields, indent=2).encode() + b"\n"
