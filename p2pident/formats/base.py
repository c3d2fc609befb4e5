"""What a format's reader returns, and what its writer is given."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass

from p2pident._sealing import Argon2Cost, KdfLimits, Password
from p2pident.errors import AmbiguousKey, DamagedData, UnsupportedKey, WrongPassword
from p2pident.ids.peer_id import PeerId, as_peer_id, check_expected
from p2pident.keys import PrivateKey, PublicKey

Key = PrivateKey | PublicKey
MAY_BE_DERIVED = "Some programs derive their identity from a seed or from another key"


class TypeUnknown(AmbiguousKey):
    """Bare bytes, which may be a private key of any type, or some other secret."""


class OtherKey(UnsupportedKey):
    """A key or secret with another job than naming a peer, which we do not read."""


class UnreadableIdentity(UnsupportedKey):
    """A node's identity that we cannot use. No other key near it may be chosen in its place."""


@dataclass(frozen=True)
class Found:
    """What a reader makes of its input with no password."""

    format: str
    # An encrypted file may still show its public key.
    key: Key | None = None
    unlock: Callable[[Password, KdfLimits], PrivateKey] | None = None
    comment: str | None = None
    # False when a wrong password gives another key and no error.
    authenticated: bool = True
    # Encrypted, but no signing key, so there is nothing to unlock.
    sealed: bool = False
    # A certificate's own key, which is no identity.
    throwaway: PublicKey | None = None
    # The older `Qm...` ID that the file states for this key.
    hashed_id: PeerId | None = None
    # The ID that the program's network gives the key, where that is not libp2p's.
    network_id: PeerId | None = None
    # Why this reading may be the wrong one, and the option that settles it.
    warning: str | None = None
    # What in the data shows this to be a node's identity, as in "its file states its ID".
    evidence: str | None = None
    # What the key is instead, as in "a Chainlink CSA key".
    other_job: str | None = None
    # What an ENR or an enode URL says of its node. The addresses are multiaddrs.
    sequence: int | None = None
    addresses: tuple[str, ...] = ()
    entries: tuple[tuple[bytes, bytes], ...] = ()
    # Where the key was and, if its bytes could be several keys, the option or clue that chose one.
    program: str | None = None
    file: str | None = None
    field: str | None = None
    decided_by: str | None = None
    # Decrypts a keystore of an unknown program, which may hold a key in any format, or several.
    contents: Callable[[Password, KdfLimits], bytes] | None = None

    @property
    def public_key(self) -> PublicKey | None:
        return None if self.key is None else public_half(self.key)

    @property
    def encrypted(self) -> bool:
        return self.sealed or self.unlock is not None

    @property
    def is_private(self) -> bool:
        return self.unlock is not None or isinstance(self.key, PrivateKey)

    @property
    def network_id_warning(self) -> str | None:
        """For whoever is given the libp2p peer ID of a key that has a `network_id`."""
        if self.network_id is None:
            return None
        return (
            f"this is a {self.program} key, which its network knows as {self.network_id} and not "
            "by its libp2p peer ID"
        )

    def check_expected(self, key: PublicKey, expect: PeerId | str | None) -> PeerId:
        """The key's libp2p peer ID. `expect` may also be the ID that its own network uses."""
        is_network_id = expect is not None and as_peer_id(expect) == self.network_id
        return check_expected(key, None if is_network_id else expect)


@dataclass(frozen=True, repr=False)
class Options:
    password: Password | None
    comment: str
    cost: Argon2Cost
    limits: KdfLimits


def public_half(key: Key) -> PublicKey:
    return key.public_key if isinstance(key, PrivateKey) else key


def sole_identity(found: Sequence[Found]) -> Found | None:
    """The key that all of these are, its private form first; None if they may differ."""
    if throwaways := {each.throwaway for each in found if each.throwaway}:
        # A locked key beside a certificate is taken for the certificate's too.
        found = [each for each in found if each.public_key not in {*throwaways, None}] or found
    public_keys = {each.public_key for each in found}
    if len(found) > 1 and (len(public_keys) > 1 or None in public_keys):
        return None
    return max(found, key=lambda each: each.is_private)


def only_identity(found: Sequence[Found]) -> Found:
    if (sole := sole_identity(found)) is None:
        raise AmbiguousKey(
            f"the data holds {len(found)} keys", "put the one that you mean in a file of its own"
        )
    return sole


def damaged(what: str, cause: object) -> DamagedData:
    return DamagedData(
        f"the {what} is damaged: {cause}", "copy it again or restore it from a backup"
    )


def wrong_password_or_damage(what: str) -> WrongPassword:
    """For formats with no checksum, where the two look alike."""
    return WrongPassword(f"wrong password for the {what} (or it is damaged)", "check the password")


def cannot_hold(format_name: str, key: Key) -> UnsupportedKey:
    return UnsupportedKey(
        f"the {format_name} format cannot hold a {public_half(key).curve or 'RSA'} key",
        "pem and libp2p hold every type",
    )
