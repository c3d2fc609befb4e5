"""The libp2p Noise handshake as a state machine: bytes in, bytes out.

The state is the step that the next message goes to. An initiator sends its own identity only
after the responder's has passed every check, and any failure ends the machine for good.
"""

import threading
from collections.abc import Collection

from p2pident._protocols import forks
from p2pident._protocols.noise.channel import Frames, NoiseChannel, frame
from p2pident._protocols.noise.payload import extensions_field, verify_payload
from p2pident._protocols.noise.static_key import static_key
from p2pident._protocols.noise.xx import NoiseXX
from p2pident._protocols.proof import Extensions, VerifiedPeer
from p2pident.errors import HandshakeError, InvalidArgument
from p2pident.ids.peer_id import PeerId, as_peer_id
from p2pident.keys import KeyType, Signer
from p2pident.keys.secret import as_bytes

PROTOCOL_ID = "/noise"


class NoiseHandshake:
    """One end of one handshake. Send `start()`, then each reply of `receive()`, until `done`.

    The first one made for a signer signs its static key; later ones sign nothing. With
    `static_from_identity`, that key is the Ed25519 identity converted, as DeP2P has it.
    In a forked child, `start` and `receive` raise InvalidArgument.
    """

    def __init__(
        self,
        signer: Signer,
        *,
        initiator: bool,
        expect: PeerId | str | None = None,
        allowed_types: Collection[KeyType] | None = None,
        prologue: bytes = b"",
        extensions: Extensions | None = None,
        static_from_identity: bool = False,
    ) -> None:
        self._initiator = initiator
        self._expect = None if expect is None else as_peer_id(expect)
        self._allowed_types = allowed_types
        static = static_key(signer, static_from_identity)
        self._payload = static.payload + extensions_field(extensions)
        self._xx: NoiseXX | None = NoiseXX(static.pair, as_bytes(prologue))
        self._awaited = 0  # the number of the next message to come; 0 before start()
        self._frames = Frames()
        self._result: tuple[VerifiedPeer, NoiseChannel] | None = None
        self._process, self._lock = forks.process, threading.Lock()

    def _turn(self) -> "threading.Lock":
        if self._process is not forks.process:
            raise forks.inherited()
        return self._lock

    def start(self) -> bytes:
        """The first bytes to send; none for a responder."""
        with self._turn():
            if self._awaited or self._xx is None:
                raise InvalidArgument("this handshake has started", "make one for each connection")
            self._awaited = 2 if self._initiator else 1
            return frame(self._xx.write_1(b"")) if self._initiator else b""

    def receive(self, data: bytes | bytearray) -> bytes:
        """Take bytes from the wire, and return those to send. Any past the end go to `channel`.

        Raises MalformedMessage, KeyTypeNotAllowed, InvalidSignature or PeerIdMismatch.
        """
        with self._turn():
            return self._receive(data)

    def _receive(self, data: bytes | bytearray) -> bytes:
        if self._result is not None:
            self.channel.feed(data)
            return b""
        if not self._awaited:
            raise InvalidArgument("this handshake has not started", "call start() first")
        # Put back only if all goes well, so neither a failure nor the end leaves its keys here.
        xx, self._xx = self._xx, None
        if xx is None:
            raise HandshakeError("this handshake has failed", "close the connection")
        self._frames.feed(data)
        reply = b""
        while (message := self._frames.pop()) is not None:
            reply += self._step(xx, bytes(message))
            if self.done:
                return reply
        self._xx = xx
        return reply

    def _step(self, xx: NoiseXX, message: bytes) -> bytes:
        if self._awaited == 1:
            xx.read_1(message)  # its payload is not authenticated, so go-libp2p ignores it too
            self._awaited = 3
            return frame(xx.write_2(self._payload))
        payload = xx.read_2(message) if self._initiator else xx.read_3(message)
        remote = verify_payload(
            payload, xx.remote_static, self._expect, allowed_types=self._allowed_types
        )
        reply = frame(xx.write_3(self._payload)) if self._initiator else b""
        sending, receiving = xx.split()[:: 1 if self._initiator else -1]
        self._result = remote, NoiseChannel(sending, receiving, self._frames)
        return reply

    @property
    def done(self) -> bool:
        return self._result is not None

    def _finished(self) -> tuple[VerifiedPeer, NoiseChannel]:
        if self._result is None:
            raise HandshakeError("the peer has not proved itself", "wait until `done` is true")
        return self._result

    @property
    def remote(self) -> VerifiedPeer:
        """Who the peer is. Raises HandshakeError until `done`."""
        return self._finished()[0]

    @property
    def channel(self) -> NoiseChannel:
        """The encrypted session. Raises HandshakeError until `done`."""
        return self._finished()[1]
