"""The libp2p Noise handshake and its channel, as a Layer.

An initiator sends its own identity only after the responder's has passed every check.
"""

from collections.abc import Collection

from p2pident._protocols.layer import Buffer
from p2pident._protocols.noise.channel import Encryption, frame
from p2pident._protocols.noise.payload import extensions_field, verify_payload
from p2pident._protocols.noise.static_key import StaticKey
from p2pident._protocols.noise.xx import NoiseXX
from p2pident._protocols.proof import Extensions, VerifiedPeer
from p2pident.errors import HandshakeError
from p2pident.ids import PeerId
from p2pident.keys import KeyType

PROTOCOL_ID = "/noise"


def not_proved() -> HandshakeError:
    return HandshakeError("the peer has not proved itself", "wait until `done` is true")


class NoiseLayer:
    """Data that comes with the handshake's last message is delivered by the next `receive`."""

    def __init__(
        self,
        static: StaticKey,
        *,
        initiator: bool,
        expect: PeerId | None,
        allowed_types: Collection[KeyType] | None,
        prologue: bytes,
        extensions: Extensions | None,
    ) -> None:
        self._initiator, self._expect, self._allowed_types = initiator, expect, allowed_types
        self._muxers = extensions.stream_muxers if extensions else ()
        self._payload = static.payload + extensions_field(extensions)
        xx = NoiseXX(static.pair, prologue)
        self._xx: NoiseXX | None = xx
        self._next_message = 2 if initiator else 1
        self._incoming, self._outgoing = b"", frame(xx.write_1(b"")) if initiator else b""
        self._result: tuple[VerifiedPeer, Encryption] | None = None

    @property
    def established(self) -> bool:
        return self._result is not None

    def _finished(self) -> tuple[VerifiedPeer, Encryption]:
        if self._result is None:
            raise not_proved()
        return self._result

    @property
    def remote(self) -> VerifiedPeer:
        return self._finished()[0]

    @property
    def encryption(self) -> Encryption:
        return self._finished()[1]

    @property
    def muxer(self) -> str | None:
        """The initiator's first muxer that the responder also names."""
        ours, theirs = self._muxers, self.remote.extensions.stream_muxers
        offered, accepted = (ours, theirs) if self._initiator else (theirs, ours)
        return next((muxer for muxer in offered if muxer in accepted), None)

    def receive(self, data: Buffer, output: list[bytes]) -> None:
        if self._result is not None:
            self._result[1].receive(data, output)
            return
        # Put back only if all goes well, so neither a failure nor the end leaves its keys here.
        xx, self._xx = self._xx, None
        if xx is None:
            raise HandshakeError("this handshake has failed", "close the connection")
        self._incoming += data
        while len(self._incoming) >= (end := 2 + int.from_bytes(self._incoming[:2])):
            message, self._incoming = self._incoming[2:end], self._incoming[end:]
            if self._next_message != 1:
                self._finish(xx, message)
                return
            xx.read_1(message)  # its payload is not authenticated, so go-libp2p ignores it too
            self._outgoing, self._next_message = frame(xx.write_2(self._payload)), 3
        self._xx = xx

    def _finish(self, xx: NoiseXX, message: bytes) -> None:
        payload = xx.read_2(message) if self._initiator else xx.read_3(message)
        remote = verify_payload(
            payload, xx.remote_static, self._expect, allowed_types=self._allowed_types
        )
        if self._initiator:
            self._outgoing += frame(xx.write_3(self._payload))
        sending, receiving = xx.split()[:: 1 if self._initiator else -1]
        self._result = remote, Encryption(sending, receiving, self._incoming)
        self._incoming = self._payload = b""

    def receive_eof(self) -> None:
        self.encryption.receive_eof()

    def send(self, data: Buffer) -> bytes:
        return (self._result or self._finished())[1].send(data)

    def data_to_send(self) -> bytes:
        data, self._outgoing = self._outgoing, b""
        return data

    def close(self) -> None:
        """Noise has no closing message."""
