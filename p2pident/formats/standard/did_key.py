"""did:key, and its `z...` part alone, which the W3C calls a Multikey."""

import contextlib

from p2pident._wire import varint
from p2pident.formats.base import Found, Options
from p2pident.formats.source import Source
from p2pident.ids import from_did_key, to_did_key
from p2pident.ids.did_key import PREFIX
from p2pident.keys import PublicKey, multicodec


def _has_key_codec(source: Source) -> bool:
    with contextlib.suppress(ValueError, KeyError):
        return varint.decode(source.blobs["multibase"])[0] in multicodec.PUBLIC_CODECS
    return False


def read(source: Source) -> Found | None:
    if source.token.startswith(PREFIX) or (source.token.startswith("z") and _has_key_codec(source)):
        return Found("did-key", from_did_key(source.token))
    return None


def write(key: PublicKey, _: Options) -> bytes:
    return to_did_key(key).encode()
