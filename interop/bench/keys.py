"""Peer IDs and signatures. Every round has keys and messages of its own."""

import os
from collections.abc import Callable

import coincurve
from cryptography.hazmat.primitives import hashes, serialization
from cryptography.hazmat.primitives.asymmetric import padding
from libp2p.crypto.serialization import deserialize_public_key
from libp2p.peer.id import ID
from nacl import bindings as sodium

from interop.bench.timing import BARE, GO, PY, US, Target, each, in_go, row
from interop.peer import Peer, generate
from p2pident import PeerId, PrivateKey, PublicKey
from p2pident.adapters import to_py_libp2p

_MESSAGE_SIZE = 100


def py_libp2p_id(data: bytes) -> str:
    return str(ID.from_pubkey(deserialize_public_key(data)))


def ids(go: Peer) -> None:
    count = 2000

    def keys() -> list[bytes]:
        return [PrivateKey.generate().public_key.to_protobuf() for _ in range(count)]

    def our_text(data: bytes) -> str:
        return str(PeerId.from_public_key(PublicKey.from_protobuf(data)))

    def texts() -> list[str]:
        return list(map(our_text, keys()))

    row(
        "public key protobuf to peer ID text",
        {
            US: each(our_text, keys),
            PY: each(py_libp2p_id, keys),
            GO: in_go(go, "id derive", count),
        },
        Target(PY, speed=2.5),
    )
    row(
        "parsing a peer ID",
        {
            US: each(PeerId.parse, texts),
            PY: each(ID.from_base58, texts),
            GO: in_go(go, "id parse", count),
        },
        Target(PY, speed=1),
    )


def _bare(kind: str, key: PrivateKey) -> tuple[Callable[..., object], Callable[..., object]]:
    """The library's own calls: to sign a message, and to verify a (message, signature) pair."""
    secret, public = key.to_raw(), key.public_key.to_raw()
    if kind == "ed25519":
        return (
            lambda message: sodium.crypto_sign(message, secret),
            lambda pair: sodium.crypto_sign_open(pair[1] + pair[0], public),
        )
    if kind == "secp256k1":
        curve_key = coincurve.PrivateKey(secret)
        return (
            lambda message: curve_key.sign(message),
            lambda pair: curve_key.public_key.verify(pair[1], pair[0]),
        )
    rsa_key = serialization.load_der_private_key(secret, None)
    rsa_public, scheme = rsa_key.public_key(), (padding.PKCS1v15(), hashes.SHA256())
    return (
        lambda message: rsa_key.sign(message, *scheme),
        lambda pair: rsa_public.verify(pair[1], pair[0], *scheme),
    )


def _signature_rows(go: Peer, title: str, kind: str, count: int, *targets: Target) -> None:
    key = generate(kind)
    public_key, theirs, (bare_sign, bare_verify) = (
        key.public_key,
        to_py_libp2p(key),
        _bare(kind, key),
    )
    for_go = {"private_key": key.to_protobuf(), "message": bytes(_MESSAGE_SIZE)}

    def messages() -> list[bytes]:
        return [os.urandom(_MESSAGE_SIZE) for _ in range(count)]

    def signed() -> list[tuple[bytes, bytes]]:
        return [(message, key.sign(message)) for message in messages()]

    sign = {
        US: each(lambda message: key.sign(message), messages),
        BARE: each(bare_sign, messages),
        PY: each(lambda message: theirs.private_key.sign(message), messages),
        GO: in_go(go, "sign", count, **for_go),
    }
    verify = {
        US: each(lambda pair: public_key.verify(pair[0], pair[1]), signed),
        BARE: each(bare_verify, signed),
        PY: each(lambda pair: theirs.public_key.verify(pair[0], pair[1]), signed),
        GO: in_go(go, "verify", count, **for_go),
    }
    row(f"{title} sign", sign, targets[0], rounds=25)
    row(f"{title} verify", verify, targets[-1], rounds=25)


def signatures(go: Peer) -> None:
    _signature_rows(go, "Ed25519", "ed25519", 1000, Target(BARE, time=1.1))
    _signature_rows(go, "secp256k1", "secp256k1", 500, Target(BARE, time=1.1))
    _signature_rows(go, "RSA-2048", "rsa", 50, Target(PY, speed=2.5), Target(BARE))
