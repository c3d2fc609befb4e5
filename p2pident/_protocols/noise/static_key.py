"""A signer's static Noise key: made in memory, signed once, and dropped with the signer."""

import threading
from typing import NamedTuple

from p2pident._protocols import forks
from p2pident._protocols.noise.payload import sign_payload
from p2pident._protocols.noise.xx import KeyPair
from p2pident.errors import PrivateKeyRequired
from p2pident.keys import Signer
from p2pident.keys.signer import attachments, private_key_of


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
    return (signer.public_key, from_identity) in attachments(signer)


def static_key(signer: Signer, from_identity: bool) -> StaticKey:
    kept, name = attachments(signer), (signer.public_key, from_identity)
    found: StaticKey | None = kept.get(name)
    if found is None:
        # Locked, so that an agent that asks its user asks once, however many dials race.
        # A lock for each process: a child inherits a held lock, but not the thread that holds it.
        with kept.setdefault(forks.process, threading.Lock()):
            if (found := kept.get(name)) is None:
                pair = _new_pair(signer, from_identity)
                found = kept[name] = StaticKey(pair, sign_payload(signer, pair.public))
    return found
