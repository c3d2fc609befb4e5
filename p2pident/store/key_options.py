"""What a caller says of a key, and the reading of a file's bytes with that."""

import os
from dataclasses import dataclass

from p2pident.formats.base import Found
from p2pident.formats.convert import as_source, read_source
from p2pident.formats.source import Source
from p2pident.formats.survey import ids_in
from p2pident.ids import PeerId
from p2pident.keys import KeyType


@dataclass(frozen=True)
class Reading:
    """The arguments of `load_key` that decide how data is read."""

    format: str | None
    key_type: KeyType | None
    expect: PeerId | str | None
    field: str | None = None
    validate: bool = True

    def source(self, data: bytes, file: str | None, *, is_line: bool = False) -> Source:
        def has_neighbour(name: str) -> bool:
            return bool(file) and os.path.lexists(os.path.join(os.path.dirname(file or ""), name))

        options = self.format, self.key_type, self.expect, self.field
        # A peer ID in the path counts as one that is stated beside the key.
        ids = frozenset(ids_in(os.path.abspath(file)) if file and not is_line else ())
        return as_source(
            data, *options, file=file, is_line=is_line, has_neighbour=has_neighbour, stated_ids=ids
        )

    def find(self, data: bytes, file: str | None, *, is_line: bool = False) -> Found:
        return read_source(self.source(data, file, is_line=is_line), validate=self.validate)
