"""What we send on one connection, and what we saw the node do."""

import enum
from collections.abc import Callable, Iterable
from dataclasses import dataclass, field
from typing import Literal, NamedTuple

from p2pident._protocols.noise.xx import KeyPair, NoiseXX
from p2pident.conformance import proofs
from p2pident.conformance.certificates import Credentials, issue
from p2pident.conformance.reader import HEADER
from p2pident.keys import PrivateKey

Encrypt = Callable[[bytes], bytes]
PROTOCOL_IDS = {"noise": "/noise", "tls": "/tls/1.0.0"}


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

    # TLS. `certificates` takes our identity key.
    certificates: Callable[[PrivateKey], Credentials] = issue
    alpn: tuple[str, ...] = ("libp2p",)
    tls_1_2: bool = False
    server_name: str | None = None


class Ending(enum.Enum):
    FINISHED = enum.auto()
    HUNG_UP = enum.auto()
    SILENT = enum.auto()
    GARBLED = enum.auto()
    NOT_OFFERED = enum.auto()


@dataclass
class Observation:
    """What the node did on one connection."""

    security: str
    reached: Stage = Stage.NOTHING
    ending: Ending = Ending.FINISHED
    description: str = ""
    # Whether anything came through the encrypted channel, and whether that was a yes to yamux.
    sent_data: bool = False
    has_yamux: bool = False
    # Whether the node was the dialer, and its adapter said that the dial failed.
    dial_failed: bool = False

    # Noise
    ephemeral: bytes = b""
    early_data: bytes = b""
    static: bytes = b""
    payload: bytes = b""
    recording: Recording | None = field(default=None, repr=False)

    # TLS. The certificates are DER, and None until the handshake is over.
    certificates: list[bytes] | None = None
    alpn: str = ""
    offered_alpn: list[str] = field(default_factory=list)
    server_name: str | None = None

    @property
    def finished(self) -> bool:
        return self.ending is Ending.FINISHED

    def __str__(self) -> str:
        protocol, name = PROTOCOL_IDS[self.security], "TLS" if self.security == "tls" else "Noise"
        if self.ending is Ending.NOT_OFFERED:
            return self.description
        if self.finished and self.reached is Stage.KEYED and self.security == "tls":
            return "it finished the handshake"
        if self.finished and self.reached is Stage.ANSWERED:
            return "it accepted us, and answered inside the encrypted channel"
        if self.finished:
            return f"it agreed on {protocol}"
        if self.ending is Ending.GARBLED and self.reached is Stage.NOTHING:
            return f"{self.description}; on a private network, check the swarm key"
        when = {
            Stage.NOTHING: "at the start of the connection",
            Stage.ADMITTED: f"instead of agreeing on {protocol}",
            Stage.AGREED: f"instead of sending its first {name} message",
            Stage.KEYED: "instead of answering inside the encrypted channel",
        }
        return f"{self.description} {when[self.reached]}"
