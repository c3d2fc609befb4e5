"""A script's TLS handshake over a byte stream. It takes any certificate, for the cases to judge."""

import contextlib
import tempfile
from collections.abc import Callable
from pathlib import Path
from typing import Any, TypeVar

from cryptography.hazmat.primitives.serialization import Encoding, NoEncryption, PrivateFormat
from OpenSSL import SSL, crypto

from p2pident.conformance import yamux
from p2pident.conformance.certificates import Credentials, spki
from p2pident.conformance.reader import Garbled, HungUp
from p2pident.conformance.script import Script, Stage
from p2pident.conformance.session import Session

_T = TypeVar("_T")
_READ_SIZE, _P256_POINT_SIZE = 65_536, 65


def _load(context: SSL.Context, credentials: Credentials) -> None:
    (leaf, *others), key = credentials
    context.use_certificate(leaf)
    for certificate in others:
        context.add_extra_chain_cert(certificate)
    ours, shown = spki(key.public_key()), spki(leaf.public_key())
    if ours == shown:
        return context.use_privatekey(key)
    # OpenSSL takes only the certificate's own key, but compares just the public halves. So ours
    # is given the certificate's, in a file, since no key object can be built that way.
    encoded = key.private_bytes(Encoding.DER, PrivateFormat.PKCS8, NoEncryption())
    with tempfile.TemporaryDirectory() as folder:
        path = Path(folder, "throwaway.der")
        path.write_bytes(encoded.replace(ours[-_P256_POINT_SIZE:], shown[-_P256_POINT_SIZE:]))
        return context.use_privatekey_file(str(path), crypto.FILETYPE_ASN1)


class TlsSession(Session):
    security = "tls"

    def __init__(self, script: Script) -> None:
        super().__init__(script)
        context = SSL.Context(SSL.TLS_METHOD)
        version = SSL.TLS1_2_VERSION if script.tls_1_2 else SSL.TLS1_3_VERSION
        context.set_min_proto_version(version)
        context.set_max_proto_version(version)
        context.set_options(SSL.OP_NO_TICKET)
        context.set_verify(SSL.VERIFY_PEER, lambda *_: True)
        context.set_alpn_protos([name.encode() for name in script.alpn])
        context.set_alpn_select_callback(self._select_alpn)
        context.set_tlsext_servername_callback(self._note_server_name)
        if (credentials := script.certificates(self.key)).chain:
            _load(context, credentials)
        self._tls = SSL.Connection(context)

    def _select_alpn(self, _: SSL.Connection, offered: list[bytes]) -> Any:
        self.seen.offered_alpn = [name.decode(errors="replace") for name in offered]
        common = (name.encode() for name in self._script.alpn if name.encode() in offered)
        return next(common, SSL.NO_OVERLAPPING_PROTOCOLS)

    def _note_server_name(self, tls: SSL.Connection) -> None:
        if (name := tls.get_servername()) is not None:
            self.seen.server_name = name.decode(errors="replace")

    async def _flush(self) -> bool:
        """Send what OpenSSL has written, and tell whether there was any."""
        data = b""
        with contextlib.suppress(SSL.WantReadError):
            while True:
                data += self._tls.bio_read(_READ_SIZE)
        if data:
            await self._send(data)
        return bool(data)

    async def _call(self, operation: Callable[[], _T], *, on_reply: Stage | None = None) -> _T:
        """Feed OpenSSL until `operation` succeeds. `on_reply` is reached once we have replied."""
        while True:
            try:
                return operation()
            except SSL.WantReadError:
                if await self._flush() and on_reply:
                    self.seen.reached = on_reply
                self._tls.bio_write(await self._wire.take_some())
            except SSL.ZeroReturnError:
                raise HungUp from None
            except SSL.Error as error:
                details = error.args[0] if error.args and isinstance(error.args[0], list) else []
                reason = details[0][2] if details else "it ended early"
                await self._flush()  # our alert
                if "alert" in reason:
                    raise HungUp(f"it sent an alert ({reason})") from None
                if self._script.tls_1_2 and "unsupported protocol" in reason:
                    raise HungUp("it did not offer TLS 1.2") from None
                raise Garbled(f"its TLS is not valid ({reason})") from None

    async def _receive_encrypted(self) -> bytes:
        data = await self._call(lambda: self._tls.recv(_READ_SIZE))
        self.seen.sent_data = True
        return data

    async def _send_encrypted(self, data: bytes) -> None:
        await self._call(lambda: self._tls.send(data))
        await self._flush()

    async def _handshake(self, *, initiator: bool) -> None:
        seen, tls = self.seen, self._tls
        await self._call(tls.do_handshake, on_reply=None if initiator else Stage.KEYED)
        chain = tls.get_peer_cert_chain() or []
        if not initiator and (leaf := tls.get_peer_certificate()):
            chain.insert(0, leaf)  # a server's copy of the chain lacks it
        seen.certificates = [crypto.dump_certificate(crypto.FILETYPE_ASN1, each) for each in chain]
        seen.reached = Stage.KEYED
        seen.alpn = tls.get_alpn_proto_negotiated().decode(errors="replace")
        await self._flush()
        if self._script.until is Stage.ANSWERED or not initiator:
            muxer_agreed = seen.alpn == yamux.PROTOCOL_ID
            await self._get_an_answer(initiator=initiator, muxer_agreed=muxer_agreed)

    async def _dial(self) -> None:
        await self._propose()
        if self._script.until > Stage.AGREED:
            if self._script.server_name:
                self._tls.set_tlsext_host_name(self._script.server_name.encode())
            self._tls.set_connect_state()
            await self._handshake(initiator=True)

    async def _listen(self) -> None:
        await self._accept_proposal()
        self._tls.set_accept_state()
        await self._handshake(initiator=False)
