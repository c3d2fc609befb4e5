"""WebSocket as a Layer. Its messages carry one stream of bytes, and their ends mean nothing."""

import logging
from typing import Self

from websockets.client import ClientProtocol
from websockets.exceptions import InvalidStatus, PayloadTooBig
from websockets.frames import CloseCode, Frame, Opcode
from websockets.http11 import Request
from websockets.protocol import State
from websockets.server import ServerProtocol
from websockets.uri import WebSocketURI

from p2pident._protocols.layer import Buffer
from p2pident._protocols.proof import malformed
from p2pident._wire.text import printable
from p2pident.errors import HandshakeError, LimitExceeded, MalformedMessage, P2PIdentError

MAX_MESSAGE_SIZE = 1024 * 1024
MAX_HANDSHAKE_SIZE = 32 * 1024  # room for the cookies and headers that a proxy adds

_DATA = (Opcode.BINARY, Opcode.CONT, Opcode.TEXT)  # go-libp2p reads text messages too
# The library would log each connection. Failures reach our own log as exceptions.
_SILENT = logging.Logger(__name__, logging.CRITICAL)


class WebSocketLayer:
    """Make one with `client` or `server`.

    After a failure, `data_to_send` gives the HTTP answer or the close frame, if there is one.
    `peer_closed` is true once the peer's close frame has come; nothing is sent after that.
    """

    def __init__(self, protocol: ClientProtocol | ServerProtocol) -> None:
        self.established = self.peer_closed = False
        self._protocol = protocol
        self._handshake_size = 0

    @classmethod
    def client(cls, host: str, port: int, *, secure: bool) -> Self:
        """`host` and `port` make the Host header, which leaves out the scheme's usual port."""
        name = host.partition("%")[0] if host.isascii() else host.encode("idna").decode()
        uri = WebSocketURI(secure, name, port, "/", "")
        protocol = ClientProtocol(uri, max_size=MAX_MESSAGE_SIZE, logger=_SILENT)
        protocol.send_request(protocol.connect())
        return cls(protocol)

    @classmethod
    def server(cls) -> Self:
        """Any path and any origin are accepted: the peer proves itself inside."""
        return cls(ServerProtocol(max_size=MAX_MESSAGE_SIZE, logger=_SILENT))

    def receive(self, data: Buffer, output: list[bytes]) -> None:
        if not data:
            return
        protocol, pieces = self._protocol, []
        protocol.receive_data(data)  # type: ignore[arg-type, unused-ignore]
        for event in protocol.events_received():
            if not isinstance(event, Frame):
                if isinstance(event, Request):
                    self._answer(event)
                if protocol.handshake_exc is not None:
                    break
                self.established = True
            elif event.opcode in _DATA:
                pieces.append(event.data)
            elif event.opcode is Opcode.CLOSE:
                self.peer_closed = True
        if received := b"".join(pieces):
            output.append(received)
        if protocol.parser_exc is not None:
            raise self._frame_error(protocol.parser_exc)
        if not self.established:
            self._check_handshake(len(data))

    def _answer(self, request: Request) -> None:
        assert isinstance(self._protocol, ServerProtocol)
        # A client must wait for our answer, and the library cannot give one after these.
        if (
            self._protocol.parser_exc is not None
            or self._protocol.eof_sent
            or self._protocol.writes
        ):
            raise malformed("WebSocket handshake", "it sent frames before our answer")
        self._protocol.send_response(self._protocol.accept(request))

    def _check_handshake(self, size: int) -> None:
        error = self._protocol.handshake_exc
        if isinstance(error, InvalidStatus):
            raise HandshakeError(
                f"the peer answered our WebSocket request with HTTP {error.response.status_code}",
                "check the address, and that any proxy there passes WebSocket on",
            )
        if error is not None:
            raise HandshakeError(
                f"the peer does not speak WebSocket ({printable(str(error)[:100])})",
                "check that both ends use the same of /tcp, /ws and /tls/ws on this port",
            )
        self._handshake_size += size
        if self._handshake_size > MAX_HANDSHAKE_SIZE:
            raise LimitExceeded(
                f"the peer's WebSocket handshake is past the limit of {MAX_HANDSHAKE_SIZE:,} bytes",
                "check that the peer is a libp2p node",
            )

    def _frame_error(self, error: Exception) -> P2PIdentError:
        if isinstance(error, PayloadTooBig):
            return LimitExceeded(
                f"the peer's WebSocket message is past the limit of {MAX_MESSAGE_SIZE:,} bytes",
                "have it send smaller messages",
            )
        return malformed("WebSocket frame", printable(str(error)[:100]))

    def receive_eof(self) -> None:
        if not self.established or self.peer_closed:
            return
        self._protocol.receive_eof()
        # The library tells an end between frames from one inside a frame only by its text.
        if "stream ends after" in str(self._protocol.parser_exc):
            raise MalformedMessage(
                "the connection ended inside a WebSocket frame, so data is missing",
                "connect again",
            )

    def send(self, data: Buffer) -> bytes:
        if self._protocol.state is State.OPEN:
            view = memoryview(data)
            for start in range(0, len(view), MAX_MESSAGE_SIZE):
                self._protocol.send_binary(view[start : start + MAX_MESSAGE_SIZE])
        return self.data_to_send()

    def data_to_send(self) -> bytes:
        return b"".join(self._protocol.data_to_send())

    def close(self) -> None:
        if self._protocol.state is State.OPEN:
            self._protocol.send_close(CloseCode.NORMAL_CLOSURE)
