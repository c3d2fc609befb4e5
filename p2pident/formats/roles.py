"""Whether a key is a node's identity. One set of rules serves folders and documents.

A node keeps many keys: a wallet's, a validator's, one for TLS. They look alike, so a key is an
identity only on evidence, and never because no other is left.
"""

import enum
from dataclasses import KW_ONLY, dataclass

from p2pident.errors import P2PIdentError, UnsupportedKey
from p2pident.formats import names
from p2pident.formats.base import Found, OtherKey, UnreadableIdentity
from p2pident.ids import PeerId
from p2pident.keys import PublicKey

# What a reader made of a file or a field.
Outcome = Found | P2PIdentError

BY_NAME = "its name says that it is a peer, p2p or node key"
_PROTOBUF = "it is in libp2p's own format for private keys"
# Any key may be saved in one of these, but seldom is unless it names a peer.
_USUAL_FORMATS = {
    **dict.fromkeys(("libp2p", "libp2p-base64", "py-libp2p"), _PROTOBUF),
    "p2pident": "it is a p2pident node key file",
}
_FORMATS_OF_ONE_JOB = {"nimbus": "it is a Nimbus network key", "bee": "it is Bee's libp2p key"}


class Role(enum.StrEnum):
    IDENTITY = "identity"
    POSSIBLE = "possible"
    OTHER = "other"


@dataclass(frozen=True)
class Clues:
    """What the surroundings of a key say of it."""

    # The name of its file or field, of the folder or section that holds that, and of those
    # further out.
    name: str
    section: str
    outer: str
    _: KW_ONLY
    # The program that keeps its identity in just this place.
    program: str | None = None
    # The peer IDs that are stated beside it.
    ids: frozenset[PeerId] = frozenset()
    # What the record or the files around it show it to be, as in "a wallet's key".
    other_job: str | None = None


@dataclass(frozen=True)
class Candidate:
    """A key in a file, or what may be one, with its role and the reason for that."""

    outcome: Outcome
    role: Role
    reason: str
    is_private: bool
    format: str = "unknown"
    file: str = ""
    # Its path in a document, fit to be shown.
    field: str | None = None

    @property
    def found(self) -> Found | None:
        return self.outcome if isinstance(self.outcome, Found) else None

    @property
    def public_key(self) -> PublicKey | None:
        return self.found.public_key if self.found else None

    def is_of(self, peer_id: PeerId) -> bool:
        return self.public_key is not None and peer_id.matches(self.public_key, allow_hashed=True)


def evidence_in_format(found: Found) -> str | None:
    """The evidence in the key's own format, if there is any."""
    if found.format == "js-keychain" and not found.encrypted:  # no other data opens by chance
        return _PROTOBUF
    return _USUAL_FORMATS.get(found.format)


def kept_by(program: str) -> str:
    return f"{program} keeps its identity here"


def _is_stated(key: PublicKey | None, ids: frozenset[PeerId]) -> bool:
    forms = (PeerId.from_public_key(key, hashed=x) for x in (False, True)) if key and ids else ()
    return not ids.isdisjoint(forms)


def _role(outcome: Outcome, clues: Clues, is_private: bool) -> tuple[Role, str]:
    """The first rule that applies decides."""
    found = outcome if isinstance(outcome, Found) else None
    # 1. What its reader, or the record around it, knows.
    if isinstance(outcome, OtherKey):
        return Role.OTHER, outcome.cause.removeprefix("this is ")
    if isinstance(outcome, UnreadableIdentity):
        return Role.IDENTITY, outcome.cause
    if job := (found and found.other_job) or clues.other_job:
        return Role.OTHER, job
    # 2. A known program's place or format, or a peer ID that fits it.
    if clues.program and is_private:
        return Role.IDENTITY, kept_by(clues.program)
    if found and is_private and (sure := found.evidence or _FORMATS_OF_ONE_JOB.get(found.format)):
        return Role.IDENTITY, sure
    if found and _is_stated(found.public_key, clues.ids):
        return Role.IDENTITY, "a peer ID stated beside it is this key's"
    # 3. Its own name, or that of its folder or section, if that gives it another job.
    if job := names.other_job(clues.name):
        return Role.OTHER, f"{job}, by its name"
    if job := names.other_job_of_section(clues.section, clues.name):
        return Role.OTHER, f"{job}, by where it is kept"
    # 4. A format that is made for identities.
    if found and is_private and (evidence := evidence_in_format(found)):
        return Role.IDENTITY, evidence
    # 5. The names further out, then its own name as a node's key.
    if job := names.other_job_of_section(clues.outer, f"{clues.section} {clues.name}"):
        return Role.OTHER, f"{job}, by where it is kept"
    if is_private and names.says_node_key(f"{clues.outer} {clues.section} {clues.name}"):
        return Role.IDENTITY, BY_NAME
    if isinstance(outcome, UnsupportedKey):
        return Role.OTHER, outcome.cause.removeprefix("this is ")
    return Role.POSSIBLE, "nothing says what it is for"


def judge(outcome: Outcome, clues: Clues) -> Candidate:
    """A key that could not be read is judged too, so that no other is chosen in its place."""
    if isinstance(outcome, Found):
        is_private, format = outcome.is_private, outcome.format
    else:
        is_private, format = names.half(clues.name) != "public", "unknown"
    return Candidate(outcome, *_role(outcome, clues, is_private), is_private, format)
