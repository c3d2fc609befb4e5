"""A script's TLS handshake inside QUIC. It takes any certificate, for the cases to judge."""

import ssl
from typing import Any

import trio
from aioquic import tls
from aioquic.buffer import Buffer  # type: ignore[attr-defined]
from aioquic.quic import events
from aioquic.quic.configuration import QuicConfiguration
from aioquic.quic.connection import QuicConnection
from aioquic.quic.packet import QuicErrorCode, pull_quic_header
from cryptography.hazmat.primitives.serialization import Encoding

from p2pident.conformance.reader import Garbled, HungUp
from p2pident.conformance.script import Script, Stage
from p2pident.conformance.session import Session

# The socket is connected to the node, so aioquic needs only some name for the path.
_PATH = ("node", 0)


class _Server(QuicConnection):
    """aioquic has no public way to ask for a client's certificate, or to read its SNI."""

    server_name: str | None = None

    def _initialize(self, peer_cid: bytes) -> None:
        super()._initialize(peer_cid)
        self.tls._request_client_certificate = True
        handle_hello = self.tls._server_handle_hello

        def note_server_name(input_buf: Buffer, *outputs: Any, **named: Any) -> None:
            start = input_buf.tell()
            self.server_name = tls.pull_client_hello(input_buf).server_name
            input_buf.seek(start)
            handle_hello(input_buf, *outputs, **named)

        self.tls._server_handle_hello = note_server_name  # type: ignore[method-assign]


class QuicSession(Session):
    """Its stream carries one datagram in each call."""

    security = "tls"

    def __init__(self, script: Script) -> None:
        super().__init__(script)
        chain, key = script.certificates(self.key)
        self._configuration = QuicConfiguration(
            alpn_protocols=list(script.alpn),
            verify_mode=ssl.CERT_NONE,
            certificate=chain[0] if chain else None,
            certificate_chain=list(chain[1:]),
            private_key=key,
            server_name=script.server_name,
        )
        self._quic = QuicConnection(configuration=self._configuration)
        self._started = False
        self._stream_id: int | None = None

    async def close(self) -> None:
        if self._started:
            self._quic.close()
            await self._flush()

    async def _flush(self) -> bool:
        datagrams = self._quic.datagrams_to_send(trio.current_time())
        for datagram, _ in datagrams:
            await self._send(datagram)
        return bool(datagrams)

    async def _ended(self) -> Exception:
        quic = self._quic
        we_closed = await self._flush()  # an endpoint that was closed on sends nothing more
        quic.handle_timer(quic.get_timer() or 0)  # gives the reason without the closing period
        reason = "no reason"
        while event := quic.next_event():
            if isinstance(event, events.ConnectionTerminated):
                alert = event.error_code - QuicErrorCode.CRYPTO_ERROR
                code = f"TLS alert {alert}" if 0 <= alert < 256 else f"error {event.error_code}"
                reason = f"{code}: {event.reason_phrase:.100}".removesuffix(": ")
        if we_closed:
            return Garbled(f"its QUIC is not valid ({reason})")
        return HungUp(f"it closed the connection ({reason})")

    async def _next_event(self) -> events.QuicEvent:
        quic = self._quic
        while True:
            if event := quic.next_event():
                return event
            if quic.is_closing():
                raise await self._ended()
            await self._flush()
            with trio.move_on_at(quic.get_timer() or float("inf")) as waiting:
                datagram = await self._stream.receive_some()
            if waiting.cancelled_caught:
                quic.handle_timer(trio.current_time())
            else:
                self.seen.reached = max(self.seen.reached, Stage.AGREED)
                quic.receive_datagram(bytes(datagram), _PATH, trio.current_time())

    async def _send_encrypted(self, data: bytes) -> None:
        if self._quic.is_closing():
            raise await self._ended()
        self._stream_id = self._quic.get_next_available_stream_id()
        self._quic.send_stream_data(self._stream_id, data)

    async def _receive_encrypted(self) -> bytes:
        while True:
            event = await self._next_event()
            if isinstance(event, events.StreamDataReceived) and event.stream_id == self._stream_id:
                self.seen.sent_data |= bool(event.data)
                return event.data

    async def _handshake(self) -> None:
        quic, self._started = self._quic, True
        while not isinstance(event := await self._next_event(), events.HandshakeCompleted):
            if isinstance(event, events.ProtocolNegotiated) and not quic.configuration.is_client:
                self.seen.reached = Stage.KEYED
        self.seen.reached, self.seen.alpn = Stage.KEYED, event.alpn_protocol or ""
        self.seen.certificates = [x.public_bytes(Encoding.DER) for x in quic.tls.peer_certificates]
        # Either end may open a stream, and yes and na are both answers.
        await self._get_an_answer(initiator=True, muxer_agreed=False)

    async def _dial(self) -> None:
        self._quic.connect(_PATH, trio.current_time())
        if self._script.until is Stage.AGREED:  # any datagram shows that QUIC is there
            await self._flush()
            await self._stream.receive_some()
            self.seen.reached = Stage.AGREED
        else:
            await self._handshake()

    async def _listen(self) -> None:
        datagram = bytes(await self._stream.receive_some())
        try:
            header = pull_quic_header(
                Buffer(data=datagram), self._configuration.connection_id_length
            )
        except ValueError:
            raise Garbled("it sent a datagram that is no QUIC packet") from None
        self._configuration.is_client = False
        self._quic = server = _Server(
            configuration=self._configuration,
            original_destination_connection_id=header.destination_cid,
        )
        self.seen.reached = Stage.AGREED
        server.receive_datagram(datagram, _PATH, trio.current_time())
        try:
            await self._handshake()
        finally:
            self.seen.server_name = server.server_name
