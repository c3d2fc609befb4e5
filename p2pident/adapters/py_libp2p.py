"""An Identity as py-libp2p's KeyPair, and back. py-libp2p is imported only when asked for."""

import importlib
from typing import Any

from p2pident._extras import require
from p2pident.errors import InvalidArgument, PrivateKeyRequired, UnsupportedKey
from p2pident.formats import dump_key
from p2pident.identity import Identity
from p2pident.keys import KeyType, PrivateKey, PublicKey, bare
from p2pident.keys.bare import check_pair
from p2pident.keys.base import unwrap
from p2pident.keys.signer import private_key_of


def _crypto(name: str) -> Any:
    require("py-libp2p", "converting a key to or from py-libp2p's")
    return importlib.import_module(f"libp2p.crypto.{name}")


def to_py_libp2p(identity: Identity | PrivateKey) -> Any:
    """Hand an identity to py-libp2p.

    Args:
        identity: An Identity or a PrivateKey.

    Returns:
        The KeyPair for `libp2p.new_host`, with the same peer ID. It holds its own copy of the
        secret, which `close()` cannot wipe.

    Raises:
        UnsupportedKey: The key is ECDSA, or RSA over 4096 bits.
    """
    key = private_key_of(identity)
    if key is None:
        raise PrivateKeyRequired("py-libp2p needs the private key itself", "pass an Identity")
    try:
        private = _crypto("serialization").deserialize_private_key(dump_key(key, "py-libp2p"))
    except _crypto("exceptions").CryptographyError:
        raise UnsupportedKey(
            "py-libp2p refuses this key, as it does RSA over 4096 bits", "use an Ed25519 key"
        ) from None
    pair = _crypto("keys").KeyPair(private, private.get_public_key())
    check_pair(key, PublicKey.from_protobuf(pair.public_key.serialize()))
    return pair


def from_py_libp2p(key_pair: Any) -> Identity:
    """Take an identity from py-libp2p.

    Args:
        key_pair: A `libp2p.crypto.keys.KeyPair`.

    Returns:
        The Identity with the same peer ID.

    Raises:
        InvalidKey: The pair's halves do not match, or its type is unknown.
    """
    if not isinstance(key_pair, _crypto("keys").KeyPair):
        raise InvalidArgument("from_py_libp2p takes a libp2p.crypto.keys.KeyPair", "pass one")
    key_type, raw = unwrap(key_pair.private_key.serialize())
    if key_type is KeyType.ED25519:
        key = bare.private_key("Ed25519", raw)
    else:
        key = PrivateKey.from_raw(key_type, raw)
    return Identity(check_pair(key, PublicKey.from_protobuf(key_pair.public_key.serialize())))
