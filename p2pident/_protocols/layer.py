"""Layer: the interface behind which pnet, WebSocket, multistream-select, Noise and TLS stack."""

from typing import Protocol

from p2pident._protocols.proof import VerifiedPeer
from p2pident.errors import InvalidArgument

Buffer = bytes | bytearray | memoryview


def byte_view(data: Buffer) -> memoryview:
    """Any buffer as a row of bytes, copied only if it has gaps."""
    try:
        view = memoryview(data)
    except TypeError:
        raise NotBytes(
            f"the data to send is a {type(data).__name__}", "pass bytes, such as text.encode()"
        ) from None
    return view.cast("B") if view.c_contiguous and view.nbytes else memoryview(bytes(view))


class NotBytes(InvalidArgument, TypeError):
    """Also a TypeError, which is what each loop's own streams raise."""


class Layer(Protocol):
    """Turns the bytes from the layer below into bytes for the layer above, and back.

    A layer may first shake hands. It does no I/O, and after it has raised it is of no more use.
    """

    @property
    def established(self) -> bool:
        """Whether its handshake is over, so that `send` may be called."""

    def receive(self, data: Buffer, output: list[bytes]) -> None:
        """Take bytes from below, and append what they hold for the layer above to `output`.

        `data` may be empty, and is valid only during the call. Bad input raises a P2PIdentError,
        and what came before it stays in `output`.
        """

    def receive_eof(self) -> None:
        """The connection has ended. Raises MalformedMessage if it was cut inside a message."""

    def send(self, data: Buffer) -> bytes:
        """The bytes for the layer below that carry `data`."""

    def data_to_send(self) -> bytes:
        """Take what the layer itself has to send, such as a handshake message or a pong.

        It is asked when the layer is new, after each `receive` and after `close`.
        """

    def close(self) -> None:
        """Queue the layer's closing message, if its protocol has one."""


class SecurityLayer(Layer, Protocol):
    """A layer whose handshake proves who the peer is: Noise or TLS."""

    @property
    def remote(self) -> VerifiedPeer:
        """Who the peer is. Raises HandshakeError until it is `established`."""

    @property
    def muxer(self) -> str | None:
        """The muxer that the handshake agreed on; None if it has still to be negotiated."""


class LayerStack:
    """Layers from the wire upwards, used as one."""

    __slots__ = ("layers",)

    def __init__(self) -> None:
        self.layers: list[Layer] = []

    def receive(self, data: Buffer, output: list[bytes]) -> None:
        if not self.layers:
            output.append(bytes(data))
            return
        for layer in self.layers[:-1]:
            pieces: list[bytes] = []
            layer.receive(data, pieces)
            data = b"".join(pieces)
        self.layers[-1].receive(data, output)

    @property
    def peer_closed(self) -> bool:
        """Whether a layer whose protocol has a closing message has received it."""
        return any(getattr(layer, "peer_closed", False) for layer in self.layers)

    def receive_eof(self) -> None:
        for layer in self.layers:
            layer.receive_eof()

    def send(self, data: bytes) -> bytes:
        for layer in reversed(self.layers):
            data = layer.send(data)
        return data

    def data_to_send(self) -> bytes:
        data = b""
        for layer in reversed(self.layers):
            own = layer.data_to_send()
            data = own + layer.send(data) if data else own
        return data

    def close(self) -> bytes:
        """The closing messages of all the layers, from the top down."""
        data = b""
        for layer in reversed(self.layers):
            data = layer.data_to_send() + (layer.send(data) if data else b"")
            layer.close()
            data += layer.data_to_send()
        return data
