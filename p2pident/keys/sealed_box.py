"""libsodium's sealed box, on the X25519 form of an Ed25519 key."""

from nacl import bindings as sodium
from nacl.exceptions import CryptoError

from p2pident.errors import MalformedMessage
from p2pident.keys.secret import as_bytes
from p2pident.keys.x25519 import X25519PrivateKey, X25519PublicKey


def seal(recipient: X25519PublicKey, message: bytes) -> bytes:
    return sodium.crypto_box_seal(as_bytes(message, "encrypt(text.encode())"), bytes(recipient))


def unseal(recipient: X25519PrivateKey, sealed: bytes) -> bytes:
    sealed = as_bytes(sealed, "decrypt() with the bytes that encrypt() returned")
    try:
        return sodium.crypto_box_seal_open(sealed, bytes(recipient.public_key), bytes(recipient))
    except CryptoError:
        raise MalformedMessage(
            "the message was encrypted to another key, or it was altered or cut short",
            "check that it is whole and meant for this identity",
        ) from None
