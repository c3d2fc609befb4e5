"""WebSocket as a Layer. Its messages carry one stream of bytes, and their ends mean nothing."""

import logging
from typing import Self
from urllib.parse import quote

from websockets.client import ClientProtocol
from websockets.exceptions import InvalidStatus
from websockets.frames import CloseCode, Frame, Opcode, apply_mask  # type: ignore[attr-defined]
from websockets.http11 import Request
from websockets.protocol import State
from websockets.server import ServerProtocol
from websockets.uri import WebSocketURI

from p2pident._protocols.layer import Buffer
from p2pident._protocols.proof import malformed
from p2pident._wire.text import printable
from p2pident.errors import HandshakeError, LimitExceeded, MalformedMessage

MAX_MESSAGE_SIZE = 1024 * 1024  # of those that we send; the peer's may have any size
MAX_HANDSHAKE_SIZE = 32 * 1024  # room for the cookies and headers that a proxy adds

_SAFE_IN_PATH = "/:@!$&'()*+,;="
_CONTROL, _MASKED, _MAX_CONTROL_SIZE = 0x08, 0x80, 125
_LENGTH_SIZES = {126: 2, 127: 8}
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
        self._held = b""  # the start of a frame's header or of a control frame; before, HTTP's end
        self._left, self._mask = 0, b""  # of the data frame that is being read

    @classmethod
    def client(cls, host: str, port: int, *, secure: bool, path: str = "") -> Self:
        """`host` and `port` make the Host header, which leaves out the scheme's usual port."""
        name = host.partition("%")[0] if host.isascii() else host.encode("idna").decode()
        uri = WebSocketURI(secure, name, port, "/" + quote(path, safe=_SAFE_IN_PATH), "")
        protocol = ClientProtocol(uri, logger=_SILENT)
        protocol.send_request(protocol.connect())
        return cls(protocol)

    @classmethod
    def server(cls) -> Self:
        """Any path and any origin are accepted: the peer proves itself inside."""
        return cls(ServerProtocol(logger=_SILENT))

    def receive(self, data: Buffer, output: list[bytes]) -> None:
        if data and not self.established:
            data = self._receive_http(bytes(data))
        if data and not self.peer_closed:
            pieces: list[bytes] = []
            try:
                self._receive_frames(self._held + data, pieces)
            finally:
                if received := b"".join(pieces):
                    output.append(received)

    def _receive_http(self, data: bytes) -> bytes:
        """Returns what follows the handshake."""
        protocol, seen = self._protocol, self._held + data
        is_whole = (end := seen.find(b"\r\n\r\n")) >= 0
        size = end + 4 - len(self._held) if is_whole else len(data)
        protocol.receive_data(data[:size])
        for event in protocol.events_received():
            if isinstance(event, Request) and isinstance(protocol, ServerProtocol):
                if data[size:] or protocol.parser_exc or protocol.eof_sent or protocol.writes:
                    raise malformed("WebSocket handshake", "it sent frames before our answer")
                protocol.send_response(protocol.accept(event))
            self.established = protocol.handshake_exc is None
        self._held = b"" if self.established else seen[-3:]
        if self.established:
            return data[size:]
        self._check_handshake(size)
        if data[size:]:  # the body of a refusal, which the library waits for
            protocol.receive_data(data[size:])
            self._check_handshake(len(data) - size)
        return b""

    def _receive_frames(self, data: bytes, pieces: list[bytes]) -> None:
        """The library would hold a whole frame, of any size, before it gave us any of it.

        So we pass on a data frame's bytes as they come, and the library judges an empty copy.
        """
        offset, self._held = 0, b""
        while offset < len(data) and not self.peer_closed:
            if self._left:
                part, mask = data[offset : offset + self._left], self._mask
                pieces.append(apply_mask(part, mask) if mask else part)
                self._mask = mask[len(part) % 4 :] + mask[: len(part) % 4]
                offset, self._left = offset + len(part), self._left - len(part)
                continue
            first, second = data[offset : offset + 2].ljust(2, b"\0")
            mask_at = offset + 2 + _LENGTH_SIZES.get(second & ~_MASKED, 0)
            size = int.from_bytes(data[offset + 2 : mask_at] or [second & ~_MASKED])
            end = mask_at + (4 if second & _MASKED else 0)
            if end <= len(data) and first & _CONTROL:
                if size > _MAX_CONTROL_SIZE:
                    raise malformed("WebSocket frame", "a control frame is too long")
                end += size
            if end > len(data):
                self._held = data[offset:]
            elif first & _CONTROL:
                self._judge(data[offset:end])
            else:
                self._left, self._mask = size, data[mask_at:end]
                self._judge(bytes([first, second & _MASKED]) + self._mask)
            offset = end

    def _judge(self, frame: bytes) -> None:
        self._protocol.receive_data(frame)
        for event in self._protocol.events_received():
            self.peer_closed |= isinstance(event, Frame) and event.opcode is Opcode.CLOSE
        if (error := self._protocol.parser_exc) is not None:
            raise malformed("WebSocket frame", printable(str(error)[:100]))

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

    def receive_eof(self) -> None:
        if self.established and not self.peer_closed and (self._held or self._left):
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
