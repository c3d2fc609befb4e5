"""What we know of one real program: where it keeps its key, and how to read and write it."""

import os
from collections.abc import Callable
from dataclasses import KW_ONLY, dataclass, replace

from p2pident.errors import UnsupportedKey
from p2pident.formats.base import Found, Key, Options, public_half
from p2pident.formats.source import Source
from p2pident.ids import PeerId
from p2pident.keys import KeyType, PrivateKey, PublicKey


@dataclass(frozen=True)
class Program:
    name: str
    # The key file's path in a data folder; `*` stands for any one folder.
    place: str | None
    # Reads the file, or the value of `field`.
    read: Callable[[Source], Found | None]
    write: Callable[[PrivateKey, Options], bytes] | None = None
    # The only curve that it can use.
    curve: str | None = None
    _: KW_ONLY
    # The type of key that it takes 32 bare bytes for.
    bare: KeyType | None = None
    # The field or variable that holds the key.
    field: str | None = None
    # Fields or variables whose name alone gives the program away. `read` is given their value,
    # however short it is.
    own_fields: tuple[str, ...] = ()
    # False where the key names the node in another network, so a libp2p key may lie beside it.
    uses_libp2p: bool = True
    # The peer ID that its network uses, where that is not libp2p's.
    network_id: Callable[[PublicKey], PeerId] | None = None
    # The form of `id --as` that gives what its operators call the node ID.
    node_id_form: str | None = None
    encrypts: bool = False
    # The end of a path that gives the program away, where less than `place` does.
    known_by: str | None = None
    # A file that must be beside the key, where `place` alone is too common to go by.
    neighbour: str | None = None
    # What to do with a file that we wrote, if not to put it at `place`.
    use: str | None = None

    def applied_to(self, source: Source) -> Source:
        if (
            self.neighbour
            and source.format != self.name
            and not source.has_neighbour(self.neighbour)
        ):
            return source
        return replace(source, program=self.name, bare_type=self.bare)

    def check(self, key: Key) -> None:
        found = public_half(key).curve or "RSA"
        if self.curve not in (None, found):
            raise UnsupportedKey(
                f"{self.name} cannot use this {found} key", f"it needs a {self.curve} key"
            )

    def id_in_its_network(self, found: Found) -> PeerId | None:
        """None where that is libp2p's peer ID."""
        return self.network_id(found.public_key) if self.network_id and found.public_key else None

    def advice(self, _key: Key, _with_password: bool) -> str:
        return self.use or f"this belongs at {self.place} in the data folder of {self.name}"

    def keeps(self, path: str) -> bool:
        """Whether the path is where this program keeps its key."""
        tail = self.known_by or self.place
        return tail is not None and f"/{path.replace(os.sep, '/')}".endswith(f"/{tail}")
