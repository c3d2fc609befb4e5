"""The public face of the Noise layer, for a program that moves the bytes itself."""

from collections.abc import Collection

from p2pident._protocols import forks
from p2pident._protocols.noise.channel import NoiseChannel
from p2pident._protocols.noise.layer import NoiseLayer, not_proved
from p2pident._protocols.noise.static_key import static_key
from p2pident._protocols.proof import Extensions, VerifiedPeer
from p2pident.errors import InvalidArgument
from p2pident.ids.peer_id import PeerId, as_peer_id
from p2pident.keys import KeyType, Signer
from p2pident.keys.secret import as_bytes


class NoiseHandshake:
    """One end of one libp2p Noise handshake, with no I/O.

    Send `start()`, then each reply of `receive()`, until `done`. The first handshake that is made
    for a signer signs its static key, and later ones sign nothing. In a forked child, `start` and
    `receive` raise InvalidArgument.

    Args:
        signer: Our identity, or anything else that can sign for it.
        initiator: True on the end that dialled.
        expect: The peer that must answer. None accepts any.
        allowed_types: The key types that the peer may have. None accepts all four.
        prologue: Bytes that both ends must share. libp2p leaves it empty.
        extensions: What to tell the peer of our muxers.
        static_from_identity: Use the Ed25519 identity, converted, as the static key, as DeP2P does.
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
        self._layer = NoiseLayer(
            static_key(signer, static_from_identity),
            initiator=initiator,
            expect=None if expect is None else as_peer_id(expect),
            allowed_types=allowed_types,
            prologue=as_bytes(prologue),
            extensions=extensions,
        )
        self._started, self._lock = False, forks.ProcessLock()
        self._channel: NoiseChannel | None = None

    def start(self) -> bytes:
        """Return the first bytes to send. A responder has none."""
        with self._lock.get():
            if self._started:
                raise InvalidArgument("this handshake has started", "make one for each connection")
            self._started = True
            return self._layer.data_to_send()

    def receive(self, data: bytes | bytearray) -> bytes:
        """Take bytes from the wire. Any that follow the handshake go to `channel`.

        Returns:
            The bytes to send in reply.

        Raises:
            MalformedMessage: A message does not parse or was altered.
            KeyTypeNotAllowed: The peer's key type is not in `allowed_types`.
            InvalidSignature: The peer's identity key did not sign its static key.
            PeerIdMismatch: The peer is not the expected one.
        """
        with self._lock.get():
            if not self._started:
                raise InvalidArgument("this handshake has not started", "call start() first")
            if self._channel is not None:
                self._channel.feed(data)
                return b""
            self._layer.receive(as_bytes(data), [])
            if self._layer.established:
                self._channel = NoiseChannel(self._layer.encryption)
            return self._layer.data_to_send()

    @property
    def done(self) -> bool:
        """Whether the peer has proved itself."""
        return self._channel is not None

    @property
    def remote(self) -> VerifiedPeer:
        """Who the peer is. Raises HandshakeError until `done`."""
        return self._layer.remote

    @property
    def channel(self) -> NoiseChannel:
        """The encrypted session. Raises HandshakeError until `done`."""
        if self._channel is None:
            raise not_proved()
        return self._channel
