"""SSH's public key blob, which key files and the agent protocol share."""

from cryptography.exceptions import UnsupportedAlgorithm
from cryptography.hazmat.primitives import serialization

from p2pident._wire import multibase, ssh
from p2pident.errors import UnsupportedKey
from p2pident.keys import library
from p2pident.keys.base import PublicKey, malformed

_ALGORITHMS = (
    b"ssh-ed25519",
    b"ssh-rsa",
    b"ecdsa-sha2-nistp256",
    b"ecdsa-sha2-nistp384",
    b"ecdsa-sha2-nistp521",
)


def public_from_blob(blob: bytes) -> PublicKey:
    try:
        algorithm = ssh.Reader(blob).string()
        if algorithm in _ALGORITHMS:
            line = algorithm + b" " + multibase.encode_base64(blob).encode()
            key = serialization.load_ssh_public_key(line)
    except (ValueError, NotImplementedError, UnsupportedAlgorithm):
        raise malformed("OpenSSH public key", "its fields do not parse") from None
    if b"-cert-" in algorithm:
        raise UnsupportedKey(
            "this is an OpenSSH certificate, not a key", "pass the key that it certifies"
        )
    if algorithm.startswith(b"sk-"):
        raise UnsupportedKey(
            "a FIDO security key signs in a form that libp2p cannot verify", "use a plain key"
        )
    if algorithm not in _ALGORITHMS:
        raise library.unsupported("DSA" if algorithm == b"ssh-dss" else "an unknown SSH one")
    return library.public_from(key)
