"""What we do on one connection, and what we saw the node do."""

import enum
from dataclasses import dataclass, field
from typing import NamedTuple

from p2pident._protocols.noise.xx import KeyPair, NoiseXX
from p2pident.conformance import proofs
from p2pident.conformance.reader import HEADER


class Stage(enum.IntEnum):
    """How far a node has gone along."""

    NOTHING = 0
    ADMITTED = 1  # it did not close the connection at sight
    AGREED = 2  # on /noise
    KEYED = 3  # its first Noise message has come, so our proof is next
    ANSWERED = 4  # inside the encrypted channel


class Twist(enum.Enum):
    """A departure from the plain exchange, other than in its payload."""

    JOINED = enum.auto()
    SPLIT = enum.auto()
    BYTE_BY_BYTE = enum.auto()
    UNKNOWN_PROTOCOL_FIRST = enum.auto()
    LARGEST_MESSAGE = enum.auto()
    LARGEST_FRAME = enum.auto()
    SMALLEST_FRAMES = enum.auto()
    EMPTY_FRAME = enum.auto()
    ALTERED_STATIC_KEY = enum.auto()
    ALTERED_PAYLOAD = enum.auto()
    ALTERED_FRAME = enum.auto()
    SKIPPED_FRAME = enum.auto()


class Recording(NamedTuple):
    """Enough of a dialer's handshake to send it again, and to read a node that falls for it."""

    ephemeral: KeyPair
    last_message: bytes
    session: NoiseXX


@dataclass(frozen=True)
class Script:
    """With no arguments, an honest peer. Up to the stage `at`, every script is that peer."""

    twist: Twist | None = None
    at: Stage = Stage.KEYED
    until: Stage = Stage.ANSWERED
    header: bytes = HEADER
    kind: str = "ed25519"
    payload: proofs.Payload = proofs.HONEST
    replay: Recording | None = None
    # Whether yamux is named in the extensions; None for whichever way the node took an honest peer.
    inlined: bool | None = None


class Ending(enum.Enum):
    FINISHED = enum.auto()
    HUNG_UP = enum.auto()
    SILENT = enum.auto()
    GARBLED = enum.auto()


_AWAITED = {
    Stage.NOTHING: "at the start of the connection",
    Stage.ADMITTED: "before agreeing on /noise",
    Stage.AGREED: "before its first Noise message",
    Stage.KEYED: "after our proof, before any answer inside the channel",
}


@dataclass
class Seen:
    reached: Stage = Stage.NOTHING
    ending: Ending = Ending.FINISHED
    conduct: str = ""
    ephemeral: bytes = b""
    early_data: bytes = b""
    static: bytes = b""
    payload: bytes = b""
    # Whether anything sound came through the channel, and whether that was a yes to yamux.
    spoke: bool = False
    has_yamux: bool = False
    recording: Recording | None = field(default=None, repr=False)

    @property
    def finished(self) -> bool:
        return self.ending is Ending.FINISHED

    def __str__(self) -> str:
        if self.finished:
            return "it answered" if self.reached is Stage.ANSWERED else "it agreed on /noise"
        return f"{self.conduct} {_AWAITED[self.reached]}"
