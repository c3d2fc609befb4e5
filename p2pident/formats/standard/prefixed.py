"""`ed25519:` strings: Eidetica's, with either half in base64, and NEAR's, in base58."""

import contextlib

from p2pident._wire import multibase
from p2pident.errors import AmbiguousKey
from p2pident.formats import halves
from p2pident.formats.base import Found, Key, Options, cannot_hold, damaged
from p2pident.formats.source import Source
from p2pident.keys import KeyType, PrivateKey, bare, ed25519

_PREFIX = "ed25519:"
_OPTIONS = '`format="prefixed-public"` or `format="prefixed-private"`'


def read_near(source: Source) -> Found | None:
    body, raw = source.token.removeprefix(_PREFIX), b""
    with contextlib.suppress(ValueError):
        raw = multibase.decode_base58(body) if body != source.token else b""
    if len(raw) == 64:
        return Found("near", bare.private_key("Ed25519", raw))
    if len(raw) != 32:
        return None
    public = ed25519.Public(raw)
    # That many characters are also 32 bytes of base64 that lost their padding.
    if len(body) == 43 and source.format != "near" and not source.vouches_for(public):
        raise AmbiguousKey(
            "this ed25519: string fits both NEAR's base58 and Eidetica's base64",
            f'pass `format="near"`, {_OPTIONS}',
        )
    return halves.as_public("near", public, source, is_sure=len(body) != 43)


def read(source: Source) -> Found | None:
    if not source.token.startswith(_PREFIX):
        return None
    if source.format in (None, "prefixed") and (found := read_near(source)):
        return found
    try:
        raw = multibase.decode_base64(source.token.removeprefix(_PREFIX))
    except ValueError as error:
        raise damaged("prefixed key", error) from None
    if source.format == "prefixed-public":
        return halves.as_public("prefixed", ed25519.Public(raw), source)
    if source.format == "prefixed-private":
        return Found("prefixed", ed25519.from_seed(raw), decided_by="--from")
    if (decided := halves.public_or_seed(raw, source)) is None:
        halves.check_nothing_was_expected(source)
        raise AmbiguousKey(
            "this ed25519: string fits both a public and a private key", f"pass {_OPTIONS}"
        )
    return Found("prefixed", decided[0], decided_by=decided[1])


def write(key: Key, _: Options) -> bytes:
    if key.key_type is not KeyType.ED25519:
        raise cannot_hold("prefixed", key)
    raw = bare.private_bytes(key) if isinstance(key, PrivateKey) else key.to_raw()
    return (_PREFIX + multibase.encode_base64(raw)).encode()
