"""Whether a key is a node's identity. One set of rules serves folders and documents.

A node keeps many keys: a wallet's, a validator's, one for TLS. They look alike, so a key is an
identity only on evidence, and never because no other is left.
"""

import enum
from collections.abc import Callable, Sequence
from dataclasses import KW_ONLY, dataclass, replace

from p2pident.errors import P2PIdentError, UnsupportedKey
from p2pident.formats import names
from p2pident.formats.base import Found, OtherKey, UnreadableIdentity, sole_identity
from p2pident.ids import PeerId
from p2pident.keys import PublicKey

# What a reader made of a file or a field.
Outcome = Found | P2PIdentError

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


class Evidence(enum.Enum):
    """What decides a key's role. `{}` in the wording stands for a candidate's `detail`."""

    EXPECTED = Role.IDENTITY, "it is the expected peer's key"
    ASKED_FOR = Role.IDENTITY, "it is in the field that was asked for"
    # The folder is a libp2p program's own, which makes any search needless.
    DATA_FOLDER = Role.IDENTITY, "this is the data folder of {}, which keeps its identity here"
    PLACE = Role.IDENTITY, "{} keeps its identity here"
    STATED_ID = Role.IDENTITY, "a peer ID stated beside it is this key's"
    FORMAT = Role.IDENTITY, "{}"
    NAME = Role.IDENTITY, "its name says that it is a peer, p2p or node key"

    NONE = Role.POSSIBLE, "nothing says what it is for"
    IN_LIST = Role.POSSIBLE, "it is one of a list"
    SAMPLE = Role.POSSIBLE, "its path says that it is a sample"
    OUTRANKED = Role.POSSIBLE, "it may be another node's, but this folder's identity is in {}"

    OTHER_JOB = Role.OTHER, "{}"
    JOB_BY_NAME = Role.OTHER, "{}, by its name"
    JOB_BY_PLACE = Role.OTHER, "{}, by where it is kept"
    PUBLIC = Role.OTHER, "only a public key"

    def __init__(self, role: Role, wording: str) -> None:
        self.role, self.wording = role, wording


@dataclass(frozen=True)
class Clues:
    """What the surroundings of a key say of it."""

    # The name of its file or field, of the folder or section that holds that, and of those
    # further out.
    name: str
    section: str = ""
    outer: str = ""
    _: KW_ONLY
    # The program that keeps its identity in just this place.
    program: str | None = None
    # The peer IDs that are stated beside it.
    ids: frozenset[PeerId] = frozenset()
    # What the record or the files around it show it to be, as in "a wallet's key".
    other_job: str | None = None
    # Whether its bytes start as libp2p's protobuf does, even if they cannot be read.
    has_protobuf: bool = False
    # Of a field: whether its name leaves its job to the file's name, and whether it is in a list.
    is_plain: bool = False
    is_in_list: bool = False
    # Of a key in a folder that is being searched.
    is_asked_for: bool = False
    is_data_folder: bool = False
    is_sample: bool = False


@dataclass(frozen=True)
class Candidate:
    """A key in a file, or what may be one, with the evidence for its role."""

    outcome: Outcome
    clues: Clues
    is_private: bool
    evidence: Evidence
    detail: str = ""
    format: str = "unknown"
    file: str = ""
    # Its path in a document, as `field=` takes it.
    field: str | None = None

    @property
    def role(self) -> Role:
        return self.evidence.role

    @property
    def reason(self) -> str:
        return self.evidence.wording.format(self.detail)

    @property
    def found(self) -> Found | None:
        return self.outcome if isinstance(self.outcome, Found) else None

    @property
    def public_key(self) -> PublicKey | None:
        return self.found.public_key if self.found else None

    @property
    def is_locked(self) -> bool:
        """Whether only a password can show its ID."""
        return bool(self.found and self.found.unlock and self.public_key is None)

    def is_of(self, peer_id: PeerId) -> bool:
        if self.found is None or (key := self.public_key) is None:
            return False
        return peer_id.matches(key, allow_hashed=True) or peer_id == self.found.network_id


def evidence_in_format(found: Found) -> str | None:
    """The evidence in the key's own format, if there is any."""
    if found.format == "js-keychain" and not found.encrypted:  # no other data opens by chance
        return _PROTOBUF
    return _USUAL_FORMATS.get(found.format)


def _is_stated(key: PublicKey | None, ids: frozenset[PeerId]) -> bool:
    forms = (PeerId.from_public_key(key, hashed=x) for x in (False, True)) if key and ids else ()
    return not ids.isdisjoint(forms)


def _weigh(outcome: Outcome, clues: Clues, is_private: bool) -> tuple[Evidence, str]:
    """The first rule that applies decides."""
    found = outcome if isinstance(outcome, Found) else None
    what = "" if isinstance(outcome, Found) else outcome.cause.removeprefix("this is ")
    # 1. What its reader, or the record around it, knows.
    if isinstance(outcome, UnreadableIdentity):
        return Evidence.FORMAT, outcome.cause
    if job := what if isinstance(outcome, OtherKey) else found and found.other_job:
        return Evidence.OTHER_JOB, job
    if clues.other_job:
        return Evidence.OTHER_JOB, clues.other_job
    # 2. A known program's place or format, or a peer ID that fits it.
    if clues.program and is_private:
        return Evidence.PLACE, clues.program
    if found and is_private and (sure := found.evidence or _FORMATS_OF_ONE_JOB.get(found.format)):
        return Evidence.FORMAT, sure
    if found and _is_stated(found.public_key, clues.ids):
        return Evidence.STATED_ID, ""
    # 3. Its own name, or that of its folder or section, if that gives it another job.
    if job := names.other_job(clues.name):
        return Evidence.JOB_BY_NAME, job
    if job := names.other_job_of_section(clues.section, clues.name):
        return Evidence.JOB_BY_PLACE, job
    # 4. A format that is made for identities.
    if found and is_private and (evidence := evidence_in_format(found)):
        return Evidence.FORMAT, evidence
    # 5. The names further out, then its own name as a node's key.
    if job := names.other_job_of_section(clues.outer, f"{clues.section} {clues.name}"):
        return Evidence.JOB_BY_PLACE, job
    if is_private and names.says_node_key(f"{clues.outer} {clues.section} {clues.name}"):
        return Evidence.NAME, ""
    # 6. What can be seen of a key that could not be read.
    if isinstance(outcome, UnsupportedKey):
        return Evidence.OTHER_JOB, what
    if is_private and not found and clues.has_protobuf:
        return Evidence.FORMAT, "it seems to hold a libp2p key"
    if not found and (job := names.other_job(f"{clues.section} {clues.name}")):  # cluster.secret
        return Evidence.JOB_BY_NAME, job
    return Evidence.NONE, ""


def judge(outcome: Outcome, clues: Clues) -> Candidate:
    """A key that could not be read is judged too, so that no other is chosen in its place."""
    if isinstance(outcome, Found):
        is_private, format = outcome.is_private, outcome.format
    else:
        is_private, format = names.half(clues.name) != "public", "unknown"
    return Candidate(outcome, clues, is_private, *_weigh(outcome, clues, is_private), format)


def _weigh_in_folder(key: Candidate, file: Clues) -> tuple[Evidence, str]:
    """The first rule that applies decides. `file` has the clues of the file that holds the key."""
    if not key.is_private and key.role is not Role.OTHER:
        return Evidence.PUBLIC, ""
    if key.is_private and file.program and file.is_data_folder:
        return Evidence.DATA_FOLDER, file.program
    if file.is_asked_for:
        return Evidence.ASKED_FOR, ""
    evidence, detail = _weigh(key.outcome, file, key.is_private)
    # A field's own evidence counts, unless its file's says more.
    speaks_for_field = key.role is Role.POSSIBLE or evidence.role is Role.OTHER
    is_files_to_say = file.program or file.other_job or (key.clues.is_plain and speaks_for_field)
    if key.field and not is_files_to_say:
        evidence, detail = key.evidence, key.detail
        # A genesis file lists each validator's `node_key`, which is then the public half.
        if evidence is Evidence.NAME and key.clues.is_in_list:
            return Evidence.IN_LIST, ""
    if evidence is Evidence.NONE and key.format == "ethereum-keystore":
        return Evidence.OTHER_JOB, "an Ethereum wallet's key, by its format"
    return (
        (Evidence.SAMPLE, "")
        if evidence.role is Role.IDENTITY and file.is_sample
        else (evidence, detail)
    )


def judge_in_folder(key: Candidate, file: Clues) -> Candidate:
    """The key, with what the path of its file adds to its evidence or takes from it."""
    evidence, detail = _weigh_in_folder(key, file)
    return replace(key, evidence=evidence, detail=detail)


def select(
    candidates: Sequence[Candidate], real_path: Callable[[str], str] = str
) -> Candidate | None:
    """The one key that all of these are. None if there is no key, or if there may be two."""
    readings = [each.found for each in candidates if each.found]
    if readings and len(readings) == len(candidates) and (sole := sole_identity(readings)):
        return next(each for each in candidates if each.found is sole)
    # A locked or damaged key may be reached by two links, and a variable may be set twice.
    places = {(real_path(each.file), each.field) for each in candidates}
    return candidates[0] if len(places) == 1 else None
