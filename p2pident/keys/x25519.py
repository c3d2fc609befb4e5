"""X25519 keys, for Diffie-Hellman between identities."""

from p2pident.errors import InvalidKey
from p2pident.keys.secret import Secret, as_bytes

KEY_SIZE = 32


def _checked(data: bytes) -> bytes:
    data = as_bytes(data)
    if len(data) != KEY_SIZE:
        raise InvalidKey(f"an X25519 key is 32 bytes, not {len(data)}", "pass the raw key")
    return data


class X25519PublicKey:
    """An immutable X25519 public key. `bytes()` gives its 32 bytes.

    Args:
        raw: The 32 bytes.
    """

    __slots__ = ("_raw",)

    def __init__(self, raw: bytes) -> None:
        self._raw = _checked(raw)

    def __bytes__(self) -> bytes:
        return self._raw

    def __eq__(self, other: object) -> bool:
        return self._raw == other._raw if isinstance(other, X25519PublicKey) else NotImplemented

    def __hash__(self) -> int:
        return hash(self._raw)

    def __reduce__(self) -> tuple[type["X25519PublicKey"], tuple[bytes]]:
        return X25519PublicKey, (self._raw,)

    def __repr__(self) -> str:
        return f"<X25519PublicKey {self._raw.hex()}>"


def public_bytes(key: X25519PublicKey | bytes) -> bytes:
    if isinstance(key, X25519PublicKey):
        return bytes(key)
    return _checked(as_bytes(key, "it with public_key.to_x25519()"))


class X25519PrivateKey(Secret):
    """An X25519 private key. `bytes()` gives its 32 bytes, and `close()` wipes it.

    Args:
        raw: The 32 bytes.
    """

    __slots__ = ()

    def __init__(self, raw: bytes) -> None:
        super().__init__(_checked(raw))

    @property
    def public_key(self) -> X25519PublicKey:
        """The half that may be shared."""
        from nacl.bindings import crypto_scalarmult_base

        return X25519PublicKey(crypto_scalarmult_base(self._reveal()))

    def exchange(self, peer: X25519PublicKey | bytes) -> bytes:
        """Compute the secret that this key shares with a peer's.

        Args:
            peer: The peer's X25519 public key.

        Returns:
            32 bytes. Put them through a key derivation function.

        Raises:
            InvalidKey: The peer's key has low order, so anyone could compute the secret.
        """
        from nacl.bindings import crypto_scalarmult
        from nacl.exceptions import CryptoError

        try:
            return crypto_scalarmult(self._reveal(), public_bytes(peer))
        except CryptoError:
            raise InvalidKey(
                "the peer's X25519 key has low order, so anyone could compute the secret",
                "refuse this peer",
            ) from None

    def __bytes__(self) -> bytes:
        return self._reveal()

    def __repr__(self) -> str:
        return "<X25519PrivateKey>"
