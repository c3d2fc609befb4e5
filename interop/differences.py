"""Where we knowingly disagree with go-libp2p. docs/interop.md gives the reason for each title."""

import re
from collections.abc import Callable
from typing import Any

from p2pident import P2PIdentError, PublicKey
from p2pident._wire import der

Request = dict[str, Any]
# Given the request and our verdict, which is an error or what we read.
Rule = Callable[[Request, object], bool]


def _refused_as(pattern: str) -> Rule:
    return lambda _, ours: isinstance(ours, P2PIdentError) and bool(re.search(pattern, str(ours)))


def _pasted(request: Request, ours: object) -> bool:
    loose = r"\s|^m.*[-_=]|^u.*[+/=]"
    return isinstance(ours, dict) and bool(re.search(loose, request.get("text", "")))


def _one_character_too_many(request: Request, ours: object) -> bool:
    return _refused_as("not base32")(request, ours) and len(request["text"][1:]) % 8 in (1, 3, 6)


def _bytes_after_signature(request: Request, _ours: object) -> bool:
    try:
        key = PublicKey.from_protobuf(request["public_key"])
        body = der.Reader(request["signature"]).read(der.SEQUENCE)
        fields = der.Reader(body)
        whole = der.encode(der.SEQUENCE, *(der.encode_integer(fields.integer()) for _ in "rs"))
        key.verify(request["message"], whole)
    except (KeyError, ValueError, P2PIdentError):
        return False
    return whole != request["signature"]


def _weak_point(request: Request, _ours: object) -> bool:
    try:
        key = PublicKey.from_protobuf(request["public_key"])
    except (KeyError, P2PIdentError):
        return False
    try:
        key.validate()
    except P2PIdentError:
        return key.curve == "Ed25519" and "signature" in request
    return False


DIFFERENCES: dict[str, Rule] = {
    "a private key whose public half is not its own": _refused_as(
        "public half does not match|invalid ECDSA key: it holds no point"
    ),
    "a private key in loose DER": _refused_as("private key: (bytes follow|its DER|it has more)"),
    "a secp256k1 scalar out of range": _refused_as("secp256k1 private key: its scalar"),
    "a key on P-224": _refused_as("unsupported curve"),
    "a signature under an Ed25519 point of small order": _weak_point,
    "an ECDSA signature with bytes after it": _bytes_after_signature,
    "a multihash that no key gives": _refused_as("neither a SHA-256 multihash nor an inlined"),
    "a CID in a rare multibase": _refused_as("names no supported multibase"),
    "base32 with a character too many": _one_character_too_many,
    "an ID as people paste it": _pasted,
}


def explain(request: Request, ours: object) -> str | None:
    return next((title for title, applies in DIFFERENCES.items() if applies(request, ours)), None)
