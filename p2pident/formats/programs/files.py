"""The files that only one program has. The general reader of documents reads the JSON ones."""

import json
from collections.abc import Callable, Mapping

from p2pident._wire import multibase
from p2pident.formats.base import Found, Options, damaged
from p2pident.formats.source import Source
from p2pident.ids import PeerId
from p2pident.keys import PrivateKey, bare

# The multicodecs ed25519-priv and ed25519-pub.
_STORACHA_PRIVATE, _STORACHA_PUBLIC = b"\x80\x26", b"\xed\x01"


def as_json(
    template: Mapping[str, object], indent: int | None = None
) -> Callable[[PrivateKey, Options], bytes]:
    """A writer of this JSON, with its `$names` filled in. Keys are in base64."""
    text = json.dumps(template, indent=indent, separators=(",", ": " if indent else ":"))

    def write(key: PrivateKey, _: Options) -> bytes:
        from string import Template

        values = {
            "protobuf": key.to_protobuf(),
            "raw": key.to_raw(),
            "public_protobuf": key.public_key.to_protobuf(),
            "public_raw": key.public_key.to_raw(),
        }
        encoded = {name: multibase.encode_base64(value) for name, value in values.items()}
        peer_id = PeerId.from_public_key(key.public_key)
        return Template(text).substitute(encoded, peer_id=peer_id).encode()

    return write


def write_pair(key: PrivateKey, _: Options) -> bytes:
    """Ed25519's seed and public key."""
    return key.to_raw()


def read_storacha(source: Source) -> Found | None:
    data = source.blobs.get("multibase", b"")
    if not (source.token.startswith("M") and data.startswith(_STORACHA_PRIVATE) and len(data) > 64):
        return None
    if len(data) != 68 or data[34:36] != _STORACHA_PUBLIC:
        raise damaged("Storacha key", "its public half is missing or cut short")
    return Found("storacha", bare.private_key("Ed25519", data[2:34] + data[36:]))


def write_storacha(key: PrivateKey, _: Options) -> bytes:
    data = _STORACHA_PRIVATE + bare.private_bytes(key) + _STORACHA_PUBLIC + key.public_key.to_raw()
    return b"M" + multibase.encode_base64(data).encode()
