"""Where we knowingly disagree with go-libp2p. docs/interop.md gives the reason for each title."""

import posixpath
import re
from collections.abc import Callable
from typing import Any

from cryptography import x509

from interop.damaged_certificates import LIBP2P
from interop.mutation import Request
from p2pident import InvalidSignature, P2PIdentError, PeerId, PublicKey
from p2pident._wire import der, protobuf

# Given the request, our verdict and Go's. A verdict is an error, or a dict of what was read.
Rule = Callable[[Request, Any, Any], bool]


def _says(verdict: object, pattern: str) -> bool:
    """Whether this is a refusal, and it or its cause matches."""
    if not isinstance(verdict, BaseException):
        return False
    return bool(re.search(pattern, str(verdict))) or _says(verdict.__context__, pattern)


def _we_refuse(pattern: str) -> Rule:
    return lambda _request, ours, _theirs: _says(ours, pattern)


def _go_refuses(pattern: str) -> Rule:
    return lambda _request, _ours, theirs: _says(theirs, pattern)


def _pasted(request: Request, ours: Any, theirs: Any) -> bool:
    loose = re.search(
        r"\s|^m.*[-_=]|^u.*[+/=]|^M.*[-_]|^U.*[+/]|^[MU](?!(.{4})*$)", request.get("text", "")
    )
    return bool(loose) and isinstance(theirs, Exception) and "cid" in ours


def _one_character_too_many(request: Request, ours: Any, _theirs: Any) -> bool:
    return _says(ours, "not base32") and len(request["text"][1:]) % 8 in (1, 3, 6)


def _signature_in(request: Request) -> bytes:
    if "certificate" in request:
        extensions = x509.load_der_x509_certificate(request["certificate"]).extensions
        fields = der.sequence(extensions.get_extension_for_oid(LIBP2P).value.public_bytes())
        _key, signature = fields.read(der.OCTET_STRING), fields.read(der.OCTET_STRING)
        return signature
    for name, number in (("payload", 2), ("envelope", 5), ("record", 8)):
        if name in request:
            return protobuf.Message(request[name]).last(number)
    return request["signature"]


def _bytes_after_signature(request: Request, ours: Any, _theirs: Any) -> bool:
    if not isinstance(ours, InvalidSignature):
        return False
    signature = _signature_in(request)
    try:
        fields = der.Reader(signature).enter()
        whole = der.encode(der.SEQUENCE, *(der.encode_integer(fields.integer()) for _ in "rs"))
    except ValueError:
        return False
    return whole != signature


def _weak_point(request: Request, ours: Any, _theirs: Any) -> bool:
    if not isinstance(ours, InvalidSignature) or "public_key" not in request:
        return False
    key = PublicKey.from_protobuf(request["public_key"])
    try:
        key.validate()
    except P2PIdentError:
        return key.curve == "Ed25519"
    return False


def _garbled_muxer(_request: Request, ours: Any, theirs: Any) -> bool:
    """Go's JSON marks each stray byte, and Python each run of them."""
    if not all(isinstance(each, dict) and "stream_muxers" in each for each in (ours, theirs)):
        return False
    we, go = (re.sub("\ufffd+", "?", str([v[name] for name in ours])) for v in (ours, theirs))
    return we == go


def _is_unread(address: str) -> bool:
    try:
        for text in re.findall("/p2p/([^/]+)", address):
            PeerId.parse(text)
    except P2PIdentError:
        return True
    return not address.isprintable() or "\ufffd" in address  # as JSON spells what is no UTF-8


def _is_pythons(address: str, packed: str) -> bool:
    path = address.partition("/unix")[2].encode()
    return "-star" in address or not bytes.fromhex(packed).endswith(path)


def _addresses_of_one_side(ours: Any, theirs: Any) -> tuple[int, int]:
    """How many only we read and how many only Go, if nothing but a listed reason parts us."""
    if not all(isinstance(each, dict) and "seq" in each for each in (ours, theirs)):
        return 0, 0
    we, go = ([*zip(v["addresses"] or (), v["packed"], strict=True)] for v in (ours, theirs))
    we_kept = [each for each in we if each in go or not _is_pythons(*each)]
    go_kept = [each for each in go if each in we or not _is_unread(each[0])]
    if (ours["peer_id"], ours["seq"], we_kept) != (theirs["peer_id"], theirs["seq"], go_kept):
        return 0, 0
    return len(we) - len(we_kept), len(go) - len(go_kept)


def _unread_address(request: Request, ours: Any, theirs: Any) -> bool:
    if _says(ours, "no multiaddr"):
        return _is_unread(request["text"])
    return _addresses_of_one_side(ours, theirs)[1] > 0


def _untidy_value(_request: Request, ours: Any, theirs: Any) -> bool:
    if not isinstance(ours, dict) or "value" not in ours:
        return False
    if isinstance(theirs, Exception):
        return _says(theirs, "not a valid content path")
    tidy = posixpath.normpath(ours["value"][1:].strip("/")).lstrip("./")
    return ours | {"value": tidy} == theirs | {"value": theirs["value"].strip("/")}


DIFFERENCES: dict[str, Rule] = {
    "a private key whose public half is not its own": _we_refuse(
        "public half does not match|invalid ECDSA key: it holds no point"
    ),
    "a private key that breaks DER's rules": _we_refuse(
        "private key: (bytes follow|its DER|it has more)"
    ),
    "a secp256k1 private key whose number is out of range": _we_refuse(
        "secp256k1 private key: its scalar"
    ),
    "a key on P-224": _we_refuse("unsupported curve"),
    "a signature by an Ed25519 key of small order": _weak_point,
    "an ECDSA signature with bytes after it": _bytes_after_signature,
    "a peer ID that no key can have": _we_refuse("neither a SHA-256 multihash nor an inlined"),
    "a peer ID written as a CID in a rare base": _we_refuse("names no supported multibase"),
    "base32 with a character too many": _one_character_too_many,
    "a protobuf field number past 2^29 - 1, inside a group": _we_refuse("field number is out of"),
    "a muxer name that is not UTF-8": _garbled_muxer,
    "a certificate that is not self-signed": _we_refuse(
        "not self-signed|self-signature|does not match certificate issuer|not whole bytes"
    ),
    "a certificate that is signed with SHA-1 or MD5": _we_refuse("broken hash"),
    "a certificate that breaks DER's rules, or has a senseless name or extension": _we_refuse(
        "error parsing asn1|bytes follow its DER|Could not deserialize key data"
        "|distinguished name cannot be empty|duplicate attributes|encipher_only|policies must"
    ),
    "a critical extension that only Go knows": _we_refuse(r"critical extension, 2\.5\.29\."),
    "an envelope under an empty domain": _we_refuse("the domain is empty"),
    "a peer record under another payload type": _we_refuse("holds something else"),
    "an envelope or peer record past our limits": _we_refuse("(envelope|record).* past the limit"),
    "an address that is not printable, or names an impossible peer ID": _unread_address,
    "IPNS data that is CBOR but not DAG-CBOR": _we_refuse("no DAG-CBOR map"),
    "an IPNS value that is not UTF-8": _we_refuse("neither a path nor a CID"),
    "an IPNS validity that is not quite RFC 3339": _we_refuse("no RFC 3339 time"),
    "an ID as people paste it": _pasted,
    "a certificate that breaks only a rule of Go's X.509 library": _go_refuses(
        "negative serial|unsupported string type|incompatible key usage|missing NULL parameters"
        "|invalid policy|invalid certificate policies"
    ),
    "an address that is spelled loosely": _go_refuses("failed to parse multiaddr"),
    "an address that only Python's multiaddr package writes": (
        lambda _request, ours, theirs: _addresses_of_one_side(ours, theirs)[0] > 0
    ),
    "an IPNS value that is not a well-formed content path": _untidy_value,
    "an IPNS sequence of 2^63 or more": _go_refuses("unsigned integer out of range"),
}


def explain(request: Request, ours: Any, theirs: Any) -> str | None:
    """The difference behind two verdicts that disagree, if it is a listed one."""
    return next((title for title, rule in DIFFERENCES.items() if rule(request, ours, theirs)), None)
