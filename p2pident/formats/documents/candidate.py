"""How likely a value in a document is to be the node's key.

A document may hold a wallet's key, a cluster's secret and other peers' public keys too. A value is
chosen in silence only where its format or its name says that it is an identity.
"""

import enum
from dataclasses import dataclass

from p2pident.errors import P2PIdentError
from p2pident.formats import names
from p2pident.formats.base import Found, TypeUnknown
from p2pident.formats.documents.fields import Field
from p2pident.formats.programs import table as programs
from p2pident.ids import PeerId
from p2pident.keys import PublicKey

_ONLY_LIBP2P_USES = {"libp2p", "libp2p-base64", "py-libp2p", "p2pident", "nimbus", "bee"}
_BARE = {"raw", "hex", "base58"}
# Sections that hold variables, and say nothing of whose they are.
_CONTAINERS = {"data", "string", "env", "environment", "spec", "config", "service"}


class Standing(enum.IntEnum):
    OTHER = 0  # read only on request
    POSSIBLE = 1  # read with a warning, if nothing better is there
    IDENTITY = 2


@dataclass(frozen=True)
class Candidate:
    field: Field
    outcome: Found | P2PIdentError

    @property
    def _format(self) -> str | None:
        return self.outcome.format if isinstance(self.outcome, Found) else None

    @property
    def public_key(self) -> PublicKey | None:
        return self.outcome.public_key if isinstance(self.outcome, Found) else None

    @property
    def is_private(self) -> bool:
        if isinstance(self.outcome, Found):
            return self.outcome.is_private
        return names.half(self.field.name) != "public"

    @property
    def is_certificate(self) -> bool:
        return isinstance(self.outcome, Found) and self.outcome.throwaway is not None

    @property
    def is_plain(self) -> bool:
        """Whether neither its name nor its section gives it to anything but the node."""
        section = names.owner(" ".join(self.field.parent[-1:])) - _CONTAINERS
        return not (names.owner(self.field.name) or section)

    def is_of(self, peer_id: PeerId) -> bool:
        return self.public_key is not None and peer_id.matches(self.public_key, allow_hashed=True)

    @property
    def _is_named_otherwise(self) -> bool:
        name = self.field.name
        if self.is_certificate or names.says_node_key(name) or programs.of_field(name):
            return False
        # A section's name does not outweigh a format that only libp2p uses.
        return names.says_no_identity(
            name if self._format in _ONLY_LIBP2P_USES else self.field.label
        )

    def no_identity(self, is_alone: bool) -> str | None:
        """What the value is instead, if its record or its name says so."""
        if self.field.lookalike is None and self._is_named_otherwise:
            # A file's only value is read, with a warning, unless its name leaves no doubt.
            is_sure = not is_alone or names.says_surely_no_identity(self.field.label)
            return "no identity, by its name" if is_sure else None
        return self.field.lookalike

    def _public_standing(self, is_alone: bool) -> Standing:
        if names.says_other_peer(self.field.label) or any(map(str.isdigit, self.field.path[-2:])):
            return Standing.POSSIBLE if is_alone else Standing.OTHER
        is_own = self.is_plain and "peer" not in names.words(self.field.name)
        return Standing.IDENTITY if is_alone or is_own else Standing.POSSIBLE

    def standing(self, is_alone: bool) -> Standing:
        field, found = self.field, self.outcome
        if self._is_named_otherwise:
            return Standing.POSSIBLE
        if self.is_certificate or (is_alone and self.is_private):
            return Standing.IDENTITY
        if not self.is_private:
            return self._public_standing(is_alone)
        if (
            self._format in _ONLY_LIBP2P_USES
            or names.says_node_key(" ".join((*field.parent[-1:], field.name)))
            or programs.of_bare_bytes(field.name)
            or programs.of_field(field.label)
        ):
            return Standing.IDENTITY
        if isinstance(found, P2PIdentError):  # a damaged key is not passed over
            is_bare = isinstance(found, TypeUnknown)
            return Standing.IDENTITY if self.is_plain and not is_bare else Standing.OTHER
        if found.format == "js-keychain" and not found.encrypted:  # it opened, so it is one
            return Standing.IDENTITY
        # A wallet's key looks no different from these.
        if found.format in _BARE and (found.decided_by or found.format == "base58"):
            return Standing.OTHER
        return Standing.IDENTITY if self.is_plain else Standing.POSSIBLE
