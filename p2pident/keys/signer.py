"""The one thing that a handshake, certificate or record needs of a key."""

import weakref
from typing import Any, Protocol, runtime_checkable

from p2pident._arguments import WrongType, type_name
from p2pident.keys.base import PrivateKey, PublicKey
from p2pident.keys.secret import closed_error


@runtime_checkable
class Signer(Protocol):
    """Anything that makes libp2p signatures: an Identity, a PrivateKey, an agent, an HSM."""

    @property
    def public_key(self) -> PublicKey:
        """The key that verifies its signatures."""

    def sign(self, message: bytes) -> bytes:
        """Sign a message as libp2p does.

        Args:
            message: The bytes to sign.

        Returns:
            The signature, for `PublicKey.verify`.
        """


def check_signer(signer: object) -> None:
    """For a call that keeps its signer for later, where a wrong one would fail out of sight."""
    if isinstance(signer, type) or not (hasattr(signer, "public_key") and hasattr(signer, "sign")):
        raise WrongType(
            f"got {type_name(signer)} where an identity that can sign is needed",
            "pass an Identity, such as the result of `await Identity.load_or_create(path, ...)`",
        )


def private_key_of(signer: Signer) -> PrivateKey | None:
    """The key behind a PrivateKey or an Identity; None when it lives elsewhere."""
    key = getattr(signer, "private_key", signer)
    return key if isinstance(key, PrivateKey) else None


_attached_to_others: weakref.WeakKeyDictionary[Signer, dict[object, Any]]
_attached_to_others = weakref.WeakKeyDictionary()


def attachments(signer: Signer) -> dict[object, Any]:
    """A place for values that stand in for the signer, and so must not outlive it."""
    key = private_key_of(signer)
    if key is not None:
        if key.closed:
            raise closed_error()
        return key._attached
    try:
        return _attached_to_others.setdefault(signer, {})
    except TypeError:  # unhashable, or no weak references: nothing can be kept for it
        return {}
