"""Every format, in the order that detection tries them."""

from collections.abc import Callable
from dataclasses import dataclass

from p2pident.errors import InvalidArgument
from p2pident.formats.base import Found, Options
from p2pident.formats.dep2p import key_file as dep2p
from p2pident.formats.libp2p import js_keychain, node_key, stack_json
from p2pident.formats.libp2p import protobuf as libp2p
from p2pident.formats.multikey import key_file as multikey_file
from p2pident.formats.source import Source
from p2pident.formats.standard import did_key, jwk, openssh, pkcs, prefixed, raw
from p2pident.keys import PrivateKey, PublicKey


@dataclass(frozen=True)
class Format:
    name: str
    # Returns None for input that is not its own, and raises for its own input that is unusable.
    read: Callable[[Source], Found | None]
    write_private: Callable[[PrivateKey, Options], bytes] | None = None
    write_public: Callable[[PublicKey, Options], bytes] | None = None
    encrypts: bool = False


# Formats that mark themselves come first, then those known by structure, then bare values.
_ROWS = (
    Format("kubo-config", stack_json.read_kubo_config),
    Format("js-peer-id", stack_json.read_js_peer_id),
    Format("jwk", jwk.read, jwk.write, jwk.write),
    Format("p2pident", node_key.read, node_key.write, encrypts=True),
    Format("dep2p", dep2p.read, dep2p.write_go, dep2p.write_go, encrypts=True),
    Format("dep2p-spec", dep2p.read, dep2p.write_spec, dep2p.write_spec, encrypts=True),
    Format("openssh", openssh.read, openssh.write, openssh.write, encrypts=True),
    Format("pem", pkcs.read_pem, pkcs.write_pem, pkcs.write_pem, encrypts=True),
    Format("did-key", did_key.read, None, did_key.write),
    Format("prefixed", prefixed.read, prefixed.write, prefixed.write),
    Format("prefixed-private", prefixed.read, prefixed.write, None),
    Format("prefixed-public", prefixed.read, None, prefixed.write),
    Format("libp2p", libp2p.read, libp2p.write, libp2p.write),
    Format("libp2p-base64", libp2p.read, libp2p.write_base64, libp2p.write_base64),
    Format("py-libp2p", libp2p.read, libp2p.write_py_libp2p),
    Format("der", pkcs.read_der, pkcs.write_der, pkcs.write_der, encrypts=True),
    Format(
        "multikey",
        multikey_file.read,
        multikey_file.write_spec,
        multikey_file.write_spec,
        encrypts=True,
    ),
    Format(
        "multikey-rs",
        multikey_file.read,
        multikey_file.write_crate,
        multikey_file.write_crate,
        encrypts=True,
    ),
    Format("js-keychain", js_keychain.read, js_keychain.write, encrypts=True),
    Format("base58", raw.read_base58, raw.write_base58, raw.write_base58),
    Format("raw", raw.read_private, raw.write_private),
    Format("hex", raw.read_private, raw.write_hex),
    Format("raw-public", raw.read_public, None, raw.write_public),
)

BY_NAME = {row.name: row for row in _ROWS}
READERS = tuple(dict.fromkeys(row.read for row in _ROWS))
FORMATS = tuple(sorted(BY_NAME))


def lookup(name: str) -> Format:
    if name not in BY_NAME:
        raise InvalidArgument(f"unknown key format; use one of {', '.join(FORMATS)}")
    return BY_NAME[name]
