"""What we send on one connection, and what we saw the node do."""

import enum
from collections.abc import Callable, Iterable
from dataclasses import dataclass, field
from typing import Literal, NamedTuple

from p2pident._protocols.noise.xx import KeyPair, NoiseXX
from p2pident.conformance import proofs
from p2pident.conformance.reader import HEADER
from p2pident.keys import PrivateKey

Encrypt = Callable[[bytes], bytes]


class Stage(enum.IntEnum):
    """How far a connection has come."""

    NOTHING = 0
    ADMITTED = 1  # the node did not close it at once
    AGREED = 2  # on the security protocol
    KEYED = 3  # the node's first handshake message has come, so our proof is next
    ANSWERED = 4  # the node has answered us inside the encrypted channel


class Recording(NamedTuple):
    """Enough of a dialer's Noise handshake to replay it, and to read a node that accepts that."""

    ephemeral: KeyPair
    last_message: bytes
    session: NoiseXX


@dataclass(frozen=True, kw_only=True)
class Script:
    """What we send. With no arguments it is an honest peer."""

    # The script is an honest peer's up to the stage `at`, and ends at the stage `until`.
    at: Stage = Stage.KEYED
    until: Stage = Stage.ANSWERED
    key_kind: str = "ed25519"
    # From the stage `at`: the offsets at which a write of a given size is cut, and whether
    # messages that need no answer in between go in one write.
    cuts: Callable[[int], Iterable[int]] = lambda size: ()
    joined: bool = False
    # Whether the handshake names yamux. None for the way in which the node took an honest peer.
    inline_muxer: bool | None = None

    # multistream-select
    header: bytes = HEADER
    unknown_protocol_first: bool = False

    # Noise. `payload` takes our identity key and our static key.
    payload: Callable[[PrivateKey, bytes], bytes] = proofs.valid_payload
    pad_to_largest: bool = False
    damaged_tag: Literal["static key", "payload"] | None = None
    replay: Recording | None = None
    # The transport messages that carry our first data.
    frames: Callable[[Encrypt, bytes], list[bytes]] = lambda encrypt, data: [encrypt(data)]


class Ending(enum.Enum):
    FINISHED = enum.auto()
    HUNG_UP = enum.auto()
    SILENT = enum.auto()
    GARBLED = enum.auto()


@dataclass
class Observation:
    """What the node did on one connection."""

    reached: Stage = Stage.NOTHING
    ending: Ending = Ending.FINISHED
    description: str = ""
    # Whether anything came through the encrypted channel, and whether that was a yes to yamux.
    sent_data: bool = False
    has_yamux: bool = False

    # Noise
    ephemeral: bytes = b""
    early_data: bytes = b""
    static: bytes = b""
    payload: bytes = b""
    recording: Recording | None = field(default=None, repr=False)

    @property
    def finished(self) -> bool:
        return self.ending is Ending.FINISHED

    def __str__(self) -> str:
        if self.finished:
            return "it answered" if self.reached is Stage.ANSWERED else "it agreed on /noise"
        when = {
            Stage.NOTHING: "at the start of the connection",
            Stage.ADMITTED: "before agreeing on /noise",
            Stage.AGREED: "before its first Noise message",
            Stage.KEYED: "after our proof, before any answer inside the channel",
        }
        return f"{self.description} {when[self.reached]}"
