"""A signer's static Noise key: made in memory, signed once, and dropped with the signer."""

from typing import NamedTuple

from p2pident._protocols.noise.payload import sign_payload
from p2pident._protocols.noise.xx import KeyPair
from p2pident._protocols.per_signer import cached, is_cached
from p2pident.errors import PrivateKeyRequired
from p2pident.keys import Signer
from p2pident.keys.signer import private_key_of


class StaticKey(NamedTuple):
    pair: KeyPair
    payload: bytes


def _new_pair(signer: Signer, from_identity: bool) -> KeyPair:
    if not from_identity:
        return KeyPair()
    key = private_key_of(signer)
    if key is None:
        raise PrivateKeyRequired(
            "a key outside the process cannot be converted", "leave out static_from_identity"
        )
    with key.to_x25519() as converted:
        return KeyPair(bytes(converted))


def has_static_key(signer: Signer, from_identity: bool) -> bool:
    """Whether `static_key` would return without signing."""
    return is_cached(signer, (StaticKey, from_identity))


def static_key(signer: Signer, from_identity: bool) -> StaticKey:
    def sign() -> StaticKey:
        pair = _new_pair(signer, from_identity)
        return StaticKey(pair, sign_payload(signer, pair.public))

    return cached(signer, (StaticKey, from_identity), sign)
