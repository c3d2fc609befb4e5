"""Every format, in the order that detection tries them."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import TYPE_CHECKING

from p2pident._deferred import Functions
from p2pident.errors import InvalidArgument
from p2pident.formats.base import Found, Key, Options
from p2pident.formats.programs.files import read_storacha
from p2pident.formats.programs.table import PROGRAMS
from p2pident.formats.source import Source
from p2pident.keys import PrivateKey, PublicKey

if TYPE_CHECKING:
    from p2pident.formats.dep2p import key_file as dep2p
    from p2pident.formats.ethereum import enode, enr, keystore
    from p2pident.formats.libp2p import certificate, js_keychain, node_key
    from p2pident.formats.libp2p import protobuf as libp2p
    from p2pident.formats.multikey import key_file as multikey_file
    from p2pident.formats.programs import (
        chainlink,
        defradb,
        go_waku,
        hubble,
        mina,
        multiversx,
        oasis,
        refusals,
        ssv,
    )
    from p2pident.formats.standard import did_key, jwk, openssh, phrase, pkcs, prefixed, raw
else:  # a format's module is imported only when its turn comes
    dep2p = Functions("formats.dep2p.key_file")
    enode = Functions("formats.ethereum.enode")
    enr = Functions("formats.ethereum.enr")
    keystore = Functions("formats.ethereum.keystore")
    certificate = Functions("formats.libp2p.certificate")
    js_keychain = Functions("formats.libp2p.js_keychain")
    node_key = Functions("formats.libp2p.node_key")
    libp2p = Functions("formats.libp2p.protobuf")
    multikey_file = Functions("formats.multikey.key_file")
    chainlink = Functions("formats.programs.chainlink")
    defradb = Functions("formats.programs.defradb")
    go_waku = Functions("formats.programs.go_waku")
    hubble = Functions("formats.programs.hubble")
    mina = Functions("formats.programs.mina")
    multiversx = Functions("formats.programs.multiversx")
    oasis = Functions("formats.programs.oasis")
    refusals = Functions("formats.programs.refusals")
    ssv = Functions("formats.programs.ssv")
    did_key = Functions("formats.standard.did_key")
    jwk = Functions("formats.standard.jwk")
    openssh = Functions("formats.standard.openssh")
    phrase = Functions("formats.standard.phrase")
    pkcs = Functions("formats.standard.pkcs")
    prefixed = Functions("formats.standard.prefixed")
    raw = Functions("formats.standard.raw")


@dataclass(frozen=True)
class Format:
    name: str
    # Returns None for input that is not its own, and raises for its own input that is unusable.
    read: Callable[[Source], Found | None]
    write_private: Callable[[PrivateKey, Options], bytes] | None = None
    write_public: Callable[[PublicKey, Options], bytes] | None = None
    encrypts: bool = False
    # What to tell someone who has written this key, with a password or without.
    advice: Callable[[Key, bool], str | None] | None = None


# Formats that mark themselves come first, then those known by structure, then bare values.
_ROWS = (
    Format("ethereum-keystore", keystore.read_v3),
    Format("ssv-keystore", ssv.read_keystore),
    Format("enode", enode.read),
    Format("enr", enr.read),
    Format("libp2p-tls", certificate.read),
    Format("jwk", jwk.read, jwk.write, jwk.write),
    Format("p2pident", node_key.read, node_key.write, encrypts=True),
    Format("dep2p", dep2p.read, dep2p.write_go, dep2p.write_go, encrypts=True),
    Format("dep2p-spec", dep2p.read, dep2p.write_spec, dep2p.write_spec, encrypts=True),
    Format("openssh", openssh.read, openssh.write, openssh.write, encrypts=True),
    Format("pem", pkcs.read_pem, pkcs.write_pem, pkcs.write_pem, encrypts=True),
    Format("phrase", phrase.read, phrase.write, advice=phrase.advice),
    Format("did-key", did_key.read, None, did_key.write),
    Format("prefixed", prefixed.read, prefixed.write, prefixed.write),
    Format("prefixed-private", prefixed.read, prefixed.write, None),
    Format("prefixed-public", prefixed.read, None, prefixed.write),
    Format("libp2p", libp2p.read, libp2p.write, libp2p.write),
    Format("libp2p-base64", libp2p.read, libp2p.write_base64, libp2p.write_base64),
    Format("py-libp2p", libp2p.read_seeded, libp2p.write_py_libp2p),
    # Documents, whose fields hold the protobuf.
    Format("kubo-config", libp2p.read),
    Format("js-peer-id", libp2p.read),
    Format("der", pkcs.read_der, pkcs.write_der, pkcs.write_der, encrypts=True),
    Format(
        "multikey",
        multikey_file.read,
        multikey_file.write_spec,
        multikey_file.write_spec,
        encrypts=True,
        advice=multikey_file.advice,
    ),
    Format(
        "multikey-rs",
        multikey_file.read,
        multikey_file.write_crate,
        multikey_file.write_crate,
        encrypts=True,
        advice=multikey_file.advice,
    ),
    Format("js-keychain", js_keychain.read, js_keychain.write, encrypts=True),
    Format("base58", raw.read_base58, raw.write_base58, raw.write_base58),
    Format("base58-private", raw.read_base58_private, raw.write_base58, None),
    Format("base58-public", raw.read_base58_public, None, raw.write_base58),
    Format("raw", raw.read_private, raw.write_private),
    Format("hex", raw.read_private, raw.write_hex, raw.write_hex),
    Format("raw-public", raw.read_public, None, raw.write_public),
)

_PROGRAM_ROWS = [Format(x.name, x.read, x.write, None, x.encrypts, x.advice) for x in PROGRAMS]
# These readers know their input for certain, so they go before all rows. The usual keys are first,
# which spares them the import of every other format.
_FIRST: tuple[Callable[[Source], Found | None], ...] = (
    node_key.read,
    libp2p.read_unmistakable,
    hubble.read,  # cut short, its file could have the length of a bare key
    raw.read_unmistakable,
    refusals.read,
    chainlink.read,
    defradb.read,
    go_waku.read,
    mina.read,
    multiversx.read,
    oasis.read,
    keystore.read_nimbus,
    read_storacha,
    js_keychain.read_rsa,
)

BY_NAME = {row.name: row for row in (*_ROWS, *_PROGRAM_ROWS)}
READERS = tuple(dict.fromkeys((*_FIRST, *(row.read for row in _ROWS))))
FORMATS = tuple(sorted(BY_NAME))


def is_one_key(tree: object) -> bool:
    """Whether this object is a format of its own: a JSON Web Key, a set of them, or a keystore."""
    match tree:
        case {"kty": _} | {"keys": [{"kty": _}, *_]}:
            return True
        case {"crypto": {"kdf": _, "cipher": _}} | {"Crypto": {"kdf": _, "cipher": _}}:
            return True
        case {"kdf": _, "cipher": _, "checksum": _} | {
            "kdfparams": _,
            "cipherparams": _,
            "ciphertext": _,
        }:
            return True
        case {"box_primitive": _}:
            return True
    return False


def lookup(name: str) -> Format:
    if name not in BY_NAME:
        raise InvalidArgument("unknown key format", f"use one of {', '.join(FORMATS)}")
    return BY_NAME[name]
