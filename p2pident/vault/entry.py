"""What a vault shows of a key without the password."""

import unicodedata
from collections.abc import Mapping
from dataclasses import dataclass, field

from p2pident._wire import multibase
from p2pident.errors import InvalidArgument
from p2pident.ids import PeerId
from p2pident.keys import PublicKey

MAX_NAME_LENGTH = 256


@dataclass(frozen=True)
class KeyEntry:
    """What a vault shows of a key without the password.

    Attributes:
        name: Unique in the vault.
        public_key: The key's public half.
        created_at: When it was added, in Unix seconds.
        last_used: When `get` last gave it out, or None.
        is_default: Whether `get()` gives it.
        sigkeys: By database, its SigKey there, or None for its public key.
    """

    name: str
    public_key: PublicKey
    created_at: int
    last_used: int | None = None
    is_default: bool = False
    sigkeys: Mapping[str, str | None] = field(default_factory=dict, hash=False)

    @property
    def peer_id(self) -> PeerId:
        """The key's peer ID."""
        return PeerId.from_public_key(self.public_key)

    @property
    def key_id(self) -> str:
        """The public key as auth settings spell it: `ed25519:` and base64."""
        return f"{self.public_key.key_type}:{multibase.encode_base64(self.public_key.to_raw())}"


def checked_text(text: str, what: str) -> str:
    if not (
        isinstance(text, str)
        and 0 < len(text) <= MAX_NAME_LENGTH
        and not any(char == "\0" or "\ud800" <= char <= "\udfff" for char in text)
    ):
        raise InvalidArgument(f"{what} is 1 to {MAX_NAME_LENGTH} characters of text", "choose one")
    return text


def checked_name(name: str) -> str:
    # In NFC, so that two keys cannot have names that differ only by the keyboard.
    return checked_text(unicodedata.normalize("NFC", checked_text(name, "a name")), "a name")


def checked_database(database: str) -> str:
    # Eidetica lets an empty ID through.
    return database if database == "" else checked_text(database, "a database ID")


def _tag(peer_id: PeerId) -> str:
    return f"~{str(peer_id)[-8:]}"


def tagged_name(display_name: str, peer_id: PeerId) -> str:
    """A unique name for a key whose display name is taken or empty, as Eidetica allows."""
    return display_name + _tag(peer_id)


def display_name(entry: KeyEntry) -> str | None:
    """The name without its tag. A key that came with no name goes by its peer ID."""
    return (
        None if entry.name == str(entry.peer_id) else entry.name.removesuffix(_tag(entry.peer_id))
    )
